"""BART's arrays: complex64 values in a .cfl file, and their dimensions in a .hdr file."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from pcvt_mri._core.arrays import Complexes
from pcvt_mri._core.files import PathLike, staged
from pcvt_mri._core.text import read_text

DIMENSIONS = 16


def cfl_paths(path: PathLike) -> tuple[Path, Path]:
    """The .cfl and .hdr files, from the name of either or from BART's name without a suffix."""
    name = Path(path)
    if name.suffix in (".CFL", ".HDR"):
        return name.with_suffix(".CFL"), name.with_suffix(".HDR")
    stem = name.with_suffix("") if name.suffix in (".cfl", ".hdr") else name
    return Path(f"{stem}.cfl"), Path(f"{stem}.hdr")


def read_cfl(path: PathLike) -> Complexes:
    """Any BART array, indexed in BART's order, without its trailing dimensions of size 1.

    For raw data as (coils, spokes, samples), use `read_data`.
    """
    values, header = cfl_paths(path)
    shape = _read_dimensions(header)
    found, wanted = values.stat().st_size, 8 * math.prod(shape)
    if found != wanted:
        raise ValueError(
            f"{values} has {found:,} bytes, but the dimensions {shape} in {header.name} "
            f"need {wanted:,}"
        )
    return np.fromfile(values, "<c8").reshape(shape, order="F")


def _read_dimensions(header: Path) -> tuple[int, ...]:
    # Only digits matter, and the command that BART records may be in any encoding.
    text = read_text(header, fallback="latin-1")
    lines = [(number, line.strip()) for number, line in enumerate(text.split("\n"), 1)]
    lines = [(number, line) for number, line in lines if line]
    titles = [i for i, (_, line) in enumerate(lines) if line.lstrip("# \t").lower() == "dimensions"]
    after = [(number, line) for number, line in lines[sum(titles[:1]) :] if line[0] != "#"]
    if len(titles) != 1 or not after:
        raise ValueError(
            f"{header} is not a BART header: it needs one '# Dimensions' line, then the sizes"
        )
    number, line = after[0]
    words = line.partition("#")[0].split()
    if not all(word.isascii() and word.isdigit() and int(word) > 0 for word in words):
        raise ValueError(
            f"{header}, line {number}: sizes must be whole numbers above zero with spaces "
            f"between them, not {line[:60]!r}"
        )
    shape = [int(word) for word in words]
    while len(shape) > 1 and shape[-1] == 1:
        shape.pop()
    return tuple(shape)


def write_cfl(path: PathLike, array: Any) -> None:
    """Write an array, indexed in BART's order, as a .cfl and .hdr pair.

    Raw data of shape (coils, spokes, samples) is `data.T[None]` in that order.
    """
    values = np.asarray(array)
    if values.dtype.kind not in "cfiub" or values.size == 0 or values.ndim > DIMENSIONS:
        raise ValueError(
            f"a .cfl file holds numbers in up to {DIMENSIONS} dimensions, "
            f"not {values.dtype} of shape {values.shape}"
        )
    sizes = " ".join(map(str, values.shape + (1,) * (DIMENSIONS - values.ndim)))
    with staged(*cfl_paths(path)) as (draft, header):
        np.ascontiguousarray(values.T, "<c8").tofile(draft)
        header.write_bytes(f"# Dimensions\n{sizes}\n".encode())
