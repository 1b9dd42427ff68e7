import subprocess

import nibabel
import numpy as np
import pytest

from pcvt_mri.phantom import Ellipsoid, Phantom, loop_coils, shepp_logan
from pcvt_mri.pulseq import radial_gre, radial_ute
from pcvt_mri.recon import reconstruct, simulate_scan
from pcvt_mri.schemes import LatitudeRings


def test_coils_combine_to_the_object_with_maps_and_to_its_shaded_form_without(error):
    trajectory = LatitudeRings(900).trajectory(matrix=24, fov=0.256)
    data, maps = simulate_scan(trajectory, coils=4), loop_coils(4).maps(24, 0.256)
    truth = shepp_logan().band_limited(24, 0.256)
    shaded = np.abs(truth) * np.linalg.norm(maps, axis=0)
    # Shading and band-limiting do not quite commute.
    assert error(reconstruct(data, trajectory, maps=maps).image, truth) < 0.04
    assert error(reconstruct(data, trajectory).image, shaded) < 0.06
    assert error(np.abs(reconstruct(data, trajectory, maps="estimate").image), shaded) < 0.06


@pytest.mark.parametrize("sequence", [radial_gre, radial_ute])
@pytest.mark.parametrize("options", [{"maps": "estimate"}, {"method": "cg-sense", "iterations": 3}])
def test_echoes_of_a_sequence_keep_their_decay_and_phase(sequence, options):
    trajectory = sequence(LatitudeRings(400), matrix=16, fov=0.256, echoes=3).trajectory
    evolution = np.exp((-0.3 + 0.7j) * np.arange(3))
    data = simulate_scan(trajectory, coils=2) * np.repeat(evolution, trajectory.samples // 3)
    image = reconstruct(data, trajectory, **options).image
    assert image.shape == (16, 16, 16, 3)
    middle = image[6:10, 6:10, 6:10].mean(axis=(0, 1, 2))
    np.testing.assert_allclose(middle / middle[0], evolution, atol=0.03)


def test_nifti_puts_an_object_at_its_true_place_under_any_shift(small, tmp_path):
    data = Phantom([Ellipsoid((0.148, -0.052, 0.016), (0.005,) * 3)]).kspace(small.k)
    result = reconstruct(data, small, shift=(0.1, -0.02, 0))
    result.save(tmp_path / "a.nii.gz")
    nifti = nibabel.load(tmp_path / "a.nii.gz")
    voxels = nifti.get_fdata()
    peak = np.argwhere(voxels == voxels.max())[0]
    for affine in (nifti.get_qform(), nifti.get_sform()):
        np.testing.assert_allclose(nibabel.affines.apply_affine(affine, peak), [148, -52, 16])
    assert nifti.header.get_zooms() == (16, 16, 16)
    assert nifti.header.get_xyzt_units()[0] == "mm"
    assert not result.image.flags.writeable


def test_mrtrix_reads_the_complex_file(small, tmp_path, tool):
    reconstruct(simulate_scan(small), small).save(tmp_path / "a.nii", keep_phase=True)
    command = [tool("mrinfo"), tmp_path / "a.nii", "-spacing", "-datatype"]
    assert subprocess.check_output(command, text=True).split() == ["16", "16", "16", "CFloat32LE"]


@pytest.mark.filterwarnings("error")
def test_half_of_k_space_with_phase_is_not_passed_in_silence():
    trajectory = LatitudeRings(100).trajectory(matrix=16, fov=0.256, readout="bent")
    data = simulate_scan(trajectory)
    expected = reconstruct(data, trajectory).image
    with pytest.warns(UserWarning, match="these data have phase"):
        reconstruct(1j * data, trajectory)
    mended = reconstruct(1j * data, trajectory, maps=np.full((16, 16, 16), 1j)).image
    np.testing.assert_allclose(mended, expected, atol=1e-4)
    with pytest.raises(ValueError, match="cannot be estimated"):
        reconstruct(np.r_[data, data], trajectory, method="cg-sense")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "cgsense"}, "Did you mean 'cg-sense'"),
        ({"iterations": 5}, "gridding has no regularization or iterations"),
        ({"maps": "espirit"}, "maps must be one of estimate"),
    ],
)
def test_bad_options_are_named(small, options, message):
    with pytest.raises(ValueError, match=message):
        reconstruct(np.ones((402, 32)), small, **options)
