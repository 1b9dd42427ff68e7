import math
import pickle
from copy import deepcopy

import numpy as np
import pytest

from pcvt_mri import PCVT, Custom, Scheme
from pcvt_mri.schemes import make_scheme, scheme_names
from pcvt_mri.sphere import kmeans_axes


@pytest.mark.parametrize("name", scheme_names())
def test_every_scheme_has_the_one_interface(name):
    scheme = make_scheme(name, 26)
    assert (scheme.name, scheme.n, len(scheme)) == (name, 26, 26)
    assert scheme.directions.dtype == np.float64
    np.testing.assert_allclose(np.linalg.norm(scheme.directions, axis=1), 1, atol=1e-15)
    assert name.endswith("-whole") or scheme.directions[:, 2].min() >= 0
    assert scheme.solid_angles.sum() == pytest.approx(2 * math.pi)
    assert scheme.convergence.converged
    assert scheme.trajectory(matrix=8, fov=0.2).k.shape == (26, 16, 3)
    assert len(scheme.trajectory(matrix=8, fov=0.2, readout="center-out").k) == 52
    table = scheme.gradient_table(b=1000, b0=4)
    assert sorted(table.bvals) == [0] * 4 + [1000] * 26
    np.testing.assert_allclose(np.abs(scheme.directions @ table.bvecs.T).max(axis=1), 1)


@pytest.mark.parametrize("name", sorted(set(scheme_names()) - {"icosahedral"}))
@pytest.mark.parametrize("n", [1, 2, 3])
def test_the_smallest_sizes(name, n):
    assert make_scheme(name, n).solid_angles.shape == (n,)


def test_schemes_are_immutable_even_after_pickling():
    scheme = PCVT(12)
    areas = scheme.solid_angles
    copy = pickle.loads(pickle.dumps(scheme))
    assert np.array_equal(copy.solid_angles, areas)
    for array in (scheme.directions, areas, copy.directions, copy.solid_angles):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 0
    with pytest.raises(AttributeError):
        scheme.directions = None


@pytest.mark.parametrize("duplicate", [deepcopy, lambda value: pickle.loads(pickle.dumps(value))])
def test_copies_of_cells_and_clusters_are_read_only(duplicate):
    scheme = PCVT(12)
    cells, clusters = duplicate(scheme.tessellation), duplicate(kmeans_axes(scheme, 2))
    assert np.array_equal(cells.areas, scheme.solid_angles)
    for array in (cells.areas, cells.vertices, cells.cells[0], clusters.centers, clusters.labels):
        assert not array.flags.writeable


def test_measures_cannot_be_replaced():
    scheme = PCVT(12)
    for owner, name in ((scheme, "quality"), (scheme.quality, "tessellation")):
        with pytest.raises(AttributeError):
            setattr(owner, name, None)


def test_custom_keeps_order_and_signs_in_its_own_copy():
    rows = np.array([[0, 0, -1.0], [0.707, 0.707, 0]])
    scheme = Custom(rows)
    rows[0] = 0
    np.testing.assert_allclose(scheme.directions, [[0, 0, -1], [0.5**0.5, 0.5**0.5, 0]])


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([[0, 0, 0]], "row 0"),
        (np.ones((3, 5)), r"\(3, 5\)"),
        ([], "shape"),
        ("abc", "real numbers"),
    ],
)
def test_custom_refuses_bad_rows(rows, message):
    with pytest.raises(ValueError, match=message):
        Custom(rows)


def test_a_new_scheme_is_one_small_class():
    class MainAxes(Scheme):
        def __init__(self):
            super().__init__(np.eye(3))

    assert MainAxes().name == "main-axes"
    assert MainAxes().quality.min_angle == pytest.approx(math.pi / 2)


def test_unknown_names_and_options():
    with pytest.raises(ValueError, match="Did you mean 'wong-roos'"):
        make_scheme("wongroos", 9)
    with pytest.raises(ValueError, match="has no option tol"):
        make_scheme("golden-means", 9, tol=1e-3)


def test_a_word_does_not_pass_for_true():
    with pytest.raises(ValueError, match="whole_sphere must be True or False"):
        make_scheme("wong-roos", 10, whole_sphere="false")
