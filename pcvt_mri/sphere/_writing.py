"""Writing directions as plain rows."""

from pathlib import Path

import numpy as np

from pcvt_mri._core.arrays import Floats
from pcvt_mri._core.files import PathLike, staged


def write_directions(directions: Floats, path: PathLike) -> None:
    """Write (n, 3) rows as .npy or, under any other name, as text that reads back to the bit."""
    suffix = Path(path).suffix.lower()
    with staged(path) as (draft,), draft.open("wb") as file:
        if suffix == ".npy":
            np.save(file, directions)
        else:
            np.savetxt(file, directions, fmt="%.17g", delimiter="," if suffix == ".csv" else " ")
