"""Writing tables."""

from pathlib import Path

from pcvt_mri._core.files import PathLike, staged
from pcvt_mri.diffusion._formats.numbers import fixed, short
from pcvt_mri.diffusion._table import GradientTable


def write_table(table: GradientTable, path: PathLike, *, format: str | None = None) -> None:
    """Write `path`, a .bvec file, and the .bval beside it."""
    with staged(Path(path).with_suffix(".bvec"), Path(path).with_suffix(".bval")) as (bvec, bval):
        bvec.write_text("".join(" ".join(fixed(row)) + "\n" for row in table.bvecs.T))
        bval.write_text(" ".join(map(short, table.bvals)) + "\n")
