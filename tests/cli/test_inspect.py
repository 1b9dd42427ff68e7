import json
from pathlib import Path

import numpy as np
import pytest

from pcvt_mri.diffusion import GradientTable, write_table
from tests.diffusion.oracles import at, random_table, smallest_angle


@pytest.fixture
def plan(cli, rng):
    """The table in plan.dvs."""
    table = random_table(rng)
    write_table(table, "plan.dvs")
    return table


def test_json_has_the_fixed_fields(cli, plan):
    data = json.loads(cli("inspect", "plan.dvs", "--bmax", 2500, "--json").out)
    assert (data["volumes"], data["b0"]) == (21, 2)
    assert [(shell["b"], shell["count"]) for shell in data["shells"]] == [(1000, 7), (2500, 12)]
    angle = smallest_angle(at(plan, 2500))
    assert data["shells"][1]["min_angle_deg"] == pytest.approx(angle, abs=1e-3)


def test_text_and_figure(cli, plan):
    run = cli("inspect", "plan.dvs", "--bmax", 2500, "--figure", "plan.svg")
    assert run.out.startswith("21 volumes, 2 of them at b=0")
    assert f"{smallest_angle(at(plan, 1000)):.1f}°" in run.out
    assert "<svg" in Path("plan.svg").read_text()
    assert "--force" in cli("inspect", "plan.dvs", "--bmax", 2500, "--figure", "plan.svg").err


def test_a_missing_option_is_named(cli, plan):
    run = cli("inspect", "plan.dvs")
    assert (run.status, run.out) == (1, "")
    assert "--bmax" in run.err


def test_the_b0_threshold_can_be_raised(cli, rng):
    write_table(random_table(rng, [60] + [2000] * 6), "a")
    assert "raise the b=0 threshold" in cli("inspect", "a").out
    assert json.loads(cli("inspect", "a", "--b0-threshold", 70, "--json").out)["b0"] == 1


def test_against_names_the_differences(cli, plan):
    bvecs = np.vstack([np.zeros(3), plan.bvecs * [-1, 1, 1]])
    write_table(GradientTable([0, *plan.bvals], bvecs), "scan")
    run = cli("inspect", "scan.bvec", "--against", "plan.dvs", "--bmax", 2500)
    assert (run.status, run.err) == (0, "")
    assert "1 extra leading b=0 volume." in run.out
    assert "x negated" in run.out


def test_a_mismatch_has_its_own_exit_status(cli, plan):
    write_table(plan[:15], "scan")
    run = cli("inspect", "scan.bvec", "--against", "plan.dvs", "--bmax", 2500, "--json")
    assert (run.status, json.loads(run.out)["against"]["matches"]) == (3, False)
