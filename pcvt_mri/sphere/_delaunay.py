"""The Delaunay triangulation of the 2n points ±axes, by inserting axes and flipping edges.

Its dual is the Voronoi tessellation under the pseudometric, since Eq. 4 rises with the angle to
the nearer end of an axis.
"""

import numpy as np

from pcvt_mri._core.arrays import Floats, Ints
from pcvt_mri._core.kernels import inline_kernel, kernel
from pcvt_mri.sphere._hilbert import spatial_order
from pcvt_mri.sphere._mesh import (
    Mesh,
    empty_mesh,
    face_each_other,
    flip,
    needs_flip,
    next_corner,
    previous_corner,
    set_triangle,
    split,
)
from pcvt_mri.sphere._vectors import Vector, dot, end_of_axis, minus, row, turn

# Axes nearer than this, in radians, count as one; axes this near to a plane count as in it.
RESOLUTION = 1e-6
AXES_BETWEEN_INTERRUPTS = 200_000


class TessellationError(ValueError):
    """Rounding error has left the cells in doubt."""


def spanning_axes(axes: Floats) -> tuple[int, ...]:
    """Indices of one, two or three axes, far apart, whose line, plane or space holds all."""
    # Sums of products, as BLAS might round differently with another thread count.
    second = int(np.argmin(np.abs(np.einsum("ij,j->i", axes, axes[0]))))
    normal = np.cross(axes[0], axes[second])
    sine = np.linalg.norm(normal)
    if sine < RESOLUTION:
        return (0,)
    heights = np.einsum("ij,j->i", axes, normal / sine)
    third = int(np.argmax(np.abs(heights)))
    if abs(heights[third]) < RESOLUTION:
        return (0, second)
    return (0, second, third) if heights[third] > 0 else (0, third, second)


@kernel
def _start_with_octahedron(mesh: Mesh, a: int, b: int, pole: int) -> None:
    """Four triangles around `pole`, and their antipodes, for right-handed axes."""
    waist = (2 * a, 2 * b, 2 * a + 1, 2 * b + 1)
    for side in range(4):
        set_triangle(mesh, 2 * side, 2 * pole, waist[side], waist[(side + 1) % 4])
        face_each_other(mesh, 6 * side + 1, 6 * ((side + 1) % 4) + 2)
        face_each_other(mesh, 6 * side, 6 * ((side + 2) % 4) + 3)


@inline_kernel
def _is_beyond_edge(mesh: Mesh, axes: Floats, corner: int, point: Vector) -> bool:
    right = end_of_axis(axes, mesh.end[next_corner(corner)])
    left = end_of_axis(axes, mesh.end[previous_corner(corner)])
    return turn(point, right, left) < 0


@inline_kernel
def _coincides(axes: Floats, end: int, point: Vector) -> bool:
    gap = minus(end_of_axis(axes, end), point)
    return dot(gap, gap) < RESOLUTION**2


@kernel
def locate(mesh: Mesh, axes: Floats, point: Vector, triangle: int) -> int:
    """Walk from `triangle` to the one that holds `point` or has it for a corner; −1 if lost."""
    entered = -1
    for _ in range(len(mesh.end)):
        leave = -1
        for corner in range(3 * triangle, 3 * triangle + 3):
            if _coincides(axes, mesh.end[corner], point):
                return triangle
            if leave < 0 and corner != entered and _is_beyond_edge(mesh, axes, corner, point):
                leave = corner
        if leave < 0:
            return triangle
        entered = mesh.opposite[leave]
        triangle = entered // 3
    return -1


@kernel
def _insert(
    mesh: Mesh, axes: Floats, order: Ints, original: Ints, triangles: int, pending: Ints
) -> int:
    """Add axes to a mesh of so many triangles; return how many it then has, or −1 if lost."""
    triangle = triangles - 1
    for axis in order:
        point = row(axes, axis)
        triangle = locate(mesh, axes, point, triangle)
        if triangle < 0:
            return -1
        for corner in range(3 * triangle, 3 * triangle + 3):
            if _coincides(axes, mesh.end[corner], point):
                original[axis] = mesh.end[corner] >> 1
        if original[axis] != axis:
            continue
        split(mesh, triangle, 2 * axis, triangles)
        pending[0], pending[1], pending[2] = 3 * triangle, 3 * triangles, 3 * triangles + 6
        triangles += 4
        waiting = 3
        while waiting > 0:
            waiting -= 1
            if needs_flip(mesh, axes, pending[waiting]):
                pending[waiting], pending[waiting + 1] = flip(mesh, pending[waiting])
                waiting += 2
    return triangles


def _coarse_to_fine(order: Ints) -> Ints:
    """Every 8ᵏ-th item first, so that each insertion flips few edges and walks a short way."""
    rounds = []
    while len(order) > 8:
        rounds.append(np.delete(order, np.s_[::8]))
        order = order[::8]
    return np.concatenate([order, *reversed(rounds)])


def triangulate(axes: Floats) -> tuple[Mesh, Ints]:
    """The mesh of (n, 3) axes that span space, and for each axis the one that stands for it.

    An axis stands for itself unless it repeats another, and is then left out of the mesh.
    """
    first = spanning_axes(axes)
    if len(first) < 3:
        raise TessellationError("axes in one plane have no triangulation")
    mesh = empty_mesh(len(axes))
    _start_with_octahedron(mesh, *first)
    order = _coarse_to_fine(spatial_order(axes))
    order = order[(order != first[0]) & (order != first[1]) & (order != first[2])]
    original = np.arange(len(axes))
    pending = np.empty(2 * len(axes) + 3, np.int64)
    triangles = 8
    for start in range(0, len(order), AXES_BETWEEN_INTERRUPTS):
        batch = order[start : start + AXES_BETWEEN_INTERRUPTS]
        triangles = _insert(mesh, axes, batch, original, triangles, pending)
        if triangles < 0:
            raise TessellationError("the axes are too nearly degenerate to triangulate")
    return Mesh(mesh.end[: 3 * triangles], mesh.opposite[: 3 * triangles], mesh.corner), original
