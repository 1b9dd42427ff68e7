import numpy as np
import pytest

from pcvt_mri.diffusion import GradientTable
from pcvt_mri.plot import plot_interruption, plot_shells, plot_table, plot_volume_order
from tests.diffusion.oracles import random_table, tensor_condition


def test_the_projection_keeps_areas_and_marks_the_lower_half():
    table = GradientTable([1000] * 3, [[0, 0, 1], [1, 0, 0], [0, 0.8, -0.6]])
    ax = plot_shells(table)
    (dots,) = ax.collections
    # The cap above z covers 1 − z of the half sphere, and so of the disc.
    np.testing.assert_allclose(dots.get_offsets(), [[0, 0], [1, 0], [0, -np.sqrt(0.4)]])
    assert (dots.get_facecolors() == 1).all(axis=1).tolist() == [False, False, True]
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["b=1000 (3)"]


def test_the_order_shows_every_volume(rng):
    table = random_table(rng)
    dots = np.vstack([group.get_offsets() for group in plot_volume_order(table).collections])
    assert sorted(map(tuple, dots.tolist())) == list(enumerate(table.bvals))


def test_interruption_shows_the_condition_of_what_was_acquired(rng):
    table = random_table(rng, [0, *[1000, 2000, 2000] * 8])
    (line,) = plot_interruption(table).lines
    assert len(line.get_xdata()) == 5
    for acquired, condition in line.get_xydata():
        start = table[: int(acquired)]
        assert condition == pytest.approx(tensor_condition(start.bvecs[start.bvals == 2000]))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("bvals", [[0], [1000] * 12, np.arange(20) * 200], ids=len)
def test_odd_tables_can_be_drawn(tmp_path, bvals):
    figure = plot_table(GradientTable(bvals, np.tile([0, 0, 1], (len(bvals), 1))))
    figure.savefig(tmp_path / "a.png", dpi=30)
    assert len(figure.axes) == 3
