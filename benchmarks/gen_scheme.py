"""Designing three shells, beside MRtrix3's `gen_scheme`, which takes several minutes."""

import shutil
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.diffusion import (
    as_given,
    one_sided_energy,
    side_by_side,
    three_shells,
    timed_design,
)
from benchmarks.measure import Row, process, seconds
from pcvt_mri.diffusion import balance_signs, read_table
from pcvt_mri.sphere import upper_hemisphere


def rows(count: int = 30, larger: int = 90) -> Iterator[Row]:
    """`gen_scheme` designs `count`×3 with its defaults; we design that, and `larger`×3."""
    shells = three_shells(count)
    ours, time = timed_design(shells, b0=0)
    larger_time = timed_design(three_shells(larger), b0=18)[1]
    with tempfile.TemporaryDirectory() as folder:
        flags = [f"--shell={b}:{larger}" for b in shells] + ["--b0=18", "--output=dwi", "--force"]
        process_time = seconds(process(folder, sys.executable, "-m", "pcvt_mri", "dwi", *flags), 2)
        times = {
            f"{count}×3 designed": time,
            f"{larger}×3 designed": larger_time,
            f"{larger}×3 by `pcvt-mri dwi`, as a whole process": process_time,
        }
        if shutil.which("gen_scheme") is None:
            for what, mine in times.items():
                yield Row(what, f"{mine:.2f} s", "gen_scheme is not installed")
            return
        arguments = [number for shell in shells.items() for number in shell]
        peer_time = seconds(process(folder, "gen_scheme", 1, *arguments))
        theirs = read_table(Path(folder, "dw_scheme.txt"), format="mrtrix")

    peer = f"gen_scheme at {count}×3 {peer_time:.0f} s"
    for what, mine in times.items():
        ratio = f"{peer_time / mine:.0f}× faster"
        yield Row(what, f"{mine:.2f} s", peer, ratio, "100× faster", mine < peer_time / 100)
    yield from side_by_side(f"{count}×3", ours, "gen_scheme", theirs)

    # Its shells have been through dirflip. We choose signs for the same axes, from one half sphere.
    flipped = [shell.directions for shell in theirs.shells]
    upper = map(upper_hemisphere, flipped)
    mine = sum(one_sided_energy(balance_signs(as_given(axes)).bvecs) for axes in upper)
    other = sum(map(one_sided_energy, flipped))
    cells = f"{mine:.2f}", f"dirflip, by default, {other:.2f}", f"{mine / other:.4f}"
    yield Row("signs for its three shells: one-sided energy", *cells)
