"""Artifacts of the spherical design beside a spiral, and the time that comparisons take."""

from collections.abc import Iterator

from benchmarks.measure import Row, seconds
from pcvt_mri.comparison import compare, paper_figure
from pcvt_mri.schemes import WongRoos, make_scheme


def design_against_spiral(spokes: int, matrix: int) -> Row:
    schemes = [make_scheme("spherical-design", spokes), WongRoos(spokes)]
    design, spiral = (
        row.brain_error for row in compare(schemes, matrix=matrix, weighting="equal").best
    )
    return Row(
        f"Spherical design, {spokes:,} axes, {matrix}³, equal weights: error in the brain",
        f"{design:.4%}",
        f"half Wong-Roos spiral {spiral:.3%}",
        f"{spiral / design:.0f}×",
        "20×",
        spiral >= 20 * design,
    )


def rows() -> Iterator[Row]:
    yield design_against_spiral(4000, 64)
    sweep = seconds(lambda: compare(["pcvt", "wong-roos", "golden-means"], [500, 1000, 2000, 4000]))
    yield Row("`compare`, 3 schemes at 4 counts, 64³, both weightings", f"{sweep:.1f} s")
    yield Row("The paper's Figure 5, 128³ and 256³", f"{seconds(paper_figure):.0f} s")
