"""Refusing a job that would not fit in memory, before it starts."""

from pathlib import Path
from typing import NamedTuple

import psutil

from pcvt_mri.radial import Trajectory
from pcvt_mri.recon._fourier import DEFAULT_TOLERANCE, working_type, workspace_bytes

# k, weights, FINUFFT's positions, and the temporaries of a shift.
_BYTES_PER_POSITION = 24 + 8 + 12 + 40
# The limit of a container or a batch job, under cgroups version 2 and 1.
_CGROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


class PlannedScan(NamedTuple):
    """The sizes of a trajectory whose directions have yet to be found."""

    matrix: int
    spokes: int
    samples: int
    echoes: int = 1


def available_bytes() -> int:
    """The memory that this process could still take."""
    available = int(psutil.virtual_memory().available)
    for path in _CGROUP_LIMITS:
        try:
            limit = int(Path(path).read_text())
        except (OSError, ValueError):
            continue
        available = min(available, limit - psutil.Process().memory_info().rss)
    return available


def require_bytes(needed: float, job: str) -> None:
    """Raise ValueError if `job` needs more than is free."""
    available = available_bytes()
    if needed > available:
        raise ValueError(
            f"{job} needs about {needed / 1e9:,.1f} GB of memory, but {available / 1e9:.1f} GB "
            "is free; use a smaller matrix, or fewer coils or spokes"
        )


def require_memory(
    trajectory: Trajectory | PlannedScan,
    coils: int,
    *,
    images: float,
    data_copies: float = 0,
    tolerance: float = DEFAULT_TOLERANCE,
) -> None:
    """Refuse a job that holds that many complex images and copies of the data, if too large."""
    matrix, positions = trajectory.matrix, trajectory.spokes * trajectory.samples
    item = working_type((matrix,), tolerance).itemsize
    workspace = workspace_bytes((matrix,) * 3, positions, coils, tolerance)
    held = item * (images * matrix**3 + data_copies * coils * positions)
    require_bytes(
        held + workspace + _BYTES_PER_POSITION * positions,
        f"reconstructing {matrix}³ voxels from {coils} coil(s) and {trajectory.spokes:,} spokes",
    )
