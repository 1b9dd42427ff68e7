import numpy as np
import pytest
import sigpy

from pcvt_mri.recon import NUFFT

SIDES = (6, 5, 8)


def noise(rng, *shape):
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)


def fourier_matrix(coord, sides):
    offsets = np.indices(sides).reshape(len(sides), -1).T - np.array(sides) // 2
    return np.exp(-2j * np.pi * (coord / sides) @ offsets.T) / np.sqrt(np.prod(sides))


@pytest.mark.parametrize("sides", [SIDES, (7, 10), (9,)])
@pytest.mark.parametrize("tolerance", [1e-4, 1e-6, 1e-12])
def test_both_directions_match_a_direct_sum(rng, error, sides, tolerance):
    coord = rng.uniform(-0.7, 0.7, (300, len(sides))) * sides
    operator, matrix = NUFFT(sides, coord, tolerance=tolerance), fourier_matrix(coord, sides)
    image, data = noise(rng, *sides), noise(rng, 300)
    assert error(operator(image), matrix @ image.ravel()) < 3 * tolerance
    assert error(operator.H(data).ravel(), matrix.conj().T @ data) < 3 * tolerance


def test_a_batch_matches_sigpy_and_keeps_its_precision(rng, error):
    coord = rng.uniform(-0.5, 0.5, (20, 7, 3)) * SIDES
    images = noise(rng, 2, 3, *SIDES).astype(np.complex64)
    operator = NUFFT(images.shape, coord)
    data = operator(images)
    assert (data.shape, data.dtype) == ((2, 3, 20, 7), np.complex64)
    assert error(data, sigpy.nufft(images, coord, oversamp=2, width=6)) < 3e-4
    back = sigpy.nufft_adjoint(data, coord, images.shape, oversamp=2, width=6)
    assert error(operator.H(data), back) < 3e-4
    assert operator.H.H is operator


def test_samples_split_into_pieces_are_still_adjoint(rng):
    operator = NUFFT(SIDES, rng.uniform(-3, 3, (270_001, 3)), tolerance=1e-6)
    image, data = noise(rng, *SIDES), noise(rng, 270_001)
    assert np.vdot(operator(image), data) == pytest.approx(np.vdot(image, operator.H(data)), 1e-9)


def test_a_sigpy_app_inverts_it(rng, error):
    operator = NUFFT(SIDES, rng.uniform(-0.5, 0.5, (3000, 3)) * SIDES, tolerance=1e-8)
    image = noise(rng, *SIDES)
    app = sigpy.app.LinearLeastSquares(operator, operator(image), max_iter=30, show_pbar=False)
    assert error(app.run(), image) < 1e-6


@pytest.mark.parametrize(
    ("ishape", "coord", "tolerance", "message"),
    [
        ((4, 4), np.zeros((5, 3)), 1e-4, r"not \(5, 3\)"),
        ((4, 0), np.zeros((5, 2)), 1e-4, "ishape"),
        ((4, 4), np.full((5, 2), np.nan), 1e-4, "finite"),
        ((4, 4), np.zeros((5, 2)), 0, "tolerance"),
    ],
)
def test_bad_input_is_named(ishape, coord, tolerance, message):
    with pytest.raises(ValueError, match=message):
        NUFFT(ishape, coord, tolerance=tolerance)
