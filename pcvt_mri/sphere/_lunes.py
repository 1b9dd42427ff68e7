"""Voronoi cells of points on one circle, which are lunes between the circle's poles."""

import math

import numpy as np

from pcvt_mri._core.arrays import Floats, Ints


def lune_borders(azimuths: Floats, resolution: float) -> tuple[Floats, Ints]:
    """The rising azimuths at which lunes begin, and the lune of each point, all in radians.

    Points nearer than `resolution` share a lune.
    """
    azimuths = azimuths % (2 * math.pi)
    order = np.argsort(azimuths, kind="stable")
    gaps = np.diff(azimuths[order], prepend=azimuths[order[-1]] - 2 * math.pi)
    begins = gaps >= resolution
    borders = (azimuths[order] - gaps / 2)[begins]
    lune = np.empty(len(order), int)
    lune[order] = (np.cumsum(begins) - 1) % len(borders)
    return borders, lune
