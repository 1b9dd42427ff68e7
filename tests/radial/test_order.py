"""Spoke orders, and the measures that judge them."""

import json

import numpy as np
import pytest
from scipy.spatial import KDTree

from pcvt_mri import PCVT, GoldenMeans, Phyllotaxis, WongRoos
from pcvt_mri.radial import (
    describe_trajectory,
    interleave_spokes,
    make_trajectory,
    spoke_order,
    step_angles,
    window_coverage,
)

GEOMETRY = {"matrix": 32, "fov": 0.256}
STRAIGHT = pytest.mark.parametrize("readout", ["diameter", "center-out"])
AXES = 2000
SPACING = np.sqrt(2 * np.pi / AXES)


@pytest.fixture(scope="module")
def scheme():
    return PCVT(AXES, tol=1e-5)


def test_measures_of_the_octahedron_are_exact():
    trajectory = make_trajectory(np.eye(3), **GEOMETRY, readout="center-out")
    np.testing.assert_allclose(np.degrees(step_angles(trajectory)), [180, 90, 180, 90, 180])
    expected = np.arccos(3**-0.5) / np.arccos(2 / 3)
    assert window_coverage(trajectory) == pytest.approx([expected])
    summary = describe_trajectory(trajectory)
    assert summary.largest_step == pytest.approx(np.pi)
    assert json.loads(json.dumps(summary.as_dict()))["spokes"] == 6


@STRAIGHT
@pytest.mark.parametrize("order", ["smooth", "progressive"])
@pytest.mark.parametrize("window", [1, 2, 3, 60])
def test_the_widest_gap_is_that_of_a_search_over_the_sphere(scheme, readout, order, window):
    trajectory = scheme.trajectory(**GEOMETRY, readout=readout, order=order)
    ends = trajectory.spoke_directions[:window]
    ends = np.r_[ends, -ends] if readout == "diameter" else ends
    probes = WongRoos(20_000, whole_sphere=True).directions
    searched = 2 * np.arcsin(KDTree(ends).query(probes)[0].max() / 2)
    measured = window_coverage(trajectory, window)[0] * np.arccos(1 - 2 / len(ends))
    assert searched - 1e-6 <= measured < searched + 0.02


@STRAIGHT
def test_a_smooth_order_steps_to_a_neighbour_every_time(scheme, readout):
    steps = step_angles(scheme.trajectory(**GEOMETRY, readout=readout, order="smooth")) / SPACING
    # Neighbours in a hexagonal lattice are 1.075 spacings apart.
    assert steps.mean() < 1.1
    assert steps.max() < 2.2


@STRAIGHT
@pytest.mark.parametrize("interleaves", [2, 13, 20])
def test_each_interleave_is_smooth_and_covers_the_sphere(scheme, readout, interleaves):
    trajectory = scheme.trajectory(**GEOMETRY, readout=readout, interleaves=interleaves)
    steps = step_angles(trajectory) / (SPACING * np.sqrt(interleaves))
    assert steps.mean() < 1.1
    assert steps.max() < 3
    # The worst is 2.1 to 2.6, depending on the local optimum that the PCVT reaches.
    for spokes in interleave_spokes(trajectory):
        assert window_coverage(trajectory.subset(spokes))[0] < 2.7


@STRAIGHT
@pytest.mark.parametrize("window", [20, 70, 300, 1000])
def test_any_window_of_a_progressive_order_is_near_even(scheme, rng, readout, window):
    trajectory = scheme.trajectory(**GEOMETRY, readout=readout, order="progressive")
    shuffled = trajectory.subset(rng.permutation(trajectory.spokes))
    gaps = window_coverage(trajectory, window)
    # The worst window is 2.2 to 2.5, depending on the local optimum that the PCVT reaches.
    assert gaps.max() < 2.6
    assert gaps.mean() < 0.85 * window_coverage(shuffled, window).mean()


def test_windows_stay_even_when_they_are_a_small_share_of_the_scan():
    trajectory = WongRoos(60_000).trajectory(**GEOMETRY, order="progressive")
    assert window_coverage(trajectory, 1000).max() < 2.5


def test_strided_phyllotaxis_takes_every_fibonacci_row():
    scheme = Phyllotaxis(340)
    trajectory = scheme.trajectory(**GEOMETRY, order="strided", interleaves=34)
    for index, spokes in enumerate(interleave_spokes(trajectory)):
        assert np.array_equal(trajectory.spoke_directions[spokes], scheme.directions[index::34])


@pytest.mark.parametrize("axes", [True, False])
@pytest.mark.parametrize(
    "options", [{"order": "smooth"}, {"order": "progressive"}, {"interleaves": 3}]
)
def test_degenerate_sets_are_ordered_too_and_left_unchanged(options, axes):
    angles = np.arange(40.0)
    ring = np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])
    repeated = np.tile(-GoldenMeans(3).directions, (20, 1))
    for points in (ring, repeated, np.tile([0.0, 0, -1], (50, 1))):
        before = points.copy()
        assert sorted(spoke_order(points, axes=axes, **options)) == list(range(len(points)))
        assert np.array_equal(points, before)
