"""Signs, order, splitting and subsets."""

import subprocess
from itertools import combinations, product

import numpy as np
import pytest

from pcvt_mri import Electrostatic, GoldenMeans
from pcvt_mri.diffusion import (
    GradientTable,
    balance_signs,
    design_shells,
    even_subset,
    order_volumes,
    single_shell,
    split_table,
)
from tests.diffusion.oracles import (
    at,
    mean_length,
    one_sided_energy,
    random_directions,
    random_table,
    same_axes,
    smallest_angle,
    tensor_condition,
    worst_prefix,
)


def as_given(directions):
    return single_shell(directions, b=1000, b0=0, arrange=False)


def volumes(*tables):
    return sorted(map(tuple, np.vstack([np.c_[table.bvals, table.bvecs] for table in tables])))


@pytest.fixture(scope="module")
def two_shells():
    return design_shells({1000: 20, 3000: 41}, b0=5)


@pytest.mark.parametrize("count", [20, 21, 22, 23, 25, 30, 64, 200])
@pytest.mark.parametrize("scheme", [Electrostatic, GoldenMeans])
def test_signs_leave_a_short_mean_vector(scheme, count):
    axes = scheme(count).directions
    signed = balance_signs(as_given(axes)).bvecs
    np.testing.assert_array_equal(np.abs(signed), np.abs(axes))
    assert same_axes(signed, axes)
    assert mean_length(signed) <= 0.02


def test_the_mean_is_short_even_where_low_energy_does_not_bring_that(rng):
    # Half of the axes crowd round z, so their energy hardly depends on the others' signs.
    for _ in range(10):
        axes = random_directions(rng, 20) + np.outer(np.arange(20) < 10, [0, 0, 8])
        axes /= np.linalg.norm(axes, axis=1, keepdims=True)
        assert mean_length(balance_signs(as_given(axes)).bvecs) <= 0.02


def test_signs_of_a_small_shell_are_the_best_of_all_patterns(rng):
    axes = random_directions(rng, 10)
    least = min(one_sided_energy(axes * np.c_[list(s)]) for s in product((1, -1), repeat=10))
    assert one_sided_energy(balance_signs(as_given(axes)).bvecs) == pytest.approx(least)


def test_signs_are_as_good_as_dirflip(tool, tmp_path):
    axes = Electrostatic(30).directions
    np.savetxt(tmp_path / "in.txt", axes)
    options = ["-cartesian", "-permutations", "100000", "-nthreads", "0", "-quiet"]
    subprocess.run([tool("dirflip"), "in.txt", "out.txt", *options], cwd=tmp_path, check=True)
    theirs = one_sided_energy(np.loadtxt(tmp_path / "out.txt"))
    assert one_sided_energy(balance_signs(as_given(axes)).bvecs) <= 1.002 * theirs


def test_a_repeated_direction_gets_both_signs():
    assert balance_signs(as_given([[0, 0, 1]] * 2)).bvecs.sum() == 0


@pytest.mark.parametrize("seed", range(4))
def test_every_prefix_of_60_directions_is_well_conditioned(seed):
    assert worst_prefix(at(design_shells({1000: 60}, b0=seed, seed=seed), 1000)) <= 1.3


@pytest.mark.parametrize("sizes", [(6, 15, 15, 60), (1, 2, 30), (7, 7, 7)])
def test_shells_take_turns_in_proportion(rng, sizes):
    levels = 1000 * np.arange(1, len(sizes) + 1)
    table = random_table(rng, [*np.repeat(levels, sizes), 0, 0, 0, 0, 0])
    order = order_volumes(table)
    assert sorted(order) == list(range(len(table)))
    bvals = table.bvals[order]
    played = np.cumsum(bvals[bvals > 0, None] == levels, axis=0)
    shares = np.outer(np.arange(1, sum(sizes) + 1), sizes) / sum(sizes)
    assert np.abs(played - shares).max() < 1
    assert bvals[0] == 0
    assert np.ptp(np.diff([*np.flatnonzero(bvals == 0), len(table)])) <= 1


def test_neighbours_rarely_load_one_gradient_axis(rng):
    def overload(directions):
        return np.maximum(directions[1:] ** 2 + directions[:-1] ** 2 - 1, 0).sum()

    directions = at(design_shells({3000: 60}), 3000)
    by_chance = np.mean([overload(rng.permutation(directions)) for _ in range(50)])
    assert overload(directions) < by_chance / 4


def test_kept_volumes_do_not_move_or_flip(rng):
    table = random_table(rng)
    assert order_volumes(table, keep=9)[:9].tolist() == list(range(9))
    assert balance_signs(table, keep=9)[:9] == table[:9]


def test_a_table_of_b0_alone_is_left_as_it_is():
    table = GradientTable([0, 0], np.zeros((2, 3)))
    assert balance_signs(table)[order_volumes(table)] == table


@pytest.mark.parametrize("count", [2, 3])
def test_parts_share_every_volume_equally(two_shells, count):
    parts = split_table(two_shells, count)
    assert volumes(*parts) == volumes(two_shells)
    assert np.ptp([len(part) for part in parts]) <= 1
    for b in (0, 1000, 3000):
        assert np.ptp([len(at(part, b)) for part in parts]) <= 1
    assert all(part.bvals[0] == 0 for part in parts)
    assert max(tensor_condition(at(part, 3000)) for part in parts) < 1.5


def test_splitting_can_balance_each_part(two_shells):
    for part in split_table(two_shells, 2, flip_signs=True):
        assert mean_length(at(part, 3000)) <= 0.02


def test_a_subset_finds_an_icosahedron_among_other_directions(rng):
    icosahedron = balance_signs(as_given(Electrostatic(6).directions)).bvecs
    axes = np.vstack([random_directions(rng, 8), icosahedron])
    best = max(combinations(range(14), 6), key=lambda rows: smallest_angle(axes[list(rows)]))
    assert tuple(even_subset(as_given(axes), 6)) == best == (8, 9, 10, 11, 12, 13)


def test_a_subset_beats_any_of_200_random_ones(rng, two_shells):
    kept = even_subset(two_shells, {3000: 15}, b0=2)
    assert (np.diff(kept) > 0).all()
    assert sorted(two_shells.bvals[kept]) == [0, 0] + [3000] * 15
    by_chance = [tensor_condition(rng.permutation(at(two_shells, 3000))[:15]) for _ in range(200)]
    assert tensor_condition(at(two_shells[kept], 3000)) < min(by_chance)


def test_one_count_is_shared_in_proportion(two_shells):
    subset = two_shells[even_subset(two_shells, 30)]
    assert [len(at(subset, b)) for b in (0, 1000, 3000)] == [5, 10, 20]


@pytest.mark.parametrize(
    ("counts", "message"),
    [
        ({2000: 5}, "no shell at b=2000; its shells are at 1000, 3000"),
        ({1000: 21}, "at most 20"),
        ({1000: 5, 1005: 5}, "named twice"),
        (62, "at most 61"),
    ],
)
def test_impossible_subsets_are_refused(two_shells, counts, message):
    with pytest.raises(ValueError, match=message):
        even_subset(two_shells, counts)


def test_too_many_parts_are_refused(two_shells):
    with pytest.raises(ValueError, match="61 weighted volumes cannot be split into 62"):
        split_table(two_shells, 62)
