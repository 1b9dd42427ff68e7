import json

import numpy as np
import pytest

from pcvt_mri import Electrostatic
from pcvt_mri.diffusion import GradientTable, design_shells, inspect_table, single_shell
from tests.diffusion import oracles
from tests.diffusion.oracles import at, random_table


def test_figures_agree_with_plain_formulas(rng):
    table = random_table(rng, [0, *[1000, 2000, 2000] * 13, 0])
    report = inspect_table(table)
    assert (report.volumes, report.b0) == (41, 2)
    assert report.min_angle_deg == pytest.approx(oracles.smallest_angle(table.bvecs[1:-1]))
    for shell, b in zip(report.shells, (1000, 2000), strict=True):
        axes, ideal = at(table, b), Electrostatic(shell.count).directions
        assert (shell.b, shell.count) == (b, len(axes))
        assert shell.min_angle_deg == pytest.approx(oracles.smallest_angle(axes))
        assert shell.mean_vector_length == pytest.approx(oracles.mean_length(axes))
        assert shell.condition_numbers[2] == pytest.approx(oracles.tensor_condition(axes))
        assert shell.worst_prefix_condition == pytest.approx(oracles.worst_prefix(axes))
        assert shell.electrostatic_min_angle_deg == pytest.approx(oracles.smallest_angle(ideal))
        assert shell.electrostatic_condition_numbers[2] == pytest.approx(
            oracles.tensor_condition(ideal)
        )


def test_higher_degrees_agree_with_dipy(rng):
    shm = pytest.importorskip("dipy.reconst.shm")
    table = random_table(rng, [1000] * 60)
    x, y, z = table.bvecs.T
    (shell,) = inspect_table(table, reference=False).shells
    assert list(shell.condition_numbers) == [2, 4, 6, 8]
    for degree, condition in shell.condition_numbers.items():
        basis = shm.real_sh_descoteaux(degree, np.arccos(z), np.arctan2(y, x), legacy=False)[0]
        assert condition == pytest.approx(np.linalg.cond(basis))


def test_a_large_shell_is_measured_too(rng):
    table = random_table(rng, [1000] * 1600)
    angle = oracles.smallest_angle(table.bvecs)
    assert inspect_table(table).shells[0].min_angle_deg == pytest.approx(angle, rel=1e-6)


def test_each_fault_gets_its_warning_and_no_other():
    good = design_shells({1000: 30})
    half = single_shell(Electrostatic(30), b=1000, arrange=False)
    repeated = GradientTable([*good.bvals, 1000], [*good.bvecs, -good.bvecs[1]])
    spread = GradientTable([0, *np.linspace(800, 1200, 30)], good.bvecs)
    assert inspect_table(good).warnings == ()
    for table, words in [
        (half, "Half-sphere sampling at b=1000"),
        (repeated, "Duplicate directions at b=1000"),
        (good[1:], "There is no b=0 volume"),
        (good[::-1], "first volume is not at b=0"),
        (good[:6], "cannot determine a tensor"),
        (spread, "spread too widely"),
        (GradientTable(good.bvals / 1000, good.bvecs), "ms/µm²"),
        (GradientTable(good.bvals * 1e6, good.bvecs), "s/m²"),
    ]:
        report = inspect_table(table)
        (warning,) = report.warnings
        assert words in warning
        assert f"Warning: {warning}" in str(report)


def test_a_degenerate_table_still_gives_strict_json():
    table = GradientTable([1000] * 12, [[0, 0, 1]] * 12)
    data = json.loads(json.dumps(inspect_table(table).as_dict(), allow_nan=False))
    (shell,) = data["shells"]
    assert (data["version"], shell["duplicates"], shell["min_angle_deg"]) == (1, 12, 0)
    assert shell["condition_numbers"] == {"2": None}
