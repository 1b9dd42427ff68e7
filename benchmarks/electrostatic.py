"""`Electrostatic` beside MRtrix3's `dirgen`, each with its defaults and all threads."""

import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.measure import Row, seconds
from pcvt_mri import Custom, Electrostatic


def against_dirgen(n: int) -> Row:
    energy = Electrostatic(n).quality.energy
    ours = seconds(lambda: Electrostatic(n), 3)
    what, cell = f"{n} axes", f"{ours:.2f} s, energy {energy:.3f}"
    if shutil.which("dirgen") is None:
        return Row(what, cell, "dirgen is not installed")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "directions.txt")
        command = ["dirgen", str(n), str(path), "-cartesian", "-quiet"]
        peer = seconds(lambda: subprocess.run(command, check=True))
        theirs = Custom(np.loadtxt(path)).quality.energy
    peer_cell = f"dirgen {peer:.1f} s, energy {theirs:.3f}"
    return Row(what, cell, peer_cell, f"{peer / ours:.0f}× faster", "10× faster", peer >= 10 * ours)


def rows() -> Iterator[Row]:
    yield from map(against_dirgen, (128, 256))
