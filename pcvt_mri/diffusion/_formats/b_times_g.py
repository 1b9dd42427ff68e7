"""Three columns that hold each direction multiplied by its b-value."""

import numpy as np

from pcvt_mri.diffusion._formats import common
from pcvt_mri.diffusion._formats.common import Request, Volumes
from pcvt_mri.diffusion._formats.source import Source


def read(source: Source, request: Request) -> Volumes:
    """A row's length is its b-value."""
    grid = common.read_columns(source, "b·x b·y b·z")
    bvals = np.linalg.norm(grid.values, axis=1)
    return Volumes(bvals, common.unit_or_zero(grid.values), source, grid.lines)
