"""Gridding: the density-weighted Fourier sum on every voxel."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from pcvt_mri._core.arrays import Complexes, Floats
from pcvt_mri._core.progress import task
from pcvt_mri.radial import Trajectory
from pcvt_mri.recon._fourier import DEFAULT_TOLERANCE, FourierSums, working_type
from pcvt_mri.recon._inputs import as_data, as_shift, as_weights, recentered
from pcvt_mri.recon._memory import require_memory


def grid(
    data: ArrayLike,
    trajectory: Trajectory,
    *,
    weights: ArrayLike | None = None,
    shift: ArrayLike | None = None,
    tolerance: float = DEFAULT_TOLERANCE,
) -> np.ndarray:
    """The image Σ w·S(k)·exp(+2πi k·r), in the object's own intensities.

    Parameters
    ----------
    data
        Raw samples, (spokes, samples). Any axes before those, such as coils, are kept.
    weights
        (spokes, samples) in (cycles/m)³, to replace `trajectory.density_weights()`.
    shift
        Where the centre of the image lies, as x, y, z in metres from the gradients' centre.
    tolerance
        The relative error to aim for. Below 1e-4 the work and the result are in double precision.

    Returns
    -------
    (..., matrix, matrix, matrix), indexed [x, y, z] and centred at `matrix // 2`. It is complex,
    or real (twice the sum's real part) if `trajectory.hermitian`. Several echoes give their mean;
    `reconstruct` keeps them apart, and combines coils.
    """
    data, shift = as_data(data, trajectory), as_shift(shift)
    batch = data.reshape(-1, *data.shape[-2:])
    require_memory(trajectory, len(batch), images=len(batch), tolerance=tolerance)
    shape = (trajectory.matrix,) * 3
    dtype = working_type(shape, tolerance)
    images = np.empty(
        (len(batch), *shape), np.finfo(dtype).dtype if trajectory.hermitian else dtype
    )
    sums = weighted_sums(batch, trajectory, as_weights(weights, trajectory), shift, tolerance)
    for index, image in enumerate(sums):
        images[index] = completed(image, trajectory)
    return images.reshape(*data.shape[:-2], *shape)


def weighted_sums(
    data: Complexes,
    trajectory: Trajectory,
    weights: Floats,
    shift: Floats,
    tolerance: float = DEFAULT_TOLERANCE,
) -> Iterator[Complexes]:
    """The image of each coil in turn, without Hermitian completion."""
    sums = FourierSums(trajectory.k, trajectory.fov, (trajectory.matrix,) * 3, tolerance)
    factors = recentered(weights, trajectory.k, shift)

    def weighted(coil: int) -> Complexes:
        return np.multiply(data[coil], factors, out=np.empty(factors.shape, sums.dtype))

    with task("Gridding") as report:
        for done, image in enumerate(sums.to_images(weighted, len(data)), 1):
            report(done / len(data))
            yield image


def completed(image: Complexes, trajectory: Trajectory) -> np.ndarray:
    """The image with the unsampled half of k-space, if any, filled by S(−k) = conj S(k)."""
    return 2 * image.real if trajectory.hermitian else image
