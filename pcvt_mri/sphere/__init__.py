"""Geometry of axes: the pseudometric, cells, solvers and measures of quality.

Functions take (n, 3) unit rows, and angles are in radians.
"""

from typing import TYPE_CHECKING

from pcvt_mri._core.lazy import lazy_attributes

if TYPE_CHECKING:
    from pcvt_mri.sphere._axes import pseudometric, upper_hemisphere
    from pcvt_mri.sphere._convergence import Convergence, ConvergenceWarning
    from pcvt_mri.sphere._design import solve_design
    from pcvt_mri.sphere._electrostatic import solve_electrostatic
    from pcvt_mri.sphere._energy import electrostatic_energy
    from pcvt_mri.sphere._harmonics import condition_number, even_harmonics
    from pcvt_mri.sphere._kmeans import AxisClusters, kmeans_axes
    from pcvt_mri.sphere._lloyd import solve_lloyd
    from pcvt_mri.sphere._packing import solve_packing
    from pcvt_mri.sphere._pcvt import solve_pcvt
    from pcvt_mri.sphere._point_cells import point_solid_angles
    from pcvt_mri.sphere._quality import Quality, covering_radius, neighbor_angles
    from pcvt_mri.sphere._tessellation import Tessellation, axis_solid_angles, tessellate

__all__ = [
    "AxisClusters",
    "Convergence",
    "ConvergenceWarning",
    "Quality",
    "Tessellation",
    "axis_solid_angles",
    "condition_number",
    "covering_radius",
    "electrostatic_energy",
    "even_harmonics",
    "kmeans_axes",
    "neighbor_angles",
    "point_solid_angles",
    "pseudometric",
    "solve_design",
    "solve_electrostatic",
    "solve_lloyd",
    "solve_packing",
    "solve_pcvt",
    "tessellate",
    "upper_hemisphere",
]

__getattr__, __dir__ = lazy_attributes(
    __name__,
    {
        "_axes": ["pseudometric", "upper_hemisphere"],
        "_convergence": ["Convergence", "ConvergenceWarning"],
        "_design": ["solve_design"],
        "_electrostatic": ["solve_electrostatic"],
        "_energy": ["electrostatic_energy"],
        "_harmonics": ["condition_number", "even_harmonics"],
        "_kmeans": ["AxisClusters", "kmeans_axes"],
        "_lloyd": ["solve_lloyd"],
        "_packing": ["solve_packing"],
        "_pcvt": ["solve_pcvt"],
        "_point_cells": ["point_solid_angles"],
        "_quality": ["Quality", "covering_radius", "neighbor_angles"],
        "_tessellation": ["Tessellation", "axis_solid_angles", "tessellate"],
    },
)
