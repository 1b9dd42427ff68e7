"""The PCVT solver's speed beside SciPy's Voronoi diagram, and how it grows with n."""

import json
import os
from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy.spatial import SphericalVoronoi

from benchmarks.measure import Row, in_new_process, seconds
from pcvt_mri import PCVT
from pcvt_mri.sphere._moments import MovingCells

# The paper's size and two others, since the start's lattice suits some sizes better.
SIZES = (15_000, 16_000, 17_000)
MOST_DIAGRAMS, MOST_ENERGY = 5, 1.008

_SOLVE = """
import json
from benchmarks.measure import seconds
from pcvt_mri import PCVT
PCVT(1000)
made = []
time = seconds(lambda: made.append(PCVT({n}, tol={tol}).convergence), {repeats})
print(json.dumps([time, made[0].iterations, made[0].converged]))
"""


def against_scipy(n: int) -> Row:
    scheme = PCVT(n, tol=1e-12)
    ends = np.vstack([scheme.directions, -scheme.directions])
    ours = seconds(lambda: PCVT(n, tol=1e-12), 5)
    peer = seconds(lambda: SphericalVoronoi(ends), 5)
    energy = scheme.quality.cvt_energy_ratio
    return Row(
        f"{n:,} axes to 1e-12",
        f"{ours:.3f} s, {scheme.convergence.iterations} iterations, energy {energy:.4f}",
        f"one `SphericalVoronoi` {peer:.3f} s",
        f"{ours / peer:.2f} diagrams",
        f"≤ {MOST_DIAGRAMS}, energy ≤ {MOST_ENERGY}",
        scheme.convergence.converged and ours <= MOST_DIAGRAMS * peer and energy <= MOST_ENERGY,
    )


def solve_alone(
    n: int, *, tol: float = 1e-9, repeats: int = 3, threads: int | None = None
) -> tuple[float, int, float]:
    """Seconds, iterations and the peak MiB of a process that does nothing else."""
    env = None if threads is None else os.environ | {"NUMBA_NUM_THREADS": str(threads)}
    printed, peak = in_new_process(_SOLVE.format(n=n, tol=tol, repeats=repeats), env)
    time, iterations, converged = json.loads(printed)
    if not converged:
        raise RuntimeError(f"PCVT({n}) did not converge")
    return time, iterations, peak


def second_thread(n: int) -> Row:
    one, two = (solve_alone(n, tol=1e-12, repeats=5, threads=count)[0] for count in (1, 2))
    what = f"{n:,} axes to 1e-12, on two threads"
    return Row(what, f"{two:.3f} s", f"one thread {one:.3f} s", f"{one / two:.2f}× faster")


def scale() -> Iterator[Row]:
    base = solve_alone(16_000, repeats=5)[0]
    for n in (16_000, 102_944, 160_000, 1_000_000):
        time, iterations, peak = solve_alone(n, repeats=3 if n < 500_000 else 1)
        met = time <= 20 * base and peak <= 700
        yield Row(
            f"{n:,} axes to the default 1e-9",
            f"{time:.2f} s, {iterations} iterations, {peak:.0f} MiB",
            "",
            f"{time / base:.1f}× the time of 16,000" if n > 16_000 else "",
            *(("≤ 20×, ≤ 700 MiB", met) if n == 160_000 else ()),
        )


def sweeps(sizes: tuple[int, ...]) -> Row:
    costs = []
    for n in sizes:
        axes = PCVT(n, tol=1e-4).directions.copy()
        sweep = partial(MovingCells(axes).evaluate, axes, np.empty_like(axes))
        costs.append(seconds(sweep, 20) / n)
    return Row(
        "one sweep at " + ", ".join(f"{n:,}" for n in sizes) + " axes",
        ", ".join(f"{1e9 * cost:.0f}" for cost in costs) + " ns a cell",
        target="linear: within 2×",
        met=max(costs) <= 2 * min(costs),
    )


def rows() -> Iterator[Row]:
    yield from map(against_scipy, SIZES)
    yield from map(second_thread, (16_000, 160_000))
    yield from scale()
    yield sweeps((16_000, 160_000, 1_000_000))
