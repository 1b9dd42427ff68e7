import pickle
import subprocess
import sys

import numpy as np
import pytest

from pcvt_mri.diffusion import GradientTable
from tests.diffusion.oracles import assert_same, random_table


def test_scattered_b_values_form_shells(rng):
    table = random_table(rng, [5, 995, 2015, 1005, 0, 1985, 1000, 2000, 100, 200])
    assert [(shell.b, shell.indices.tolist()) for shell in table.shells] == [
        (100, [8]),
        (200, [9]),
        (1000, [1, 3, 6]),
        (2000, [2, 5, 7]),
    ]
    assert table.shell_numbers.tolist() == [-1, 2, 3, 2, -1, 3, 2, 3, 0, 1]
    assert table.bvals[0] == 5


def test_thresholds_can_be_set(rng):
    table = random_table(rng, [0, 20, 1000, 1030], b0_threshold=10, shell_gap=10)
    assert [shell.b for shell in table.shells] == [20, 1000, 1030]
    assert [shell.b for shell in table[1:].shells] == [20, 1000, 1030]


def test_a_table_is_immutable_even_after_pickling(rng):
    bvals = np.array([0.0, 1000])
    table = GradientTable(bvals, [[0, 0, 0], [0, 0.6, 0.8]], frame="world", shell_gap=7)
    bvals[1] = 7
    copy = pickle.loads(pickle.dumps(table))
    assert (copy, hash(copy), copy.shell_gap, copy.bvals[1]) == (table, hash(table), 7, 1000)
    assert copy != table.assume_frame("fsl")
    for array in (copy.bvals, copy.bvecs, copy.shells[0].directions):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 1


@pytest.mark.parametrize(
    ("bvals", "bvecs", "message"),
    [
        ([], [], "not be empty"),
        ([0, 1000], [[0, 0, 1]], r"shape \(2, 3\)"),
        ([-5], [[0, 0, 1]], "b=-5"),
        ([np.nan], [[0, 0, 1]], "b=nan"),
        ([1000], [[0, 0, 0]], "volume 0 has b=1000"),
        ([1000], [[0, 0, 0.5]], "length 0.5"),
        ([1000], [[0, 0, 1j]], "complex"),
    ],
)
def test_bad_arrays_are_refused(bvals, bvecs, message):
    with pytest.raises(ValueError, match=message):
        GradientTable(bvals, bvecs)


def test_to_and_from_dipy(rng):
    gradients = pytest.importorskip("dipy.core.gradients")
    table = random_table(rng, [0, 20, *[1000] * 6], b0_threshold=10)
    theirs = table.to_dipy()
    assert isinstance(theirs, gradients.GradientTable)
    assert theirs.b0s_mask.tolist() == [True] + [False] * 7
    np.testing.assert_allclose(theirs.gradients, table.bvals[:, None] * table.bvecs)
    back = GradientTable.from_dipy(theirs)
    assert_same(back, table)
    assert back.b0_threshold == 10


def test_dipy_is_optional(rng, monkeypatch):
    monkeypatch.setitem(sys.modules, "dipy.core.gradients", None)
    with pytest.raises(ImportError, match="pip install dipy"):
        random_table(rng).to_dipy()


def test_files_need_neither_numba_nor_dipy():
    code = (
        "import sys; from pcvt_mri.diffusion import read_table, write_table;"
        "assert not {'numba', 'dipy', 'nibabel', 'scipy'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
