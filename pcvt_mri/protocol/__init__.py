"""Protocol files: one TOML file in, one folder with everything for the scan out."""

from typing import TYPE_CHECKING

from pcvt_mri._core.lazy import lazy_attributes

if TYPE_CHECKING:
    from pcvt_mri.protocol._run import ProtocolRun, run_protocol

__all__ = ["ProtocolRun", "run_protocol"]

__getattr__, __dir__ = lazy_attributes(__name__, {"_run": ["ProtocolRun", "run_protocol"]})
