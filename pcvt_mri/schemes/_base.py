"""The interface that every sampling scheme has."""

import re
from functools import cached_property
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from pcvt_mri import sphere
from pcvt_mri._core.arrays import Floats, read_only
from pcvt_mri._core.checks import as_directions
from pcvt_mri.sphere._convergence import Convergence

if TYPE_CHECKING:
    from pcvt_mri.diffusion import GradientTable
    from pcvt_mri.radial import Trajectory

CLOSED_FORM = Convergence(converged=True, iterations=0, residual=0.0)


class Scheme:
    """An immutable set of axes. A new scheme works out its directions and passes them up.

    Parameters
    ----------
    directions : (n, 3) unit rows in x, y, z order.
    convergence : how the solver ended, if there was one.
    """

    def __init__(self, directions: ArrayLike, convergence: Convergence = CLOSED_FORM) -> None:
        self._directions = read_only(as_directions(directions))
        self._convergence = convergence

    @property
    def name(self) -> str:
        """The name in commands and protocols: the class's name in kebab-case."""
        return re.sub("(?<=[a-z])(?=[A-Z])", "-", type(self).__name__).lower()

    @property
    def n(self) -> int:
        """The number of axes (antipodal pairs)."""
        return len(self._directions)

    @property
    def directions(self) -> Floats:
        """(n, 3) unit rows: one end of each axis."""
        return self._directions

    @property
    def convergence(self) -> Convergence:
        """How the solver ended. A closed form has converged in 0 iterations."""
        return self._convergence

    @property
    def quality(self) -> "sphere.Quality":
        """Energy, angles, covering radius, spread of areas and condition numbers."""
        return self._quality

    @cached_property
    def _quality(self) -> "sphere.Quality":
        return sphere.Quality(self._directions)

    @property
    def tessellation(self) -> "sphere.Tessellation":
        """The Voronoi cells: vertices, cells and areas."""
        return self.quality.tessellation

    @property
    def solid_angles(self) -> Floats:
        """(n,) Voronoi cell areas in steradians, summing to 2π."""
        return self.tessellation.areas

    def trajectory(self, *, matrix: int, fov: float, **options: Any) -> "Trajectory":
        """3D radial spokes along the axes, for a `matrix`³ image of side `fov` in metres.

        The options, such as `readout` and `order`, are those of `radial.make_trajectory`.
        """
        from pcvt_mri.radial import make_trajectory

        return make_trajectory(self._directions, matrix=matrix, fov=fov, **options)

    def gradient_table(self, b: float, b0: int = 1, **options: Any) -> "GradientTable":
        """One diffusion shell at `b` in s/mm², with `b0` unweighted volumes.

        The options are those of `diffusion.single_shell`.
        """
        from pcvt_mri.diffusion import single_shell

        return single_shell(self._directions, b=b, b0=b0, **options)

    def __len__(self) -> int:
        return self.n

    def __repr__(self) -> str:
        return f"<{type(self).__name__} scheme of {self.n:,} axes>"

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "_quality"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        read_only(self._directions)
