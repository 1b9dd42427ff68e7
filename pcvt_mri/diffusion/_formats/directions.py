"""Files of directions alone: x y z rows, or MRtrix's azimuth and polar angle."""

from pathlib import Path

import numpy as np

from pcvt_mri._core.arrays import Floats
from pcvt_mri._core.checks import UNIT_LENGTH_TOLERANCE, as_directions
from pcvt_mri._core.files import PathLike
from pcvt_mri._core.npy import read_npy
from pcvt_mri.diffusion._formats import common
from pcvt_mri.diffusion._formats.common import Rendering, Request, Volumes
from pcvt_mri.diffusion._formats.numbers import Grid, fixed, read_grid
from pcvt_mri.diffusion._formats.source import Source, load
from pcvt_mri.diffusion._table import GradientTable

_FEWEST_TO_SPREAD = 3


def read_directions(path: PathLike) -> Floats:
    """The (n, 3) unit vectors in a .npy file, or in a text file of directions.

    A text file has x y z on each line, or MRtrix's two angles in radians: the azimuth, and the
    polar angle from +z (which MRtrix calls elevation).
    """
    if Path(path).suffix.lower() == ".npy":
        return _read_npy(path)
    source = load(path)
    grid = read_grid(source)
    vectors = _vectors(source, grid)
    lengths = np.linalg.norm(vectors, axis=1)
    for row in np.flatnonzero(~(np.abs(lengths - 1) <= UNIT_LENGTH_TOLERANCE))[:1]:
        raise source.error(
            f"a direction must have length 1, not {lengths[row]:.6g}", grid.lines[row]
        )
    return as_directions(vectors)


def read(source: Source, request: Request) -> Volumes:
    """One shell at `bmax`, with b=0 wherever a row is zero."""
    grid = read_grid(source)
    vectors = _vectors(source, grid)
    bmax = common.needed_bmax(source, request, "one for all of its directions")
    return Volumes(bmax * ~common.is_blank(vectors), vectors, source, grid.lines)


def write(table: GradientTable, path: Path) -> Rendering:
    """The directions of a table's only shell."""
    if len(table.shells) != 1:
        raise ValueError(
            f"a direction file holds one shell, but the table has {len(table.shells)}; "
            "use the mrtrix format, or take one shell as a subset"
        )
    (shell,) = table.shells
    return Rendering(
        ["".join(" ".join(fixed(direction, 10)) + "\n" for direction in shell.directions)],
        [f"The file holds the {shell.count} directions alone: no b-value and no b=0 volumes."],
    )


def _read_npy(path: PathLike) -> Floats:
    if not Path(path).is_file():
        raise ValueError(f"{path} does not exist")
    return as_directions(read_npy(path), f"the rows of {path}")


def _vectors(source: Source, grid: Grid) -> Floats:
    columns = grid.values.shape[1]
    if columns == 3:
        return grid.values
    if columns != 2:
        raise source.error(
            f"{columns} numbers, but a direction is x y z or two angles", grid.lines[0]
        )
    for row in np.flatnonzero((np.abs(grid.values) > 2 * np.pi + 0.01).any(axis=1))[:1]:
        raise source.error("angles must be in radians, but these exceed 2π", grid.lines[row])
    azimuth, polar = grid.values.T
    # As angles, these would all lie in one narrow wedge beside +z.
    if len(polar) >= _FEWEST_TO_SPREAD and (np.hypot(azimuth, polar) <= 1.001).all():
        raise source.error(
            "these look like two of x, y and z, not two angles; is a column missing?",
            grid.lines[0],
        )
    for row in np.flatnonzero(polar < -0.01)[:1]:
        raise source.error(
            f"the second angle is measured from +z, so it cannot be {polar[row]:g}. "
            "Is it an elevation above the equator?",
            grid.lines[row],
        )
    return np.column_stack(
        [np.sin(polar) * np.cos(azimuth), np.sin(polar) * np.sin(azimuth), np.cos(polar)]
    )
