"""Designing tables."""

from typing import Any

import numpy as np

from pcvt_mri._core.checks import as_directions, positive_number, whole_number
from pcvt_mri.diffusion._table import GradientTable


def single_shell(directions: Any, *, b: float, b0: int = 1) -> GradientTable:
    """A table of `directions` at one b-value (s/mm²), after `b0` unweighted volumes."""
    axes = as_directions(directions)
    b, b0 = positive_number(b, "b"), whole_number(b0, "b0", low=0)
    return GradientTable(np.repeat([0, b], [b0, len(axes)]), np.vstack([np.zeros((b0, 3)), axes]))
