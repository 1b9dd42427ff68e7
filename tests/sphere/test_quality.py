import math

import numpy as np
import pytest
from scipy.special import sph_harm_y

from pcvt_mri import Icosahedral
from pcvt_mri._core.arrays import unit_rows
from pcvt_mri.sphere import (
    Quality,
    condition_number,
    covering_radius,
    even_harmonics,
    kmeans_axes,
    neighbor_angles,
    pseudometric,
)


def test_the_icosahedron():
    quality = Icosahedral(6).quality
    assert quality.min_angle == pytest.approx(math.atan(2))
    assert quality.mean_angle == pytest.approx(math.atan(2))
    assert quality.covering_radius == pytest.approx(math.atan(3 - math.sqrt(5)))
    assert quality.area_spread == pytest.approx(0, abs=1e-14)
    assert quality.energy == pytest.approx(49.165253058)
    assert quality.condition_number(2) == pytest.approx(1)
    assert quality.condition_number(4) == math.inf


def test_neighbor_angles_by_brute_force(rng):
    axes = unit_rows(rng.normal(size=(300, 3)))
    cosines = np.abs(axes @ axes.T) - np.eye(300)
    np.testing.assert_allclose(neighbor_angles(axes), np.arccos(cosines.max(axis=1)), atol=1e-12)


def test_one_axis_and_repeats():
    assert Quality([[0, 0, 1]]).min_angle == pytest.approx(math.pi / 2)
    assert covering_radius([[0, 0, 1]]) == pytest.approx(math.pi / 2)
    assert Quality([[0, 0, 1], [0, 0, -1], [1, 0, 0]]).min_angle == 0


def test_harmonics_match_scipy(rng):
    axes = unit_rows(rng.normal(size=(50, 3)))
    polar, azimuth = np.arccos(axes[:, 2]), np.arctan2(axes[:, 1], axes[:, 0])
    ours = even_harmonics(axes, 20)
    for degree in range(0, 21, 2):
        for order in range(-degree, degree + 1):
            value = (-1) ** order * sph_harm_y(degree, abs(order), polar, azimuth)
            real = (value.imag if order < 0 else value.real) * (math.sqrt(2) if order else 1)
            np.testing.assert_allclose(
                ours[:, degree * (degree + 1) // 2 + order], real, atol=1e-12
            )


def test_condition_number(rng):
    axes = unit_rows(rng.normal(size=(9000, 3)) * [1, 1, 0.5])
    assert condition_number(axes, 4) == pytest.approx(np.linalg.cond(even_harmonics(axes, 4)))
    assert condition_number(unit_rows(axes * [1, 1, 0]), 2) == math.inf
    with pytest.raises(ValueError, match="even"):
        condition_number(axes, 3)


def test_kmeans_finds_fibres_whatever_their_signs(rng):
    fibres = unit_rows(np.array([[1.0, 0, 0], [0, 1, 0.2], [0.5, 0.5, 1]]))
    truth = rng.integers(3, size=900)
    axes = unit_rows(fibres[truth] + 0.08 * rng.normal(size=(900, 3)))
    clusters = kmeans_axes(axes * rng.choice([-1, 1], size=(900, 1)), 3)
    assert clusters.convergence.converged
    assert np.array_equal(clusters.centers, kmeans_axes(axes, 3).centers)
    assert np.abs(np.sum(clusters.centers[clusters.labels] * fibres[truth], axis=1)).min() > 0.999


def test_kmeans_ends_at_a_fixed_point_of_the_pseudometric(rng):
    axes = unit_rows(rng.normal(size=(500, 3)))
    clusters = kmeans_axes(axes, 11)
    assert np.array_equal(pseudometric(axes[:, None], clusters.centers).argmin(1), clusters.labels)
    for label, center in enumerate(clusters.centers):
        members = axes[clusters.labels == label]
        np.testing.assert_allclose(unit_rows(np.sign(members @ center) @ members), center)


def test_kmeans_needs_k_distinct_axes():
    with pytest.raises(ValueError, match="only 2 of the axes are distinct"):
        kmeans_axes([[0, 0, 1], [0, 0, -1], [1, 0, 0]], 3)
