"""Scan the phantom with four coils and too few spokes, and reconstruct it in two ways."""

import numpy as np

from pcvt_mri import PCVT
from pcvt_mri.phantom import loop_coils, shepp_logan
from pcvt_mri.plot import plot_slices, save_figure
from pcvt_mri.radial import axes_needed
from pcvt_mri.recon import reconstruct, simulate_scan


def main(matrix=64, fov=0.256):
    scheme = PCVT(axes_needed(matrix=matrix, undersampling=8))
    trajectory = scheme.trajectory(matrix=matrix, fov=fov)
    data = simulate_scan(trajectory, coils=4, snr=20)  # (coils, spokes, samples)
    maps = loop_coils(4, fov).maps(matrix, fov)  # leave them out to have them estimated
    truth = shepp_logan(fov).band_limited(matrix, fov)

    errors = {}
    for method in ("grid", "total-variation"):
        result = reconstruct(data, trajectory, method=method, maps=maps)
        errors[method] = np.linalg.norm(result.image - truth) / np.linalg.norm(truth)
        print(f"{method}: {errors[method]:.1%} from a perfect scan")
        result.save(f"{method}.nii.gz")
        save_figure(plot_slices(result), f"{method}.png")
    return errors


if __name__ == "__main__":
    main()
