"""Gridding: accuracy, speed beside SigPy, and memory."""

from collections.abc import Iterator

import numpy as np

from benchmarks.measure import Row, in_new_process, seconds, timed
from pcvt_mri import recon
from pcvt_mri.phantom import shepp_logan
from pcvt_mri.radial import nyquist_spokes
from pcvt_mri.schemes import PCVT

FOV = 0.256

# The data are in double precision, as simulated, which is the costlier case.
MEMORY_JOB = """
import time
from pcvt_mri import PCVT, recon
trajectory = PCVT({spokes}).trajectory(matrix={matrix}, fov=0.256)
data = recon.simulate_scan(trajectory).repeat({coils}, axis=0)
start = time.perf_counter()
recon.grid(data, trajectory)
print(time.perf_counter() - start)
"""


def error(found: np.ndarray, exact: np.ndarray) -> float:
    return float(np.linalg.norm(found - exact) / np.linalg.norm(exact))


def at_nyquist(matrix: int) -> Iterator[Row]:
    import sigpy

    trajectory = PCVT(nyquist_spokes(matrix)).trajectory(matrix=matrix, fov=FOV)
    size = f"{matrix}³, {trajectory.spokes:,} spokes"
    data = recon.simulate_scan(trajectory)[0].astype(np.complex64)
    image = recon.grid(data, trajectory)
    gap = error(image, shepp_logan(FOV).band_limited(matrix, FOV))
    what = f"`grid` against the band-limited phantom, {size}"
    yield Row(what, f"{gap:.2%}", target="1%", met=gap <= 0.01)

    # SigPy is given its weights ready-made and its kernels compiled; `grid` works out its weights.
    weighted = (data * trajectory.density_weights()).astype(np.complex64)
    coord = trajectory.sigpy_coord().astype(np.float32)
    sigpy.nufft_adjoint(weighted[:1], coord[:1], image.shape)
    theirs, peer = timed(lambda: sigpy.nufft_adjoint(weighted, coord, image.shape))
    ours = seconds(lambda: recon.grid(data, trajectory), repeats=3)
    exact = recon.grid(data, trajectory, tolerance=1e-9)
    our_error, peer_error = error(image, exact), error(theirs * matrix**1.5, exact)
    yield Row(
        f"`grid`, {size}",
        f"{ours:.2f} s, error {our_error:.1e}",
        f"`sigpy.nufft_adjoint` {peer:.1f} s, error {peer_error:.1e}",
        f"{peer / ours:.0f}×",
        "15×, no less accurate",
        peer >= 15 * ours and our_error <= peer_error,
    )


def memory(matrix: int, coils: int, spokes: int) -> Row:
    printed, mebibytes = in_new_process(
        MEMORY_JOB.format(matrix=matrix, coils=coils, spokes=spokes)
    )
    gigabytes = mebibytes * 2**20 / 1e9
    what = f"`grid`, {matrix}³, {coils} coils, {spokes:,} spokes: peak memory with the data"
    return Row(
        what, f"{gigabytes:.1f} GB, {float(printed):.0f} s", target="8 GB", met=gigabytes < 8
    )


def solvers(matrix: int, coils: int, spokes: int) -> Iterator[Row]:
    trajectory = PCVT(spokes).trajectory(matrix=matrix, fov=FOV)
    data = recon.simulate_scan(trajectory, coils=coils, snr=20)
    for solve in (recon.cg_sense, recon.l1_wavelet, recon.total_variation):
        took = seconds(lambda solve=solve: solve(data, trajectory))
        yield Row(
            f"`{solve.__name__}`, {matrix}³, {coils} coils, {spokes:,} spokes", f"{took:.1f} s"
        )


def rows() -> Iterator[Row]:
    yield from at_nyquist(64)
    yield from at_nyquist(128)
    yield memory(256, 8, 25_000)
    yield from solvers(64, 8, 1000)
