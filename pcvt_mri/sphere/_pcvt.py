"""The default PCVT solver: preconditioned L-BFGS on the CVT energy."""

import math

import numpy as np

from pcvt_mri._core.arrays import Floats
from pcvt_mri.sphere._axes import hexagonal_spacing, upper_hemisphere
from pcvt_mri.sphere._convergence import Convergence
from pcvt_mri.sphere._minimize import descend, no_preconditioner
from pcvt_mri.sphere._moments import MovingCells
from pcvt_mri.sphere._spirals import wong_roos


def solve_pcvt(
    n: int, *, tol: float = 1e-9, max_iterations: int | None = None
) -> tuple[Floats, Convergence]:
    if n < 4:
        return np.eye(3)[::-1][:n].copy(), Convergence(True, 0, 0.0)
    start = wong_roos(2 * n)[:n]
    cells = MovingCells(start)
    points, _, residual, iterations = descend(
        lambda c, p, g: c.evaluate(p.reshape(-1, 3), g.reshape(-1, 3)),
        no_preconditioner,
        cells,
        start.ravel(),
        tol,
        max_iterations or 10000,
        0.3 * hexagonal_spacing(n),
        8,
    )
    return upper_hemisphere(points.reshape(-1, 3)), Convergence(
        residual <= tol, iterations, residual
    )
