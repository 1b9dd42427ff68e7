"""Non-uniform Fourier sums on FINUFFT, with the same bits whatever the thread count.

FINUFFT's own threads add their parts in no fixed order. So each transform here runs on one
thread, and threads share out whole transforms: coils, or fixed pieces of the samples.
"""

import math
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import finufft
import numpy as np

from pcvt_mri._core.arrays import Complexes, Floats
from pcvt_mri._core.checks import finite_number
from pcvt_mri._core.kernels import in_threads, thread_count

DEFAULT_TOLERANCE = 1e-4

# Each transform in flight holds an oversampled grid, so more would cost much memory.
_MAX_AT_ONCE = 8
_MIN_PIECE = 2**16
# Beyond this side, rounding a position to single precision costs more than the default tolerance.
_MAX_SINGLE_SIDE = 512

ResultT = TypeVar("ResultT")


def in_order(work: Callable[[int], ResultT], count: int) -> Iterator[ResultT]:
    """`work(0)`, `work(1)`, ..., computed a few at a time on threads."""
    results: dict[int, ResultT] = {}

    def run(start: int, stop: int, first: int) -> None:
        for index in range(first + start, first + stop):
            results[index] = work(index)

    width = at_once(count)
    for first in range(0, count, width):
        in_threads(run, min(width, count - first), first)
        yield from (results.pop(index) for index in sorted(results))


def at_once(count: int) -> int:
    """How many of `count` transforms run side by side."""
    return max(1, min(count, thread_count(), _MAX_AT_ONCE))


def working_type(shape: tuple[int, ...], tolerance: float) -> np.dtype[Any]:
    """complex64 where that can meet the tolerance, else complex128."""
    if not 1e-13 <= finite_number(tolerance, "tolerance") <= 0.1:
        raise ValueError(f"tolerance must be from 1e-13 to 0.1, not {tolerance:g}")
    single = tolerance >= DEFAULT_TOLERANCE and max(shape) <= _MAX_SINGLE_SIDE
    return np.dtype(np.complex64 if single else np.complex128)


def grid_oversampling(tolerance: float) -> float:
    """The side of FINUFFT's grid over the image's. The small one is faster, where it will do."""
    return 1.5 if tolerance >= 1e-6 else 2.0


class FourierSums:
    """Sums between an image that spans `fov` and samples at `k`, (..., d) in cycles per length.

    The voxel with index n lies at (n − shape // 2)/shape fields of view. Nothing is normalised.
    """

    def __init__(self, k: Floats, fov: float, shape: tuple[int, ...], tolerance: float) -> None:
        self.shape, self.tolerance = shape, tolerance
        self.dtype = working_type(shape, tolerance)
        rows = k.reshape(-1, len(shape))
        self.count = len(rows)
        self.phases = np.empty(rows.shape[::-1], np.finfo(self.dtype).dtype)
        for axis, side in enumerate(shape):
            radians_per_voxel = np.float64(2 * np.pi * fov / side)
            np.multiply(rows[:, axis], radians_per_voxel, out=self.phases[axis])

    def to_images(self, samples: Callable[[int], Complexes], count: int) -> Iterator[Complexes]:
        """Σ_j y_j·exp(+2πi k_j·r) for each y of `samples(0)` to `samples(count − 1)`."""
        if count > 1:
            yield from in_order(lambda index: self._run(1, slice(None), samples(index)), count)
            return
        values, pieces = samples(0).reshape(-1), self._pieces()
        parts = in_order(lambda i: self._run(1, pieces[i], values[pieces[i]]), len(pieces))
        image = next(parts)
        for part in parts:
            image += part
        yield image

    def to_samples(self, images: Callable[[int], Complexes], count: int) -> Iterator[Complexes]:
        """Σ_r x(r)·exp(−2πi k_j·r), flat, for each x of `images(0)` to `images(count − 1)`."""
        if count > 1:
            yield from in_order(lambda index: self._run(2, slice(None), images(index)), count)
            return
        image, pieces = images(0), self._pieces()
        yield np.concatenate(list(in_order(lambda i: self._run(2, pieces[i], image), len(pieces))))

    def _pieces(self) -> list[slice]:
        """A split of the samples that depends on the problem alone. Each piece costs an FFT."""
        worthwhile = self.count // max(math.prod(self.shape) // 2, _MIN_PIECE)
        pieces = min(2 ** max(worthwhile.bit_length() - 1, 0), 4)
        return [
            slice(self.count * i // pieces, self.count * (i + 1) // pieces) for i in range(pieces)
        ]

    def _run(self, nufft_type: int, piece: slice, values: Complexes) -> Complexes:
        # FINUFFT's default signs are ours: + for type 1 (to an image) and − for type 2.
        plan = finufft.Plan(
            nufft_type,
            self.shape,
            eps=self.tolerance,
            dtype=self.dtype.name,
            nthreads=1,
            upsampfac=grid_oversampling(self.tolerance),
        )
        plan.setpts(*self.phases[:, piece])
        values = np.ascontiguousarray(values, dtype=self.dtype)
        return plan.execute(values.reshape(-1) if nufft_type == 1 else values)
