import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from pcvt_mri import PCVT
from pcvt_mri.diffusion import design_shells, read_table
from tests.diffusion.oracles import assert_same, at, same_axes


def test_by_default_an_fsl_pair_is_written(cli):
    run = cli("dwi", "--shell", "1000:6", "--shell", "2000:9", "--b0", 2, "-o", "dwi")
    assert (run.status, sorted(os.listdir())) == (0, ["dwi.bval", "dwi.bvec"])
    assert_same(read_table("dwi"), design_shells({1000: 6, 2000: 9}, b0=2))
    assert "In brackets: the electrostatic set" in run.out


def test_every_format_holds_the_same_table_and_says_what_to_enter(cli):
    names = "fsl,mrtrix,siemens,ge,philips,camino,dsistudio"
    run = cli("dwi", "--shell", "1500:12", "--format", names, "-o", "out/tensor7")
    files = sorted(Path("out").iterdir())
    assert len(files) == 8
    for path in files:
        assert_same(read_table(path, bmax=1500), design_shells({1500: 12}), 0.01, 1e-5)
    for words in ("13 directions and b-value 1500", "CV11 to 7", '"From File"', "unchanged"):
        assert words in run.out


def test_json_is_alone_on_standard_output(cli):
    run = cli("dwi", "--shell", "2000:7", "--shell", "1000:6", "--json", "-o", "a.b")
    data = json.loads(run.out)
    assert [(shell["b"], shell["count"]) for shell in data["shells"]] == [(1000, 6), (2000, 7)]
    assert "Wrote a.b" in run.err
    assert os.listdir() == ["a.b"]


@pytest.mark.parametrize("shell", [["900:10:pcvt"], ["900:10", "--scheme", "pcvt"], ["900:g.txt"]])
def test_a_scheme_or_a_file_gives_the_directions(cli, shell):
    np.savetxt("g.txt", PCVT(10).directions)
    assert cli("dwi", "--shell", *shell, "-o", "a").status == 0
    assert same_axes(at(read_table("a"), 900), PCVT(10).directions)


def test_split_writes_a_table_for_each_part(cli):
    run = cli("dwi", "--shell", "1000:14", "--split", 2, "-o", "a", "--json")
    assert [part["volumes"] for part in json.loads(run.out)["parts"]] == [8, 8]
    for name in ("a_part1", "a_part2"):
        assert read_table(name).bvals.tolist() == [0] + [1000] * 7


def test_extend_takes_the_options_that_its_table_needs(cli):
    Path("samples.txt").write_text("1 0.6 0.8 0\n2 0 0.6 0.8\n1 0.8 0 0.6\n2 0 -0.8 0.6\n")
    extend = "dwi", "--shell", "1000:4", "--extend", "samples.txt", "-o", "a"
    assert "--bvalues" in cli(*extend).err
    assert cli(*extend, "--bvalues", "1000,2000").status == 0
    assert_same(read_table("a")[:4], read_table("samples.txt", bvalues=[1000, 2000]))
    assert len(at(read_table("a"), 1000)) == 6


def test_files_are_replaced_only_with_force(cli):
    Path("a.bval").write_text("mine")
    assert "--force" in cli("dwi", "--shell", "1000:6", "-o", "a").err
    assert (os.listdir(), Path("a.bval").read_text()) == (["a.bval"], "mine")
    assert cli("dwi", "--shell", "1000:6", "-o", "a", "--force").status == 0
    assert len(read_table("a")) == 7


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("1000", "B:COUNT"),
        ("0:5", "--b0 counts"),
        ("1000:0", "at least 1"),
        ("1000:6.5", "whole number"),
        ("1000:6 --shell 1e3:9", "twice"),
        ("1000:6:pvct", "Did you mean 'pcvt'"),
        ("1000:5000", "at most 3,000"),
        ("1000:6 --format seimens", "Did you mean 'siemens'"),
        ("1000:2900 --format ge", "at most 300 volumes"),
        ("1000:3 --format fsl --format siemens", "at least 6"),
        ("1000:6 --bmax 1000", "--bmax describes the table given to --extend"),
        ("1000:6 --split 0", "--split must be at least 1"),
        ("1000:6 --figure a.doc", "a.doc"),
    ],
)
def test_bad_requests_get_one_message_and_write_nothing(cli, arguments, words):
    run = cli("dwi", "-o", "a", "--shell", *arguments.split())
    assert (run.status, run.out, os.listdir()) == (1, "", [])
    assert words in run.err


def test_a_plain_design_loads_no_heavy_library_but_numba(tmp_path):
    code = (
        "import sys; from pcvt_mri.cli import main;"
        "assert main(['dwi', '--shell', '1000:60', '-o', 'x']) == 0;"
        "heavy = {'matplotlib', 'nibabel', 'pypulseq', 'sigpy', 'scipy.spatial', 'scipy.optimize'};"
        "assert not heavy & set(sys.modules), heavy & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)


def test_the_file_that_is_named_is_written_beside_other_formats(cli):
    assert cli("dwi", "--shell", "1000:6", "-o", "plan.dvs", "--format", "ge").status == 0
    assert sorted(os.listdir()) == ["plan.dat", "plan.dvs"]


def test_b_in_ms_per_square_micrometre_gets_a_warning(cli):
    run = cli("dwi", "--shell", "1:6", "--shell", "2:6")
    assert "ms/µm²" in run.out + run.err
