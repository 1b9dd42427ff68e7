"""Results whose arrays cannot be written to."""

from typing import Any

import numpy as np

from pcvt_mri._core.arrays import read_only


class ReadOnlyArrays:
    """For dataclasses that own their arrays. Pickling and copying drop the flag, so it is reset."""

    def __post_init__(self) -> None:
        for value in vars(self).values():
            if isinstance(value, np.ndarray):
                read_only(value)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.__post_init__()
