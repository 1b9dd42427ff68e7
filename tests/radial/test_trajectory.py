"""Readouts, counts and density weights, against geometry and an analytic object."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import cumulative_trapezoid
from scipy.spatial import KDTree, SphericalVoronoi

from pcvt_mri import PCVT, GoldenMeans
from pcvt_mri.radial import (
    ORDERS,
    ReadoutWaveform,
    Trajectory,
    axes_needed,
    describe_trajectory,
    interleave_spokes,
    make_trajectory,
    nyquist_spokes,
)

GEOMETRY = {"matrix": 16, "fov": 0.2}
KINDS = [
    ("diameter", True),
    ("center-out", True),
    ("center-out", False),
    ("bent", True),
    ("bent", False),
]


@pytest.fixture(scope="module")
def scheme():
    return PCVT(600, tol=1e-6)


def half_spokes(trajectory):
    """Where each half-spoke points, from k alone."""
    k = trajectory.k
    ends = k[:, -1] if trajectory.readout == "center-out" else np.r_[k[:, 0], k[:, -1]]
    return ends / np.linalg.norm(ends, axis=1, keepdims=True)


def test_samples_are_oversampled_twice_and_straddle_the_centre():
    along_y = [[0, 1, 0]]
    diameter = make_trajectory(along_y, matrix=2, fov=0.25)
    np.testing.assert_allclose(diameter.k[0], np.outer([-3, -1, 1, 3], [0, 1, 0]))
    np.testing.assert_allclose(diameter.sigpy_coord()[0, :, 1], [-0.75, -0.25, 0.25, 0.75])
    outward = make_trajectory(along_y, matrix=2, fov=0.25, readout="center-out")
    np.testing.assert_allclose(outward.k[..., 1], [[1, 3], [-1, -3]])


@given(
    n=st.integers(1, 60),
    kind=st.sampled_from(KINDS),
    order=st.sampled_from(ORDERS),
    interleaves=st.integers(1, 7),
)
def test_every_end_is_played_once_in_any_order(n, kind, order, interleaves):
    readout, both_ends = kind
    axes = GoldenMeans(n).directions
    interleaves = min(interleaves, (n + 1) // 2) if order in ("interleaved", "strided") else None
    options = {"readout": readout, "both_ends": both_ends, "interleaves": interleaves}
    trajectory = make_trajectory(axes, **GEOMETRY, order=order, **options)
    gaps, nearest = KDTree(np.r_[axes, -axes]).query(half_spokes(trajectory))
    assert gaps.max() < 1e-12
    played = np.bincount(nearest, minlength=2 * n)
    if both_ends:
        assert played.tolist() == [1] * 2 * n
    else:
        # An odd axis out of the bent pairs is played as a diameter.
        spare = n % 2 if readout == "bent" else 0
        assert sorted(played[:n] + played[n:]) == [1] * (n - spare) + [2] * spare
    spokes = np.arange(trajectory.spokes)
    assert np.array_equal(
        np.concatenate([spokes[s] for s in interleave_spokes(trajectory)]), spokes
    )


def test_a_bent_spoke_turns_to_a_neighbouring_axis(scheme):
    trajectory = scheme.trajectory(**GEOMETRY, readout="bent")
    start, end = np.split(half_spokes(trajectory), 2)
    bends = np.arccos(-(start * end).sum(axis=1)) / np.sqrt(2 * np.pi / scheme.n)
    assert 0.5 < bends.min() < bends.max() < 2


def test_nyquist_counts_put_one_end_on_each_cell_of_the_outer_sphere():
    counts = [nyquist_spokes(128, readout, both_ends=both) for readout, both in KINDS]
    assert counts == [25_736, 51_472, 25_736, 25_736, 12_868]
    trajectory = make_trajectory(GoldenMeans(6434), matrix=128, fov=0.256)
    assert trajectory.undersampling == 4


@pytest.mark.parametrize(("readout", "both_ends"), KINDS)
def test_axes_needed_gives_the_spokes_or_undersampling_asked_for(readout, both_ends):
    options = GEOMETRY | {"readout": readout, "both_ends": both_ends}

    def made(**wanted):
        return make_trajectory(GoldenMeans(axes_needed(**options, **wanted)), **options)

    assert made(spokes=50).spokes == 50
    assert 0.99 < made().undersampling <= 1
    assert 2.9 < made(undersampling=3).undersampling <= 3


@pytest.mark.parametrize(("readout", "both_ends"), KINDS)
def test_weights_give_the_object_in_its_own_intensities(scheme, blob, readout, both_ends):
    trajectory = scheme.trajectory(**GEOMETRY, readout=readout, both_ends=both_ends)
    assert blob.gridding_error(trajectory) < 2e-3
    ball = 4 / 3 * np.pi * 40**3 / (1 if both_ends else 2)
    for angular in ("voronoi", "equal"):
        assert trajectory.density_weights(angular=angular).sum() == pytest.approx(ball, rel=2e-3)


@pytest.mark.parametrize("readout", ["diameter", "center-out"])
def test_a_subset_has_scipys_voronoi_areas_times_k_squared(scheme, rng, readout):
    whole = scheme.trajectory(**GEOMETRY, readout=readout)
    chosen = rng.permutation(whole.spokes)[:100]
    subset = whole.subset(chosen)
    assert np.array_equal(subset.k, whole.k[chosen])
    areas = SphericalVoronoi(half_spokes(subset)).calculate_areas()[:100]
    expected = areas[:, None] * (subset.k**2).sum(axis=-1) / (2 * whole.fov)
    np.testing.assert_allclose(subset.density_weights(), expected, rtol=1e-8)


def test_a_binned_scan_needs_weights_of_its_own(scheme, blob, rng):
    whole = scheme.trajectory(**GEOMETRY)
    kept = rng.random(whole.spokes) < 0.4 + 0.6 * whole.spoke_directions[:, 0] ** 2
    binned = whole.subset(kept)
    own = blob.gridding_error(binned)
    # The bin is random, and under the Nyquist count, so some streaks remain.
    assert own < 0.05
    assert blob.gridding_error(binned, whole.density_weights()[kept] / kept.mean()) > 4 * own


def test_repeated_spokes_share_their_weight(scheme):
    whole = scheme.trajectory(**GEOMETRY)
    weights = whole.subset(np.r_[np.arange(whole.spokes), 7]).density_weights()
    np.testing.assert_allclose(weights[[7, -1]], whole.density_weights()[[7, 7]] / 2)


@pytest.mark.parametrize("delays", [(0, 0, 0), (4e-6, 4e-6, 4e-6), (6e-6, -3e-6, 1e-6)])
def test_k_is_the_integral_of_the_delayed_gradient_and_weights_follow(scheme, blob, ramped, delays):
    trajectory = ramped(scheme).with_gradient_delays(delays)
    waveform, times = trajectory.waveform, np.arange(4001) * 1e-7
    for axis, delay in enumerate(delays):
        gradient = np.interp(times - delay, waveform.times, waveform.gradient[:, 0])
        radii = np.interp(
            waveform.sample_times[0], times[1:], cumulative_trapezoid(gradient, times)
        )
        expected = np.outer(trajectory.spoke_directions[:, axis], radii)
        np.testing.assert_allclose(trajectory.k[..., axis], expected, atol=1e-9)
    assert blob.gridding_error(trajectory) < 2e-3


def test_echoes_have_their_own_k_and_share_the_weight(two_echoes):
    first, second = two_echoes.echo(0), two_echoes.echo(1)
    ideal = make_trajectory(two_echoes.directions, **GEOMETRY)
    np.testing.assert_allclose(first.k, ideal.k, atol=1e-9)
    np.testing.assert_allclose(second.k, ideal.k[:, ::-1], atol=1e-9)
    # The outermost samples also carry the correction for the ramps next to them.
    np.testing.assert_allclose(second.density_weights()[:, 1:-1], ideal.density_weights()[:, 1:-1])
    both = np.concatenate([first.density_weights(), second.density_weights()], axis=1)
    np.testing.assert_allclose(two_echoes.density_weights(), both / 2)
    assert "2 echoes of 32 samples" in str(describe_trajectory(two_echoes))


def test_a_trajectory_is_immutable_and_pickles_without_its_k(scheme):
    trajectory = scheme.trajectory(**GEOMETRY)
    size = trajectory.k.nbytes
    pickled = pickle.dumps(trajectory)
    assert len(pickled) < size / 5
    copy = pickle.loads(pickled)
    assert np.array_equal(copy.k, trajectory.k)
    assert not any(a.flags.writeable for a in (copy.k, copy.spoke_directions, copy.directions))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"matrix": 16.0}, "matrix must be a whole number"),
        ({"matrix": 5000}, "at most 4,096"),
        ({"fov": float("nan")}, "fov must be a finite number"),
        ({"oversampling": 0.5}, "oversampling must be from 1"),
        ({"readout": "centre-out"}, "Did you mean 'center-out'"),
        ({"both_ends": False}, "a diameter always samples both ends"),
        ({"order": "interleaved"}, "needs the number of interleaves"),
        ({"order": "smooth", "interleaves": 2}, "need the interleaved or strided order"),
        ({"interleaves": 11}, "10 spokes cannot fill 11 interleaves"),
        ({"readout": "center-out", "order": "strided", "interleaves": 6}, "cannot fill 6"),
    ],
)
def test_bad_settings_are_refused_before_and_after_a_solver(options, message):
    with pytest.raises(ValueError, match=message):
        axes_needed(spokes=10, **GEOMETRY | options)
    with pytest.raises(ValueError, match=message):
        make_trajectory(GoldenMeans(5 if "readout" in options else 10), **GEOMETRY | options)


@pytest.mark.parametrize(
    ("use", "message"),
    [
        (lambda t: t.subset([]), "one or more spokes"),
        (lambda t: t.subset([99]), "cannot select from 12 spokes"),
        (lambda t: t.subset([True, False]), "cannot select from 12 spokes"),
        (lambda t: t.echo(2), "echo must be at most 1"),
        (lambda t: t.with_gradient_delays((1, 2, 3)), "check their unit"),
        (lambda t: t.with_gradient_delays(1e-6), "three numbers"),
        (lambda t: t.density_weights(angular="pipe"), "voronoi, equal"),
        (
            lambda t: make_trajectory(t.directions, **GEOMETRY).with_gradient_delays([1e-6] * 3),
            "no timing to delay",
        ),
        (
            lambda t: Trajectory.from_waveform(t, ReadoutWaveform([0, 1], [0.01] * 2, [0.1, 0.2])),
            "give gradients in Hz/m",
        ),
        (lambda _: ReadoutWaveform([0, 1], [0, 1], [0.1, 0.2, 0.4]), "evenly"),
    ],
)
def test_misuse_is_named(two_echoes, use, message):
    with pytest.raises(ValueError, match=message):
        use(two_echoes)
