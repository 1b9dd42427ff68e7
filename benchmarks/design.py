"""Spherical designs: their artifacts beside a spiral's, and the time that they take."""

from collections.abc import Iterator

from benchmarks.measure import Row, timed
from pcvt_mri import SphericalDesign, WongRoos
from pcvt_mri.comparison import compare


def against_spiral(design: SphericalDesign, matrix: int) -> Row:
    schemes = [design, WongRoos(design.n)]
    ours, spiral = (
        row.brain_error for row in compare(schemes, matrix=matrix, weighting="equal").best
    )
    return Row(
        f"error in the brain, {design.n:,} axes, {matrix}³, both with equal weights",
        f"{ours:.4%}",
        f"half Wong-Roos spiral {spiral:.3%}",
        f"{spiral / ours:.1f}× less",
        "20× less",
        spiral >= 20 * ours,
    )


def solved(n: int, limit: float | None = None) -> tuple[SphericalDesign, Row]:
    design, elapsed = timed(lambda: SphericalDesign(n))
    reached = design.convergence
    return design, Row(
        f"{n:,} axes to degree {design.degree}, residual {reached.residual:.1e}",
        f"{elapsed:.1f} s, {reached.iterations:,} iterations",
        target="" if limit is None else f"about {limit:.0f} s",
        met=None if limit is None else reached.converged and elapsed <= limit,
    )


def rows() -> Iterator[Row]:
    SphericalDesign(100)  # compiles or loads the kernels
    design, row = solved(4000)
    yield row
    yield against_spiral(design, 64)
    yield solved(16_000, limit=60)[1]
