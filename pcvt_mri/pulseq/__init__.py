"""Pulseq sequences that play the trajectory or gradient table that is saved with them."""

from typing import TYPE_CHECKING

from pcvt_mri._core.lazy import lazy_attributes

if TYPE_CHECKING:
    from pcvt_mri.pulseq._diffusion import diffusion_epi
    from pcvt_mri.pulseq._diffusion_scan import DiffusionScan
    from pcvt_mri.pulseq._paths import sequence_files
    from pcvt_mri.pulseq._radial import radial_gre, radial_ute
    from pcvt_mri.pulseq._radial_scan import RadialScan, write_sequence
    from pcvt_mri.pulseq._readout_blocks import RadialReadouts
    from pcvt_mri.pulseq._scan import Repetition, Scan
    from pcvt_mri.pulseq._summary import SequenceWarning, Summary
    from pcvt_mri.pulseq._systems import scanner, scanner_names

__all__ = [
    "DiffusionScan",
    "RadialReadouts",
    "RadialScan",
    "Repetition",
    "Scan",
    "SequenceWarning",
    "Summary",
    "diffusion_epi",
    "radial_gre",
    "radial_ute",
    "scanner",
    "scanner_names",
    "sequence_files",
    "write_sequence",
]

__getattr__, __dir__ = lazy_attributes(
    __name__,
    {
        "_diffusion": ["diffusion_epi"],
        "_diffusion_scan": ["DiffusionScan"],
        "_paths": ["sequence_files"],
        "_radial": ["radial_gre", "radial_ute"],
        "_radial_scan": ["RadialScan", "write_sequence"],
        "_readout_blocks": ["RadialReadouts"],
        "_scan": ["Repetition", "Scan"],
        "_summary": ["SequenceWarning", "Summary"],
        "_systems": ["scanner", "scanner_names"],
    },
)
