"""Voronoi cell areas of points that need not come in antipodal pairs."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import ConvexHull, KDTree, QhullError

from pcvt_mri._core.arrays import Floats, Ints, unit_rows
from pcvt_mri._core.checks import as_directions
from pcvt_mri.sphere._axes import perpendicular
from pcvt_mri.sphere._delaunay import RESOLUTION, TessellationError
from pcvt_mri.sphere._lunes import lune_borders
from pcvt_mri.sphere._tessellation import AREA_TOLERANCE


def point_solid_angles(points: ArrayLike) -> Floats:
    """(n,) Voronoi cell areas of unit vectors in steradians, summing to 4π.

    Here −p is not the same as p. Points within 1e-6 rad of each other share a cell equally, and
    points that near to one circle count as on it.
    """
    distinct, group = _merge_duplicates(as_directions(points, "points"))
    pole = _pole_of_common_circle(distinct)
    areas = _polygon_areas(distinct) if pole is None else _lune_areas(distinct, pole)
    if not (abs(areas.sum() - 4 * math.pi) < AREA_TOLERANCE and areas.min() > 0):
        raise TessellationError(
            f"the points are too nearly degenerate: their cells cover {areas.sum():.9f} sr, not 4π"
        )
    return (areas / np.bincount(group))[group]


def _merge_duplicates(points: Floats) -> tuple[Floats, Ints]:
    # Exact repeats go first, or a point played m times would make m² pairs.
    points, copy_of = np.unique(points, axis=0, return_inverse=True)
    pairs = KDTree(points).query_pairs(RESOLUTION, output_type="ndarray")
    # A point joins only one that is kept, or a long chain of near points would become one.
    original = np.arange(len(points))
    for first, second in pairs[np.argsort(pairs[:, 0], kind="stable")]:
        if original[first] == first and original[second] == second:
            original[second] = first
    kept, group = np.unique(original, return_inverse=True)
    return points[kept], group[copy_of.ravel()]


def _pole_of_common_circle(points: Floats) -> Floats | None:
    if len(points) == 1:
        return perpendicular(points[0])
    offsets = points - points.mean(axis=0)
    normal = np.linalg.eigh(np.einsum("ij,ik->jk", offsets, offsets))[1][:, 0]
    # Any small patch is nearly flat, so flatness is judged against the patch's own sag.
    size = np.einsum("ij,ij->i", offsets, offsets).max()
    flat = len(points) <= 3 or np.abs(offsets @ normal).max() < RESOLUTION * size + 1e-14
    return normal if flat else None


def _lune_areas(points: Floats, pole: Floats) -> Floats:
    first = perpendicular(pole)
    borders, lune = lune_borders(np.arctan2(points @ np.cross(pole, first), points @ first), 0.0)
    return 2 * np.diff(borders, append=borders[0] + 2 * math.pi)[lune]


def _polygon_areas(points: Floats) -> Floats:
    """By Gauss and Bonnet: a cell's area is 2π less the turns that its border makes."""
    try:
        hull = ConvexHull(points)
    except QhullError:
        raise TessellationError("the points are too nearly degenerate to tessellate") from None
    turns = np.zeros(len(points))
    vertices = hull.equations[:, :3]
    for corner in range(3):
        own, after, before = (hull.simplices[:, (corner + step) % 3] for step in range(3))
        # The two edges that meet at this vertex are normal to these two chords.
        first, second = (unit_rows(points[other] - points[own]) for other in (after, before))
        sine = np.abs(np.einsum("ij,ij->i", np.cross(first, second), vertices))
        angles = np.arctan2(sine, np.einsum("ij,ij->i", first, second))
        turns += np.bincount(own, angles, len(points))
    return 2 * math.pi - turns
