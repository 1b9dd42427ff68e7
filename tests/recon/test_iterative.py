import numpy as np
import pytest
import pywt

from pcvt_mri.phantom import Ellipsoid, Phantom, loop_coils
from pcvt_mri.recon import (
    _iterative,
    cg_sense,
    estimate_maps,
    l1_wavelet,
    reconstruct,
    simulate_scan,
    total_variation,
)
from pcvt_mri.recon._fourier import FourierSums
from pcvt_mri.recon._sense import Sense
from pcvt_mri.schemes import LatitudeRings

SOLVERS = [cg_sense, l1_wavelet, total_variation]
BODY = Phantom(
    [Ellipsoid((0.01, 0, -0.01), (0.09, 0.07, 0.08)), Ellipsoid((0.03, 0.01, 0), (0.03,) * 3, 0.5)]
)


@pytest.fixture(scope="module")
def sparse():
    trajectory = LatitudeRings(50).trajectory(matrix=20, fov=0.256)
    data = simulate_scan(trajectory, phantom=BODY, coils=3, snr=30)
    return data, trajectory, loop_coils(3).maps(20, 0.256)


@pytest.mark.parametrize("real", [False, True])
def test_the_model_and_its_adjoint_match_a_direct_sum(rng, error, real):
    def noise(*shape):
        return (rng.normal(size=shape) + 1j * rng.normal(size=shape)).astype(np.complex64)

    sides, fov = (6, 5, 8), 0.2
    k, gains = rng.uniform(-15, 15, (200, 3)), rng.uniform(0.5, 2, 200)
    maps, image, data = noise(3, *sides), noise(*sides), noise(3, 200)
    positions = (np.indices(sides).reshape(3, -1).T - np.array(sides) // 2) / sides * fov
    matrix = gains[:, None] * np.exp(-2j * np.pi * k @ positions.T) * maps.reshape(3, 1, -1)
    back = np.einsum("csv,cs->v", matrix.conj(), data).reshape(sides)
    model = Sense(FourierSums(k, fov, sides, 1e-4), maps, gains, real=real)
    assert error(model(image), matrix @ (image.real if real else image).ravel()) < 3e-4
    assert error(model.H(data), back.real if real else back) < 3e-4
    assert np.vdot(model(image), data).real == pytest.approx(
        np.vdot(image, model.H(data)).real, rel=1e-4
    )


def squares(x):
    return np.sum(abs(x) ** 2)


def wavelets(x):
    return abs(pywt.ravel_coeffs(pywt.wavedecn(x, "db4", mode="zero"))[0]).sum()


def differences(x):
    return sum(abs(x - np.roll(x, 1, axis)).sum() for axis in range(3))


@pytest.mark.parametrize(
    ("solve", "slope", "iterations"),
    [(cg_sense, squares, 15), (l1_wavelet, wavelets, 40), (total_variation, differences, 200)],
)
def test_the_stated_penalty_balances_the_misfit(solve, slope, iterations):
    # At a minimum, scaling x changes the misfit and the penalty at opposite rates.
    trajectory = LatitudeRings(100).trajectory(matrix=14, fov=0.256)
    data = simulate_scan(trajectory, phantom=BODY, snr=20)
    problem = _iterative._set_up("cg-sense", data, trajectory, None, None)
    x = solve(data, trajectory, regularization=0.02, iterations=iterations) / problem.scale
    fitted = problem.model(x)
    assert np.vdot(fitted, problem.target - fitted).real == pytest.approx(0.02 * slope(x), rel=0.03)


@pytest.mark.parametrize("readout", ["diameter", "bent"])
def test_the_step_length_is_safe_for_all_coils(rng, readout):
    trajectory = LatitudeRings(30).trajectory(matrix=8, fov=0.256, readout=readout)
    data, maps = simulate_scan(trajectory, coils=2), loop_coils(2).maps(8, 0.256)
    problem = _iterative._set_up("l1-wavelet", data, trajectory, maps, None)
    x = rng.normal(size=(8, 8, 8)).astype(np.complex64)
    for _ in range(40):
        x = problem.model.N(x / np.linalg.norm(x))
    assert 1 < problem.curvature() / np.linalg.norm(x) < 4


@pytest.mark.parametrize("solve", SOLVERS)
def test_solvers_remove_streaks_with_no_rescaling(sparse, error, solve):
    data, trajectory, maps = sparse
    truth = BODY.band_limited(20, 0.256)
    gridded = reconstruct(data, trajectory, maps=maps).image
    assert error(solve(data, trajectory, maps=maps), truth) < 0.5 * error(gridded, truth)


@pytest.mark.parametrize("solve", SOLVERS)
def test_regularization_acts_alike_at_any_scale(sparse, error, solve):
    data, trajectory, maps = sparse
    options = {"regularization": 0.05, "iterations": 5}
    image = solve(data, trajectory, maps=maps, **options)
    for of_data, of_maps in ((1e12, 1e3), (1e-20, 1)):
        scaled = solve(of_data * data, trajectory, maps=of_maps * maps, **options)
        assert error(scaled.astype(complex) * of_maps / of_data, image) < 1e-3
    assert error(solve(data, trajectory, maps=maps, regularization=0, iterations=5), image) > 0.01


@pytest.mark.parametrize("solve", SOLVERS)
def test_one_end_of_each_axis_is_enough_given_the_maps(error, solve):
    trajectory = LatitudeRings(400).trajectory(matrix=16, fov=0.256, readout="bent")
    data = simulate_scan(trajectory, phantom=BODY, coils=3)
    image = solve(data, trajectory, maps=loop_coils(3).maps(16, 0.256), regularization=1e-4)
    assert np.isrealobj(image)
    assert error(image, BODY.band_limited(16, 0.256)) < 0.1


def test_estimated_maps_point_the_way_of_the_true_ones(sparse):
    data, trajectory, maps = sparse
    estimate = estimate_maps(data, trajectory)
    np.testing.assert_allclose(np.linalg.norm(estimate, axis=0), 1, atol=1e-5)
    alignment = (estimate.conj() * maps).sum(axis=0).real / np.linalg.norm(maps, axis=0)
    # Blurring biases the maps at the body's edge, and 50 spokes allow little resolution.
    inside = alignment[BODY.image(20, 0.256) > 0]
    assert inside.mean() > 0.98
    assert inside.min() > 0.9


def test_a_shift_moves_the_data_and_the_estimated_maps_alike(sparse, error):
    data, trajectory, _ = sparse
    shift = np.array([0.05, -0.02, 0.03])
    moved = data * np.exp(-2j * np.pi * trajectory.k @ shift)
    assert error(cg_sense(moved, trajectory, shift=shift), cg_sense(data, trajectory)) < 1e-3


def test_one_coil_needs_no_maps_and_zeros_give_zeros(small, error):
    data = BODY.kspace(small.k)
    assert error(cg_sense(data, small), BODY.band_limited(16, 0.256)) < 0.05
    for solve in SOLVERS:
        assert not solve(0 * data, small, iterations=2).any()


def test_bad_input_is_named(sparse):
    data, trajectory, maps = sparse
    for options, message in [
        ({"maps": maps[:2]}, r"maps must have shape \(3, 20, 20, 20\)"),
        ({"maps": 0 * maps}, "zero everywhere"),
        ({"regularization": -1}, "must not be negative"),
        ({"iterations": 0}, "iterations must be at least 1"),
    ]:
        with pytest.raises(ValueError, match=message):
            cg_sense(data, trajectory, **options)
