"""The time that comparisons take."""

from collections.abc import Iterator

from benchmarks.measure import Row, seconds
from pcvt_mri.comparison import compare, paper_figure


def rows() -> Iterator[Row]:
    sweep = seconds(lambda: compare(["pcvt", "wong-roos", "golden-means"], [500, 1000, 2000, 4000]))
    yield Row("`compare`, 3 schemes at 4 counts, 64³, both weightings", f"{sweep:.1f} s")
    yield Row("The paper's Figure 5, 128³ and 256³", f"{seconds(paper_figure):.0f} s")
