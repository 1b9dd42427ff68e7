"""The modified electrostatic energy of axes (Eq. 3), and its gradient."""

import math

import numpy as np
from numpy.typing import ArrayLike

from pcvt_mri._core import progress
from pcvt_mri._core.arrays import Floats
from pcvt_mri._core.checks import as_directions
from pcvt_mri._core.kernels import in_threads, vector_kernel

PAIRS_BETWEEN_INTERRUPTS = 200_000_000
PAIRS_WORTH_A_THREAD = 200_000


@vector_kernel
def _pair_energies(x: Floats, y: Floats, z: Floats, a: float, b: float, c: float) -> float:
    """Σ 1/r + 1/√(4 − r²) from the axis (a, b, c) to the given ones."""
    total = 0.0
    for j in range(len(x)):
        near = math.sqrt((x[j] - a) ** 2 + (y[j] - b) ** 2 + (z[j] - c) ** 2)
        far = math.sqrt((x[j] + a) ** 2 + (y[j] + b) ** 2 + (z[j] + c) ** 2)
        total += (near + far) / (near * far)
    return total


@vector_kernel
def _row_energies(start: int, stop: int, offset: int, columns: Floats, sums: Floats) -> None:
    x, y, z = columns[0], columns[1], columns[2]
    for i in range(offset + start, offset + stop):
        sums[i] = _pair_energies(x[:i], y[:i], z[:i], x[i], y[i], z[i])


def electrostatic_energy(directions: ArrayLike) -> float:
    """Eq. 3: the Coulomb energy of unit charges at both ends of (n, 3) axes.

    It is infinite if two axes coincide. Time grows as n², and memory as n.
    """
    columns = np.ascontiguousarray(as_directions(directions).T)
    n = columns.shape[1]
    sums = np.empty(n)
    rows = max(1, PAIRS_BETWEEN_INTERRUPTS // n)
    with progress.task("Electrostatic energy") as report:
        for first in range(0, n, rows):
            grain = max(1, PAIRS_WORTH_A_THREAD // n)
            in_threads(_row_energies, min(rows, n - first), first, columns, sums, grain=grain)
            report(((first + rows) / n) ** 2)
    return n / 2 + 2 * math.fsum(sums)


@vector_kernel
def _push_apart(columns: Floats, forces: Floats, i: int) -> float:
    """Add the gradient of the pairs (i, j < i) to both axes' forces; return their energy."""
    a, b, c = columns[0, i], columns[1, i], columns[2, i]
    energy, along_x, along_y, along_z = 0.0, 0.0, 0.0, 0.0
    for j in range(i):
        x, y, z = columns[0, j], columns[1, j], columns[2, j]
        cosine = a * x + b * y + c * z
        near, far = math.sqrt(2 - 2 * cosine), math.sqrt(2 + 2 * cosine)
        both = 1 / (near * far)
        energy += (near + far) * both
        slope = 2 * ((far * both) ** 3 - (near * both) ** 3)
        along_x += slope * x
        along_y += slope * y
        along_z += slope * z
        forces[0, j] += slope * a
        forces[1, j] += slope * b
        forces[2, j] += slope * c
    forces[0, i], forces[1, i], forces[2, i] = along_x, along_y, along_z
    return energy


@vector_kernel
def energy_and_gradient(points: Floats, gradient: Floats) -> float:
    """Eq. 3 for flat (3n,) points. Fills in its gradient, which still has a radial part."""
    n = len(points) // 3
    columns, forces = np.empty((3, n)), np.empty((3, n))
    total = 0.0
    for i in range(n):
        for k in range(3):
            columns[k, i] = points[3 * i + k]
        total += _push_apart(columns, forces, i)
    for i in range(n):
        for k in range(3):
            gradient[3 * i + k] = forces[k, i]
    return n / 2 + 2 * total
