import numpy as np
import pytest

from pcvt_mri import PCVT, WongRoos


def test_text_reads_back_to_the_bit(cli):
    outcome = cli("directions", 60, "--tol", "1e-12", "-o", "new/a.txt")
    assert outcome.status == 0
    assert "converged" in outcome.out
    assert np.array_equal(np.loadtxt("new/a.txt"), PCVT(60, tol=1e-12).directions)


def test_npy_and_picture(cli, tmp_path):
    assert (
        cli("directions", 9, "--scheme", "wong-roos", "-o", "a.NPY", "--plot", "a.png").status == 0
    )
    assert np.array_equal(np.load("a.NPY"), WongRoos(9).directions)
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


def test_replaces_only_with_force(cli, tmp_path):
    (tmp_path / "a.txt").write_text("mine")
    assert "--force" in cli("directions", 6, "-o", "a.txt").err
    assert (tmp_path / "a.txt").read_text() == "mine"
    assert cli("directions", 6, "-o", "a.txt", "--force").status == 0


def test_says_when_it_does_not_converge(cli):
    outcome = cli("directions", 20, "--tol", "1e-30", "-o", "a.txt")
    assert "did not converge" in outcome.err
    assert "NOT converged" in outcome.out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([0], "at least 1"),
        ([10**9], "at most 4,000,000"),
        ([60, "--scheme", "icosahedral"], "46 and 81"),
        ([60, "--scheme", "pvct"], "Did you mean 'pcvt'"),
        ([60, "--scheme", "wong-roos", "--tol", 1], "no option tol"),
        ([60, "--plot", "a.doc"], ".png"),
        ([60, "-o", "a.bvec"], "pcvt-mri dwi"),
    ],
)
def test_bad_input_gets_one_message_and_no_file(cli, tmp_path, arguments, message):
    outcome = cli("directions", "-o", "a.txt", *arguments)
    assert outcome.status == 1
    assert message in outcome.err
    assert outcome.err.count("\n") == 1
    assert not list(tmp_path.iterdir())


def test_a_csv_file_has_commas(cli):
    assert cli("directions", 7, "-o", "a.csv").status == 0
    assert np.array_equal(np.loadtxt("a.csv", delimiter=","), PCVT(7).directions)
