"""From a scheme's axes to spokes in played order."""

from typing import Any

import numpy as np

from pcvt_mri._core.arrays import Floats, unit_rows
from pcvt_mri._core.checks import as_directions
from pcvt_mri.radial._order import check_order, spoke_order
from pcvt_mri.radial._readouts import check_geometry, samples_both_ends
from pcvt_mri.radial._trajectory import Trajectory


def make_trajectory(
    directions: Any,
    *,
    matrix: int,
    fov: float,
    readout: str = "diameter",
    oversampling: float = 2,
    order: str | None = None,
    interleaves: int | None = None,
    both_ends: bool | None = None,
) -> Trajectory:
    """An ideal 3D radial trajectory along the n axes of a scheme.

    Samples are evenly spaced and sit in the middle of their steps, so with an even number of them
    k = 0 falls midway between two.

    Parameters
    ----------
    directions : (n, 3) unit vectors, or a scheme
    matrix, fov
        Voxels along each side of the image, and that side in metres.
    readout
        "diameter": n spokes straight through the centre.
        "center-out": 2n spokes from the centre, or n if not `both_ends`.
        "bent": each spoke comes in along one axis and leaves along a neighbouring one, so ⌈n/2⌉
        spokes sample one end of every axis, or n spokes sample `both_ends`.
    oversampling
        Samples per 1/fov along a spoke. Gridding needs 2.
    order, interleaves
        "given" (the scheme's own), "smooth", "interleaved" or "progressive": see `spoke_order`.
        The default is "given", or "interleaved" if `interleaves` is set.
    both_ends
        If False, one end of each axis is sampled and the other is left to Hermitian symmetry,
        which holds only for an object without phase. The default is False for the bent readout,
        whose purpose that is, and True otherwise.
    """
    axes = as_directions(directions)
    matrix, fov, oversampling = check_geometry(matrix, fov, oversampling)
    both_ends = samples_both_ends(readout, both_ends)
    order = check_order(order, interleaves)

    if readout == "bent":
        incoming, outgoing = _bent_pairs(axes, both_ends)
    elif readout == "center-out" and both_ends:
        incoming = outgoing = np.stack([axes, -axes], axis=1).reshape(-1, 3)
    else:
        incoming = outgoing = axes

    if order != "given":
        # A spoke through the centre may be played either way round. So may the only end of an
        # axis, but that stays where the scheme put it.
        reversible = readout == "diameter" or (readout == "bent" and not both_ends)
        middles = unit_rows(incoming + outgoing)
        played = spoke_order(middles, order, interleaves=interleaves, axes=reversible)
        incoming, outgoing = incoming[played], outgoing[played]
        if reversible:
            signs = _signs_for_short_steps(middles[played])
            incoming, outgoing = incoming * signs, outgoing * signs

    return Trajectory(
        directions=axes,
        spoke_directions=outgoing,
        incoming_directions=incoming,
        matrix=matrix,
        fov=fov,
        readout=readout,
        hermitian=not both_ends,
        oversampling=oversampling,
        order=order,
        interleaves=1 if interleaves is None else int(interleaves),
    )


def _signs_for_short_steps(directions: Floats) -> Floats:
    """(n, 1) signs that keep each direction within 90° of the one before."""
    turns = np.einsum("ij,ij->i", directions[:-1], directions[1:])
    return np.cumprod(np.concatenate([[1.0], np.where(turns < 0, -1.0, 1.0)]))[:, None]


def _bent_pairs(axes: Floats, both_ends: bool) -> tuple[Floats, Floats]:
    """Incoming and outgoing directions, from neighbours along a smooth path through the axes."""
    path = spoke_order(axes, "smooth")
    # An odd axis out is paired with itself, as a diameter.
    pairs = np.sort(np.append(path, path[-1:] if len(path) % 2 else path[:0]).reshape(-1, 2))
    first, second = pairs[np.argsort(pairs[:, 0])].T
    incoming, outgoing = axes[first], axes[second]
    outgoing = outgoing * np.where(np.einsum("ij,ij->i", incoming, outgoing) < 0, -1, 1)[:, None]
    if not both_ends:
        return incoming, outgoing
    # The mirror image of a spoke samples the other ends of its two axes.
    wanted = np.stack([np.ones(len(first), bool), first != second], axis=1)
    return (
        np.stack([incoming, -incoming], axis=1)[wanted],
        np.stack([outgoing, -outgoing], axis=1)[wanted],
    )
