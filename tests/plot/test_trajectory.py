import numpy as np
import pytest
from matplotlib.figure import Figure

from pcvt_mri import GoldenMeans
from pcvt_mri.plot import plot_spoke_order, plot_spokes, plot_trajectory, save_figure
from pcvt_mri.radial import make_trajectory, step_angles, window_coverage

GEOMETRY = {"matrix": 16, "fov": 0.2}


def test_the_map_has_equal_areas_and_folds_only_diameters():
    axes = [[0, 0, 1], [1, 0, 0], [0, 0.6, -0.8]]
    for options, last in (
        ({}, -np.sqrt(0.4)),
        ({"readout": "center-out", "order": "strided", "interleaves": 1}, np.sqrt(3.6)),
    ):
        dots = plot_spoke_order(make_trajectory(axes, **GEOMETRY, **options)).collections[0]
        expected = [[0, 0], [np.sqrt(2), 0], [0, last]]
        np.testing.assert_allclose(np.asarray(dots.get_offsets())[:3], expected, atol=1e-12)


def test_a_path_is_drawn_for_a_smooth_order_only():
    smooth, progressive = (
        plot_spoke_order(make_trajectory(GoldenMeans(200), **GEOMETRY, order=order))
        for order in ("smooth", "progressive")
    )
    assert len(smooth.collections[1].get_segments()) == 199
    assert len(progressive.collections) == 1


def test_spokes_are_thinned_and_need_3d_axes():
    trajectory = make_trajectory(GoldenMeans(50), **GEOMETRY)
    axes = plot_spokes(trajectory, most=20)
    assert len(axes.collections[0].get_array()) == 20
    assert axes.get_zlim() == (-40, 40)
    with pytest.raises(ValueError, match="projection='3d'"):
        plot_spokes(trajectory, ax=Figure().add_subplot())


@pytest.mark.parametrize(
    ("n", "options"), [(1, {}), (40, {"readout": "bent"}), (40, {"interleaves": 4})]
)
def test_the_figure_shows_the_measured_steps_and_gaps(tmp_path, n, options):
    trajectory = make_trajectory(GoldenMeans(n), **GEOMETRY, **options)
    figure = plot_trajectory(trajectory)
    steps, gaps = figure.axes[-2:]
    np.testing.assert_allclose(steps.lines[0].get_ydata(), np.degrees(step_angles(trajectory)))
    for window, gap in gaps.lines[0].get_xydata():
        assert gap == window_coverage(trajectory, int(window)).max()
    save_figure(figure, tmp_path / "a.png")
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
