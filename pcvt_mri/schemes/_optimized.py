"""Schemes that a solver finds."""

from pcvt_mri import sphere
from pcvt_mri._core.checks import one_of
from pcvt_mri.schemes._base import Scheme
from pcvt_mri.sphere._convergence import DEFAULT_TOLERANCE


class PCVT(Scheme):
    """Koay's pseudometrically constrained centroidal Voronoi tessellation, with z ≥ 0.

    Parameters
    ----------
    n : the number of axes, from 1 to 4,000,000.
    tol : the largest distance allowed from a generator to its cell's centroid, on the unit sphere.
    method : "lbfgs" is the fast solver; "lloyd" is the paper's algorithm. They reach different
        centroidal tessellations.
    max_iterations : when to give up, with a `sphere.ConvergenceWarning`.

    Examples
    --------
    >>> PCVT(1000).directions.shape
    (1000, 3)
    """

    def __init__(
        self,
        n: int,
        *,
        tol: float = DEFAULT_TOLERANCE,
        method: str = "lbfgs",
        max_iterations: int | None = None,
    ) -> None:
        is_lloyd = one_of(method, "method", ("lbfgs", "lloyd")) == "lloyd"
        solve = sphere.solve_lloyd if is_lloyd else sphere.solve_pcvt
        super().__init__(*solve(n, tol=tol, max_iterations=max_iterations))


class Electrostatic(Scheme):
    """Axes of least electrostatic energy (Eq. 3; Jones 1999), with z ≥ 0.

    Parameters
    ----------
    n : the number of axes, from 1 to 20,000.
    effort : how long to search among local minima, for n up to 500; time grows in proportion.
    seed : chooses the random starts.
    """

    def __init__(self, n: int, *, effort: int = 1, seed: int = 0) -> None:
        super().__init__(*sphere.solve_electrostatic(n, effort=effort, seed=seed))


class Packing(Scheme):
    """Axes whose smallest angle is as large as can be found (a line packing), with z ≥ 0.

    Parameters
    ----------
    n : the number of axes, from 1 to 1,000.
    effort : how long to search among local optima; time grows in proportion.
    seed : chooses the random starts.
    """

    def __init__(self, n: int, *, effort: int = 1, seed: int = 0) -> None:
        super().__init__(*sphere.solve_packing(n, effort=effort, seed=seed))
