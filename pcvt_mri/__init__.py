"""Even directions for MRI: radial trajectories, diffusion tables and Pulseq sequences."""

from pcvt_mri._core.version import VERSION as __version__

__all__ = ["__version__"]
