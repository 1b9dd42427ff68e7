"""Spoke orders of a PCVT beside spiral phyllotaxis and golden means, and density weights."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from benchmarks.measure import Row, seconds
from pcvt_mri import PCVT, GoldenMeans, Phyllotaxis
from pcvt_mri.radial import Trajectory, make_trajectory, step_angles, window_coverage

# Phyllotaxis is smooth only with a Fibonacci number of interleaves.
SPOKES, INTERLEAVES = 100_000, 610
make = partial(make_trajectory, matrix=256, fov=0.256)


def steps(trajectory: Trajectory) -> str:
    degrees = np.degrees(step_angles(trajectory))
    return f"{degrees.mean():.2f}°, {degrees.max():.1f}°"


def gap(trajectory: Trajectory, window: int | None = None) -> str:
    return f"{window_coverage(trajectory, window).max():.2f}"


def rows(spokes: int = SPOKES, interleaves: int = INTERLEAVES) -> Iterator[Row]:
    axes, ours = PCVT(spokes).directions, {}
    for order in ("smooth", "interleaved", "progressive"):
        ordered = partial(
            make, order=order, interleaves=interleaves if order == "interleaved" else 1
        )
        # The first call compiles or loads the kernels.
        ours[order] = ordered(axes)
        time = seconds(partial(ordered, axes), 2)
        what = f"{spokes:,} diameters put in {order} order"
        yield Row(what, f"{time:.2f} s", target="under 10 s", met=time < 10)
    time = seconds(ours["smooth"].density_weights, 2)
    yield Row(f"their Voronoi weights, {ours['smooth'].samples} samples each", f"{time:.2f} s")

    spiral = make(Phyllotaxis(spokes), order="strided", interleaves=interleaves)
    golden = make(GoldenMeans(spokes))
    shuffled = golden.subset(np.random.default_rng(0).permutation(spokes))
    for order, name, peer in (
        ("smooth", "phyllotaxis", spiral),
        ("interleaved", "phyllotaxis", spiral),
        ("progressive", "golden means", golden),
    ):
        yield Row(f"{order}: mean and largest step", steps(ours[order]), f"{name} {steps(peer)}")
    yield Row(
        f"interleaved: widest gap in one of {interleaves} interleaves (1.1 is ideal)",
        gap(ours["interleaved"]),
        f"phyllotaxis {gap(spiral)}",
    )
    peers = {"golden means": golden, "phyllotaxis": spiral, "random order": shuffled}
    for window in (spokes // 1000, spokes // 100, spokes // 10, spokes):
        yield Row(
            f"progressive: widest gap in {window:,} consecutive spokes",
            gap(ours["progressive"], window),
            ", ".join(f"{name} {gap(peer, window)}" for name, peer in peers.items()),
        )
