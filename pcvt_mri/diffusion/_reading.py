"""Reading a table in any format."""

import re
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from pcvt_mri._core.arrays import Floats
from pcvt_mri._core.checks import finite_number, one_of, positive_number, whole_number
from pcvt_mri._core.files import PathLike
from pcvt_mri.diffusion._formats import common
from pcvt_mri.diffusion._formats.common import Request, TableWarning, Volumes
from pcvt_mri.diffusion._formats.detect import detect
from pcvt_mri.diffusion._formats.registry import Format, format_named
from pcvt_mri.diffusion._formats.source import MAX_VOLUMES, load, option
from pcvt_mri.diffusion._table import B0_THRESHOLD, GradientTable


class UnusedOptionWarning(TableWarning):
    """An option of `read_table` contradicts a file that does not need it."""


def read_table(
    path: PathLike,
    *,
    format: str | None = None,
    bmax: float | None = None,
    count: int | None = None,
    bvalues: Sequence[float] | None = None,
    bval: PathLike | None = None,
    lengths: str | None = None,
    b0_threshold: float = B0_THRESHOLD,
    shell_gap: float | None = None,
) -> GradientTable:
    """Read a gradient table of at most 16 MiB and 100,000 volumes. No axis is flipped or swapped.

    Parameters
    ----------
    path
        The file. For FSL: either of the pair, their prefix, or the NIfTI image beside them.
    format
        One of `table_formats()`. By default the name and contents tell, or an error asks.
    bmax
        The b-value entered at the console (Siemens, GE), or that of a direction file, in s/mm².
    count
        Which set of a Siemens or GE file to read, by its number of directions.
    bvalues
        The b-value of each of Caruyer's shells, by rising shell number.
    bval
        The b-values' file, if it is not named like the vectors' file.
    lengths
        What vectors that are not of length 1 mean, in a format with its own b-values:
        "scale-b" multiplies b by the squared length, and "ignore" keeps b.
    b0_threshold, shell_gap
        As for `GradientTable`.

    Raises
    ------
    ValueError
        With the file and line at fault, or the option that is needed.
    """
    request = Request(
        bmax=None if bmax is None else positive_number(bmax, "bmax"),
        count=None if count is None else whole_number(count, "count"),
        bvalues=None if bvalues is None else _positive_numbers(bvalues),
        bval=None if bval is None else Path(bval),
        lengths=None if lengths is None else one_of(lengths, "lengths", ("scale-b", "ignore")),
        b0_threshold=finite_number(b0_threshold, "b0_threshold"),
    )
    source = load(_located(Path(path)))
    known = format_named(detect(source, request) if format is None else format)
    bvals, bvecs = _checked(known.read(source, request), request)
    _warn_of_unused(source.path, known, request, bvals)
    return GradientTable(
        bvals, bvecs, frame=known.frame, b0_threshold=b0_threshold, shell_gap=shell_gap
    )


def _positive_numbers(bvalues: Sequence[float]) -> tuple[float, ...]:
    if isinstance(bvalues, str | dict) or not np.iterable(bvalues):
        raise ValueError(f"bvalues must be a list of numbers, not {bvalues!r}")
    return tuple(positive_number(b, "each of bvalues") for b in bvalues)


def _located(path: Path) -> Path:
    """The .bvec file that a prefix or an image stands for, or else the path itself."""
    prefix = re.sub(r"\.nii(\.gz)?$", "", str(path))
    beside = Path(f"{prefix}.bvec")
    if prefix != str(path) and not beside.exists():
        raise ValueError(f"{path} is an image's name, and there is no {beside.name} beside it")
    return beside if (prefix != str(path) or not path.is_file()) and beside.exists() else path


def _checked(found: Volumes, request: Request) -> tuple[Floats, Floats]:
    """Clean b-values and vectors, or an error that names the line."""
    if len(found.bvals) > MAX_VOLUMES:
        raise found.source.error(f"{len(found.bvals):,} volumes; the limit is {MAX_VOLUMES:,}")
    blank = common.is_blank(found.vectors)
    vectors = np.where(blank[:, None], 0.0, found.vectors)
    bvals = np.where(blank & np.isnan(found.bvals), 0.0, found.bvals)

    def refuse(wrong: np.ndarray, reason: str) -> None:
        for volume in np.flatnonzero(wrong)[:1]:
            vector = " ".join(f"{component:g}" for component in found.vectors[volume])
            raise found.source.error(
                f"volume {volume} (counting from 0) has b={found.bvals[volume]:g} and the vector "
                f"{vector}: {reason}",
                found.lines[volume],
            )

    refuse(~(bvals >= 0), "b must be zero or more")
    refuse(np.asarray(np.isnan(vectors).any(axis=1)), "a component is not a number")
    if request.lengths == "scale-b":
        bvals = bvals * (vectors**2).sum(axis=1)
    weighted = bvals > request.b0_threshold
    refuse(
        blank & weighted,
        "a weighted volume needs a direction. Remove derived (trace) volumes, "
        f"or raise {option('b0_threshold')} if it is a b=0 volume",
    )
    if request.lengths is None:
        refuse(
            weighted & ~common.is_unit(vectors),
            f"its length is not 1. If that is meant, choose scale-b (b times the squared length) "
            f"or ignore with {option('lengths')}",
        )
    return bvals, common.unit_or_zero(vectors)


def _warn_of_unused(path: Path, known: Format, request: Request, bvals: Floats) -> None:
    contradicts = {
        "bmax": request.bmax is not None and abs(request.bmax - bvals.max()) > 0.02 * request.bmax,
        "count": request.count not in (None, len(bvals)),
        "bvalues": request.bvalues is not None,
        "bval": request.bval is not None,
    }
    for name in contradicts:
        if contradicts[name] and name not in known.options:
            warnings.warn(
                f"{option(name)} is ignored: {path} gives its own {len(bvals)} volumes, "
                f"with b up to {bvals.max():g}",
                UnusedOptionWarning,
                stacklevel=3,
            )
