"""The reconstruction methods, their defaults and their needs. Importing this loads no SigPy."""

from typing import Any

from pcvt_mri._core.checks import finite_number, one_of, whole_number
from pcvt_mri.radial import Trajectory
from pcvt_mri.recon._memory import require_memory

MAX_ITERATIONS = 10_000

# Regularization and iterations.
SOLVER_DEFAULTS = {
    "cg-sense": (0.001, 10),
    "l1-wavelet": (0.005, 30),
    "total-variation": (0.002, 60),
}
METHODS = ("grid", *SOLVER_DEFAULTS)


def check_method(method: Any, regularization: Any, iterations: Any) -> None:
    """Refuse an unknown method, or settings that it cannot use."""
    if one_of(method, "method", METHODS) != "grid":
        solver_settings(method, regularization, iterations)
    elif regularization is not None or iterations is not None:
        raise ValueError(
            "gridding has no regularization or iterations; "
            f"choose one of the methods {', '.join(SOLVER_DEFAULTS)}"
        )


def solver_settings(method: str, regularization: Any, iterations: Any) -> tuple[float, int]:
    """The regularization and the iterations, with None replaced by the method's default."""
    weight, count = SOLVER_DEFAULTS[method]
    if regularization is not None:
        weight = finite_number(regularization, "regularization")
    if weight < 0:
        raise ValueError(f"regularization must not be negative, not {weight:g}")
    if iterations is not None:
        count = whole_number(iterations, "iterations", 1, MAX_ITERATIONS)
    return weight, count


def require_solver_memory(trajectory: Trajectory, coils: int, more_images: int = 0) -> None:
    """Refuse a problem too large for total variation, the hungriest of the solvers."""
    require_memory(trajectory, coils, images=5 * coils + 24 + more_images, data_copies=8)
