"""3D radial trajectories: spoke order, density weights, and files for other tools."""

from typing import TYPE_CHECKING

from pcvt_mri._core.lazy import lazy_attributes

if TYPE_CHECKING:
    from pcvt_mri.radial._file import load_trajectory
    from pcvt_mri.radial._make import make_trajectory
    from pcvt_mri.radial._order import spoke_order
    from pcvt_mri.radial._readouts import nyquist_spokes
    from pcvt_mri.radial._trajectory import Trajectory
    from pcvt_mri.radial._waveform import ReadoutWaveform

__all__ = [
    "ReadoutWaveform",
    "Trajectory",
    "load_trajectory",
    "make_trajectory",
    "nyquist_spokes",
    "spoke_order",
]

__getattr__, __dir__ = lazy_attributes(
    __name__,
    {
        "_file": ["load_trajectory"],
        "_make": ["make_trajectory"],
        "_order": ["spoke_order"],
        "_readouts": ["nyquist_spokes"],
        "_trajectory": ["Trajectory"],
        "_waveform": ["ReadoutWaveform"],
    },
)
