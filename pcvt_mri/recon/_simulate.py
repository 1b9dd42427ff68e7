"""The data that a scan of the phantom would give."""

import math

import numpy as np

from pcvt_mri._core.arrays import Complexes
from pcvt_mri._core.checks import positive_number, whole_number
from pcvt_mri.phantom import Phantom, add_noise, loop_coils, shepp_logan
from pcvt_mri.radial import Trajectory
from pcvt_mri.recon._inputs import check_trajectory
from pcvt_mri.recon._memory import require_memory


def simulate_scan(
    trajectory: Trajectory,
    *,
    phantom: Phantom | None = None,
    coils: int = 1,
    snr: float | None = None,
    seed: int = 0,
) -> Complexes:
    """Raw (coils, spokes, samples) data of a phantom, without relaxation or off-resonance.

    Parameters
    ----------
    phantom
        By default Shepp-Logan, filling the field of view.
    coils
        One is uniform; more are `loop_coils(coils, trajectory.fov)`.
    snr
        Intensity 1 over the root-mean-square complex noise in one coil's gridded image of one
        echo. None adds no noise.
    seed
        Of the noise.
    """
    check_trajectory(trajectory)
    coils, seed = whole_number(coils, "coils"), whole_number(seed, "seed", 0)
    level = None if snr is None else 1 / positive_number(snr, "snr")
    if not isinstance(phantom, Phantom | None):
        raise ValueError(f"phantom must be a Phantom, not {phantom!r}")
    array = loop_coils(coils, trajectory.fov) if coils > 1 else None
    require_memory(trajectory, coils, images=1, data_copies=2 if level is None else 4)
    data = (phantom or shepp_logan(trajectory.fov)).kspace(trajectory.k, coils=array)
    if level is not None:
        # Completion doubles the real part of the noise and drops the imaginary part.
        power = (1 + trajectory.hermitian) * np.sum(trajectory.echo(0).density_weights() ** 2)
        data = add_noise(data, level / math.sqrt(power), seed=seed)
    return data.reshape(coils, trajectory.spokes, trajectory.samples)
