"""Coil sensitivities from the centre of k-space, which a radial scan always samples densely."""

import math
from collections.abc import Iterable
from functools import reduce

import numpy as np
from numpy.typing import ArrayLike

from pcvt_mri._core.arrays import Complexes, Floats
from pcvt_mri.radial import Trajectory
from pcvt_mri.recon._fourier import DEFAULT_TOLERANCE, FourierSums
from pcvt_mri.recon._inputs import as_coil_data, as_shift, recentered
from pcvt_mri.recon._memory import require_memory

# In cycles per field of view. Finer detail would be the object's, not the coils'.
_MAX_RADIUS = 20


def estimate_maps(
    data: ArrayLike, trajectory: Trajectory, *, shift: ArrayLike | None = None
) -> Complexes:
    """Coil maps (coils, matrix, matrix, matrix) from raw data (coils, spokes, samples).

    Each is the coil's low-resolution image over the root sum of squares of all. So the maps take
    up the object's smooth phase, and an image made with them keeps the array's overall shading.
    Only the first echo is used. `shift` is as in `grid`.
    """
    data, shift = as_coil_data(data, trajectory), as_shift(shift)
    if trajectory.hermitian:
        raise ValueError(
            "coil maps cannot be estimated from a scan that samples one end of each axis, since "
            "half of k-space does not fix their phase; give maps from another scan"
        )
    require_memory(trajectory, len(data), images=len(data) + 1)
    echo = trajectory.echo(0)
    # The window is nearly closed at two thirds of its radius, so it may reach past the sphere
    # within which the spokes meet the Nyquist limit.
    nyquist_radius = echo.matrix / 2 / math.sqrt(echo.undersampling)
    radius = min(_MAX_RADIUS, echo.matrix / 2, max(1.5 * nyquist_radius, 3))
    reach = np.sqrt(np.einsum("...i,...i->...", echo.k, echo.k)) * (echo.fov / radius)
    near = reach < 1
    if not near.any():
        raise ValueError("coil maps cannot be estimated: no sample is near the centre of k-space")
    k, samples = echo.k[near], data[..., : echo.samples]
    factors = recentered(echo.density_weights()[near] * _parzen(reach[near]), k, shift)
    sums = FourierSums(k, echo.fov, (echo.matrix,) * 3, DEFAULT_TOLERANCE)
    maps = np.empty((len(data), *sums.shape), np.complex64)
    for coil, image in enumerate(sums.to_images(lambda c: samples[c][near] * factors, len(data))):
        maps[coil] = image
    maps *= reciprocal(root_sum_of_squares(maps))
    return maps


def _parzen(reach: Floats) -> Floats:
    """A window whose side lobes are too low to flip the sign of a map beside a bright edge."""
    return 2 * (1 - reach) ** 3 - 8 * np.maximum(0.5 - reach, 0) ** 3


def root_sum_of_squares(images: Iterable[np.ndarray]) -> np.ndarray:
    """√Σ|image|², with no overflow or underflow whatever the scale."""
    return reduce(np.hypot, map(np.abs, images))


def reciprocal(values: np.ndarray) -> np.ndarray:
    """1/values, and zero where a value is too small beside the largest to carry any signal."""
    return np.divide(1, values, out=np.zeros_like(values), where=values > 1e-6 * values.max())


def unit_maps(maps: Complexes) -> tuple[Complexes, Floats]:
    """Maps whose root sum of squares is 1, and the factor that undoes this in an image."""
    maps = maps.astype(np.complex64)
    unshading = reciprocal(root_sum_of_squares(maps))
    maps *= unshading
    return maps, unshading
