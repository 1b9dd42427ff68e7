import numpy as np

from pcvt_mri._core.arrays import unit_rows
from pcvt_mri._core.kernels import kernel
from pcvt_mri.sphere._axes import hexagonal_spacing, upper_hemisphere
from pcvt_mri.sphere._convergence import Convergence
from pcvt_mri.sphere._energy import energy_and_gradient
from pcvt_mri.sphere._lbfgs import make_tangent
from pcvt_mri.sphere._minimize import descend, no_preconditioner


@kernel
def _evaluate(problem, points, gradient):
    return energy_and_gradient(points, gradient), make_tangent(points, gradient)


@kernel
def _relax(start, tolerance, max_step):
    return descend(_evaluate, no_preconditioner, 0, start, tolerance, 3000, max_step, 8)


def solve_electrostatic(n, *, effort=1, seed=0):
    rng = np.random.default_rng(seed)
    runs = [
        _relax(unit_rows(rng.normal(size=(n, 3))).ravel(), 1e-7 * n, hexagonal_spacing(n))
        for _ in range(10)
    ]
    points, _, residual, iterations = min(runs, key=lambda run: run[1])
    return upper_hemisphere(points.reshape(-1, 3)), Convergence(
        residual <= 1e-7 * n, iterations, residual
    )
