"""The sequence flags, through the two commands that have them."""

import numpy as np
import pytest

from pcvt_mri.cli.sequence_options import DiffusionSequenceOptions, RadialSequenceOptions
from pcvt_mri.diffusion import GradientTable
from pcvt_mri.pulseq import diffusion_epi, radial_gre, scanner
from pcvt_mri.radial import load_trajectory, make_trajectory
from tests.pulseq.readers import axes, pydisseqt_k

DWI = ("dwi", "--shell", "1000:6", "--matrix", 16, "--slices", 1)
RADIAL = ("radial", "--spokes", 20, "--matrix", 16, "--fov-mm", 200)


def test_radial_flags_reach_the_library_in_its_units():
    plan = make_trajectory(axes(3), matrix=32, fov=0.2)
    flags = RadialSequenceOptions(
        scanner="ge", max_gradient_mt_m=20, max_slew_t_m_s=90, te_ms=3, tr_ms=20, dummies=0,
        bandwidth_hz_px=700, flip_angle_deg=12, echoes=2, echo_spacing_ms=4, slab_mm=80,
        rf_duration_us=800, spoiler_cycles=3,
    )  # fmt: skip
    expected = radial_gre(
        plan, system=scanner("ge", max_gradient=0.02, max_slew=90), te=0.003, tr=0.02, dummies=0,
        bandwidth=700, flip_angle_deg=12, echoes=2, echo_spacing=0.004, slab=0.08,
        rf_duration=8e-4, spoiler_cycles=3,
    )  # fmt: skip
    assert flags.scan(plan).summary() == expected.summary()


def test_diffusion_flags_reach_the_library_in_its_units():
    table = GradientTable([0, 1000], axes(2))
    same = {"matrix": 16, "slices": 2, "partial_fourier": 1, "phase_polarity": -1, "navigators": 0}
    flags = DiffusionSequenceOptions(
        fov_mm=250, slice_thickness_mm=2, slice_gap_mm=1, field_t=1.5, **same
    )
    expected = diffusion_epi(
        table, fov=0.25, slice_thickness=0.002, slice_gap=0.001, system=scanner(field=1.5), **same
    )
    assert flags.scans([table])[0].summary() == expected.summary()
    assert flags.scans([table])[0].sequence.definitions["FOV"] == pytest.approx([0.25, 0.25, 0.005])


@pytest.mark.parametrize(("readout", "name"), [("diameter", "gre"), ("center-out", "ute")])
def test_radial_writes_a_sequence_and_the_trajectory_that_it_plays(cli, tmp_path, readout, name):
    done = cli(
        *RADIAL, "--readout", readout, "-o", "a.npz", "--seq", "a.seq", "--pulseq-version", 1.4
    )
    assert done.status == 0, done.err
    assert f"radial_{name}, Pulseq 1.4" in done.out
    saved = load_trajectory(tmp_path / "a.npz").k.reshape(-1, 3)
    assert pydisseqt_k(tmp_path / "a.seq") == pytest.approx(saved, abs=1e-3)


def test_dwi_leaves_the_table_to_the_sequence_and_replaces_only_by_force(cli, tmp_path):
    arguments = (*DWI, "-o", "a", "--seq", "a.seq")
    assert cli(*arguments).status == 0
    assert 0 < np.loadtxt(tmp_path / "a.bval")[0] < 5
    assert "already exists" in cli(*arguments).err
    assert cli(*arguments, "--force").status == 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((*DWI, "-o", "a"), "--matrix describes a sequence, so it needs --seq"),
        ((*DWI, "-o", "b", "--seq", "a.seq", "--te-ms", 5), "TE 5.0 ms is too short; the least"),
        ((*DWI, "--seq", "a.seq", "--tr-ms", -1), "--tr-ms must be above zero"),
        ((*DWI, "--seq", "a.seq", "--scanner", "philips"), "--scanner must be one of"),
        ((*DWI, "--seq", "a.seq", "--pns-file", "none.asc"), "none.asc is not a file"),
        ((*DWI, "--seq", "a.txt"), "must end in .seq"),
        ((*RADIAL, "-o", "b.npz", "--seq", "a.seq", "--tr-ms", 1), "TR 1.0 ms is too short"),
        ((*RADIAL, "--seq", "a.seq", "--readout", "center-out", "--slab-mm", 50), "hard pulse"),
    ],
)
def test_a_refusal_is_one_message_and_no_file(cli, tmp_path, arguments, message):
    done = cli(*arguments)
    assert (done.status, list(tmp_path.iterdir())) == (1, [])
    assert message in done.err
