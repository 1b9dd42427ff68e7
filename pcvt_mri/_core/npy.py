"""Reading NumPy files that may be damaged."""

from pathlib import Path
from tokenize import TokenError
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pcvt_mri._core.files import PathLike


def read_npy(path: PathLike) -> NDArray[Any]:
    """The array in a .npy file, if the file is as long as its header says."""
    try:
        # Mapping the file tests the header before any memory is spent on its word.
        mapped = np.lib.format.open_memmap(path, mode="r")
    except (ValueError, EOFError, OverflowError, SyntaxError, TokenError) as error:
        raise ValueError(f"{path} is not a whole .npy array of numbers: {error}") from None
    if spare := Path(path).stat().st_size - mapped.offset - mapped.nbytes:
        raise ValueError(f"{path} has {spare:,} bytes after its array of shape {mapped.shape}")
    return np.load(path, allow_pickle=False)
