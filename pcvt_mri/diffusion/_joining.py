"""The parts of a protocol, as one table."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pcvt_mri.diffusion._table import GradientTable


def join_tables(parts: Sequence[GradientTable]) -> GradientTable:
    """The volumes of tables that share a frame, one table after another."""
    bvals, bvecs = zip(*((part.bvals, part.bvecs) for part in parts), strict=True)
    return replace(parts[0], bvals=np.concatenate(bvals), bvecs=np.concatenate(bvecs))
