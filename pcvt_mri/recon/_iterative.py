"""CG-SENSE, L1-wavelet and total variation, through SigPy's solvers.

Each minimises ½‖√w·(F·C·x − y)‖² + penalty(x), for coil maps C and raw data y. The problem is
scaled so that the first term's Hessian is near 1 and the image's bright voxels are near 1, which
makes `regularization` independent of the scale of the data and of the maps.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import sigpy
from numpy.typing import ArrayLike
from sigpy import linop, prox

from pcvt_mri._core.arrays import Complexes, Floats
from pcvt_mri._core.progress import task
from pcvt_mri.radial import Trajectory
from pcvt_mri.recon._fourier import DEFAULT_TOLERANCE, FourierSums
from pcvt_mri.recon._inputs import as_coil_data, as_maps, as_shift, recentered
from pcvt_mri.recon._maps import estimate_maps, unit_maps
from pcvt_mri.recon._methods import require_method_memory, solver_settings
from pcvt_mri.recon._sense import Sense

_POWER_ITERATIONS = 15
# So few power iterations fall a little short of the largest eigenvalue.
_EIGENVALUE_MARGIN = 1.2
# ‖∇‖² for finite differences in three dimensions.
_GRADIENT_NORM_SQUARED = 12
_DUAL_STEP = 0.2


def cg_sense(
    data: ArrayLike,
    trajectory: Trajectory,
    *,
    maps: ArrayLike | None = None,
    regularization: float | None = None,
    iterations: int | None = None,
    shift: ArrayLike | None = None,
) -> np.ndarray:
    """Least squares by conjugate gradients, with the penalty regularization·‖x‖²/2.

    Parameters
    ----------
    data
        Raw samples, (coils, spokes, samples) or (spokes, samples).
    maps
        (coils, matrix, matrix, matrix) sensitivities. By default those of `estimate_maps`, or 1
        for a single coil.
    regularization, iterations
        By default 0.001 and 10.
    shift
        As in `grid`.

    Returns
    -------
    (matrix, matrix, matrix) in the object's own intensities. It is complex, unless
    `trajectory.hermitian`: the image is then held real, so the maps must carry all phase.
    """
    weight, iterations = solver_settings("cg-sense", regularization, iterations)
    problem = _set_up("cg-sense", data, trajectory, maps, shift)
    return problem.solve("CG-SENSE", iterations, lamda=weight)


def l1_wavelet(
    data: ArrayLike,
    trajectory: Trajectory,
    *,
    maps: ArrayLike | None = None,
    regularization: float | None = None,
    iterations: int | None = None,
    shift: ArrayLike | None = None,
) -> np.ndarray:
    """Compressed sensing by FISTA, with the penalty regularization·‖Wx‖₁ for db4 wavelets W.

    The defaults are 0.002 and 30 iterations. All else is as in `cg_sense`.
    """
    weight, iterations = solver_settings("l1-wavelet", regularization, iterations)
    problem = _set_up("l1-wavelet", data, trajectory, maps, shift)
    wavelet = linop.Wavelet(problem.model.ishape)
    shrink = prox.UnitaryTransform(prox.L1Reg(wavelet.oshape, weight), wavelet)
    return problem.solve("L1-wavelet", iterations, proxg=shrink, alpha=1 / problem.curvature())


def total_variation(
    data: ArrayLike,
    trajectory: Trajectory,
    *,
    maps: ArrayLike | None = None,
    regularization: float | None = None,
    iterations: int | None = None,
    shift: ArrayLike | None = None,
) -> np.ndarray:
    """Compressed sensing by the primal-dual method, with the penalty regularization·‖∇x‖₁.

    ∇ takes differences of neighbouring voxels. The defaults are 0.002 and 40 iterations. All else
    is as in `cg_sense`.
    """
    weight, iterations = solver_settings("total-variation", regularization, iterations)
    problem = _set_up("total-variation", data, trajectory, maps, shift)
    # Scaled to norm 1, ∇ can share its step length with the data term.
    norm = math.sqrt(_GRADIENT_NORM_SQUARED)
    gradient = (1 / norm) * linop.FiniteDifference(problem.model.ishape)
    return problem.solve(
        "Total variation",
        iterations,
        G=gradient,
        proxg=prox.L1Reg(gradient.oshape, weight * norm),
        sigma=_DUAL_STEP,
        tau=1 / (_DUAL_STEP * (problem.curvature() + 1)),
    )


@dataclass(frozen=True)
class _Problem:
    """model·x ≈ target, where x × `scale` is the image. `one_coil` is the model without maps."""

    model: linop.Linop
    one_coil: linop.Linop
    target: Complexes
    scale: Floats | float
    real: bool

    def curvature(self) -> float:
        """A bound on the data term's largest eigenvalue.

        Maps whose root sum of squares is 1 cannot raise it, so one coil's work is enough. SigPy's
        own estimate takes all coils, and starts from unseeded noise.
        """
        noise = np.random.default_rng(0).standard_normal(self.model.ishape, np.float32)
        power = sigpy.alg.PowerMethod(self.one_coil.N, noise.astype(np.complex64))
        with task("Finding the step length") as report:
            for done in range(1, _POWER_ITERATIONS + 1):
                power.update()
                report(done / _POWER_ITERATIONS)
        return _EIGENVALUE_MARGIN * float(power.max_eig)

    def solve(self, title: str, iterations: int, **options: Any) -> np.ndarray:
        app = sigpy.app.LinearLeastSquares(
            self.model, self.target, max_iter=iterations, show_pbar=False, **options
        )
        with task(title) as report:
            while not app.alg.done():
                app.alg.update()
                report(app.alg.iter / iterations)
        return (app.x.real if self.real else app.x) * self.scale


def _set_up(
    method: str,
    data: ArrayLike,
    trajectory: Trajectory,
    maps: ArrayLike | None,
    shift: ArrayLike | None,
) -> _Problem:
    data, shift = as_coil_data(data, trajectory), as_shift(shift)
    coils, matrix, shape = len(data), trajectory.matrix, (trajectory.matrix,) * 3
    require_method_memory(method, trajectory, coils, maps_held=1 + (maps is None))
    if maps is None:
        maps = estimate_maps(data, trajectory, shift=shift) if coils > 1 else np.ones(shape, "f4")
    sensitivities, unshading = unit_maps(as_maps(maps, coils, matrix))

    roots = np.sqrt(_solver_weights(trajectory))
    sums = FourierSums(trajectory.k, trajectory.fov, shape, DEFAULT_TOLERANCE)
    gains = roots / matrix**1.5
    model = Sense(sums, sensitivities, gains, real=trajectory.hermitian)
    one_coil = Sense(sums, np.ones((1, 1, 1, 1), np.complex64), gains, real=False)
    # The signal is an integral over voxels, and the model a sum over √(their number).
    signal_unit = (trajectory.fov / matrix) ** 3 * matrix**1.5
    factors = recentered(roots / signal_unit, trajectory.k, shift)
    target = np.multiply(data, factors, out=np.empty(data.shape, np.complex64)).reshape(coils, -1)
    first_look = np.abs(model.H(target))
    brightness = float(np.quantile(first_look, 0.999) or first_look.max() or 1)
    target /= brightness
    return _Problem(model, one_coil, target, brightness * unshading, trajectory.hermitian)


def _solver_weights(trajectory: Trajectory) -> Floats:
    """Density weights in (1/fov)³, capped where spokes are further apart than 1/fov.

    A sample out there is no more trustworthy for being alone. Uncapped, it would raise the
    largest eigenvalue by the undersampling factor, and shorten every step by as much.
    """
    halves = 2 if trajectory.hermitian else 1
    weights = trajectory.density_weights() * trajectory.fov**3
    by_echo = trajectory.k.reshape(trajectory.spokes, trajectory.echoes, -1, 3)
    # All spokes move at nearly the same speed, so the first can stand for them.
    steps = np.linalg.norm(np.gradient(by_echo[0], axis=1), axis=-1).ravel() * trajectory.fov
    return halves * np.clip(weights, 0, steps / trajectory.echoes)
