"""An order in which every window of consecutive spokes is near even."""

import numpy as np

from pcvt_mri._core.arrays import Floats, Ints

# The real root of x³ = x + 1. Steps of (1/x, 1/x²) fill the unit square evenly from any start.
PLASTIC_NUMBER = 1.324717957244746


def progressive_order(points: Floats, axes: bool) -> Ints:
    """Give each term of a low-discrepancy sequence a point near it. Axes must have z ≥ 0."""
    count = len(points)
    terms = np.multiply.outer(np.arange(count) + 0.5, [1 / PLASTIC_NUMBER, PLASTIC_NUMBER**-2]) % 1
    order = np.empty(count, np.int64)
    order[_by_columns(terms)] = _by_columns(_to_square(points))
    return order


def _to_square(points: Floats) -> Floats:
    """The octahedral equal-area map, which stretches no part of the sphere by much."""
    x, y, z = np.abs(points).T
    radius = np.sqrt(np.maximum(1 - z, 0))
    v = radius * np.arctan2(y, x) / (np.pi / 2)
    u = radius - v
    below = points[:, 2] < 0
    u, v = np.where(below, 1 - v, u), np.where(below, 1 - u, v)
    u, v = np.copysign(u, points[:, 0]), np.copysign(v, points[:, 1])
    # The upper hemisphere alone is a square that stands on its corner.
    return np.column_stack([u, v] if below.any() else [u + v, u - v])


def _by_columns(places: Floats) -> Ints:
    """Sort into √n columns of equal count, and each column from bottom to top."""
    count = len(places)
    column = np.empty(count, np.int64)
    column[np.argsort(places[:, 0], kind="stable")] = np.arange(count) * round(count**0.5) // count
    return np.lexsort((places[:, 1], column))
