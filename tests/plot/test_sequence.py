import numpy as np
import pytest
from matplotlib.figure import Figure

from pcvt_mri.diffusion import GradientTable
from pcvt_mri.plot.sequence import plot_sequence
from pcvt_mri.pulseq import diffusion_epi, radial_gre


def test_a_spoke_is_drawn_in_ms_and_mt_per_m_on_the_callers_axes():
    scan = radial_gre(np.eye(3), matrix=64, fov=0.2, dummies=2)
    ax = Figure().add_subplot()
    assert plot_sequence(scan, 1, ax=ax) is ax
    _, x, y, _ = ax.child_axes
    summary = scan.summary()
    plateau = 1e3 * summary.bandwidth * 64 / 0.2 / 42.576e6
    assert y.lines[0].get_ydata().max() == pytest.approx(plateau, rel=1e-4)
    assert np.abs(x.lines[0].get_ydata()).max() < 1e-6
    assert y.get_xlim() == pytest.approx((0, 1e3 * summary.tr))
    with pytest.raises(ValueError, match="index must be at most 2"):
        plot_sequence(scan, 3)


def test_diffusion_shows_the_largest_b_without_the_wait():
    scan = diffusion_epi(GradientTable([0, 1000], [[0, 0, 0], [0, 1, 0]]), matrix=16, slices=2)
    rf, _, y, _ = plot_sequence(scan).child_axes
    assert y.lines[0].get_ydata().max() == pytest.approx(28, rel=0.01)
    assert y.get_xlim()[1] < 150
    assert len(rf.collections) == 3 + 1  # the pulses, and the ADC's bands
