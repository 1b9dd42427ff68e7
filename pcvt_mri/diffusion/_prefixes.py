"""How well a scan that stops early still determines the tensor."""

import numpy as np

from pcvt_mri._core.arrays import Floats
from pcvt_mri.sphere import even_harmonics

# Shorter prefixes are of little use, however they are chosen.
SHORTEST_USEFUL = 12


def prefix_conditions(directions: Floats) -> Floats:
    """(n,) the degree-2 condition number of the first direction, the first two, and so on."""
    rows = even_harmonics(directions, 2)
    eigenvalues = np.linalg.eigvalsh(np.cumsum(rows[:, :, None] * rows[:, None, :], axis=0))
    ratios = eigenvalues[:, 0] / eigenvalues[:, -1]
    return np.where(ratios > 1e-14, np.maximum(ratios, 1e-14) ** -0.5, np.inf)


def worst_prefix(directions: Floats) -> float:
    """The largest of those among the prefixes of 12 or more; 0 if there is none."""
    return float(prefix_conditions(directions)[SHORTEST_USEFUL - 1 :].max(initial=0))
