"""Diffusion gradient tables: designing them, checking them, and every scanner's file format."""

from pcvt_mri._core.lazy import lazy_attributes

__getattr__, __dir__ = lazy_attributes(
    __name__,
    {
        "_design": ["single_shell"],
        "_formats.directions": ["read_directions"],
        "_table": ["GradientTable", "Shell"],
        "_writing": ["write_table"],
    },
)
