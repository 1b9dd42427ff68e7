"""DSI Studio b-tables: b x y z."""

from pathlib import Path

from pcvt_mri.diffusion._formats import common
from pcvt_mri.diffusion._formats.common import Rendering, Request, Volumes
from pcvt_mri.diffusion._formats.numbers import fixed, short
from pcvt_mri.diffusion._formats.source import Source
from pcvt_mri.diffusion._table import GradientTable


def read(source: Source, request: Request) -> Volumes:
    """Read a b-table."""
    grid = common.read_columns(source, "b x y z")
    return Volumes(grid.values[:, 0], grid.values[:, 1:], source, grid.lines)


def write(table: GradientTable, path: Path) -> Rendering:
    """Tabs and no header, as in DSI Studio's own tables."""
    rows = ([short(b), *fixed(g, 10)] for b, g in zip(table.bvals, table.bvecs, strict=True))
    return Rendering(["".join("\t".join(row) + "\n" for row in rows)], [])
