"""The `pcvt-mri` command."""

from pcvt_mri.cli.app import main

__all__ = ["main"]
