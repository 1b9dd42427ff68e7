import math

import numpy as np
import pytest
from matplotlib.figure import Figure

from pcvt_mri import PCVT, WongRoos
from pcvt_mri.plot import plot_convergence, plot_tessellation


@pytest.mark.parametrize("n", [1, 2, 3, 30, 500])
@pytest.mark.parametrize(("color", "tilt"), [("area", 1.0), ("sides", 2.2)])
def test_cells_cover_the_disc_once(n, color, tilt):
    ax = Figure().add_subplot()
    assert plot_tessellation(PCVT(n), color=color, tilt=tilt, ax=ax) is ax
    outlines = [path.vertices.T for path in ax.collections[0].get_paths()]
    areas = [abs(x @ np.roll(y, -1) - y @ np.roll(x, -1)) / 2 for x, y in outlines]
    assert sum(areas) == pytest.approx(math.pi, rel=0.01)


def test_convergence_marks_the_neighbour_searches():
    scheme = PCVT(30, method="lloyd")
    (line,) = plot_convergence(scheme).lines
    assert tuple(line.get_ydata()) == scheme.convergence.history
    assert tuple(line.get_markevery()) == scheme.convergence.neighbor_searches
    with pytest.raises(ValueError, match="no record"):
        plot_convergence(WongRoos(5))
