"""Use the fast NUFFT operator in a SigPy app of your own: weighted least squares."""

import numpy as np
import sigpy

from pcvt_mri import PCVT
from pcvt_mri.phantom import shepp_logan
from pcvt_mri.radial import axes_needed
from pcvt_mri.recon import NUFFT


def main(matrix=64, fov=0.256):
    trajectory = PCVT(axes_needed(matrix=matrix)).trajectory(matrix=matrix, fov=fov)
    phantom = shepp_logan(fov)
    # The signal is an integral over space; SigPy's transform is a sum over √(voxels).
    data = phantom.kspace(trajectory.k) / ((fov / matrix) ** 3 * matrix**1.5)

    fourier = NUFFT([matrix] * 3, trajectory.sigpy_coord())  # in place of sigpy.linop.NUFFT
    roots = np.sqrt(trajectory.density_weights() * fov**3)  # 1 for a Cartesian sample
    model = sigpy.linop.Multiply(fourier.oshape, roots) * fourier
    app = sigpy.app.LinearLeastSquares(model, roots * data, max_iter=4, show_pbar=False)
    image = app.run()

    truth = phantom.band_limited(matrix, fov)
    error = np.linalg.norm(image - truth) / np.linalg.norm(truth)
    print(f"{error:.1%} from the band-limited phantom")
    return error


if __name__ == "__main__":
    main()
