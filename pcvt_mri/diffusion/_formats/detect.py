"""Telling a file's format from its name and contents, or asking."""

import numpy as np

from pcvt_mri._core.arrays import Floats
from pcvt_mri.diffusion._formats import camino, common, fsl, ge, siemens
from pcvt_mri.diffusion._formats.common import Request
from pcvt_mri.diffusion._formats.numbers import as_array, read_rows
from pcvt_mri.diffusion._formats.registry import format_of_name
from pcvt_mri.diffusion._formats.source import Source, option

_FORMAT_OPTION = "--format (--from in convert and dwi, format= in Python)"
_MOST_NUMBERED = 20


def detect(source: Source, request: Request) -> str:
    """The name of the format to read `source` with."""
    if any(siemens.SET_HEADER.match(line.text) for line in source.lines):
        return "siemens"
    if any(camino.VERSION_LINE.match(line.text) for line in source.lines[:10]):
        return "camino"
    if any(ge.THRESHOLD_LINE.match(line.text) for line in source.lines[:10]):
        return "ge"
    named = format_of_name(source.path)
    # Other programs use .dat and .txt too, so only these names are taken at their word.
    if named in ("fsl", "mrtrix", "siemens"):
        return named
    _, rows = read_rows(source, source.lines)
    widths = [len(row.fields) for row in rows[:2]]
    if widths == [1, 3]:
        return "ge"
    values = as_array(source, rows)
    lines, columns = values.shape
    if columns in (4, 5) and (lines > 3 or not _paired(source, request)):
        return _with_b_column(source, values, named, rows[0].line)
    if _paired(source, request):
        return "fsl"
    if columns == 2 or (columns == 3 and _mostly_unit(values)):
        return "mrtrix-directions"
    raise source.error(_unclear(values), rows[0].line)


def _paired(source: Source, request: Request) -> bool:
    return request.bval is not None or fsl.pair(source.path) is not None


def _mostly_unit(vectors: Floats) -> bool:
    """A few bad rows do not hide the format; its reader will name their lines."""
    given = vectors[~common.is_blank(vectors)]
    return bool(common.is_unit(given).sum() >= 0.9 * len(given) - (len(given) > 3))


def _with_b_column(source: Source, values: Floats, named: str | None, line: int) -> str:
    first, fourth = values[:, 0], values[:, 3]
    b_last = _mostly_unit(values[:, :3]) and not (fourth < 0).sum() > 1
    b_first = values.shape[1] == 4 and _mostly_unit(values[:, 1:]) and not (first < 0).sum() > 1
    if values.shape[1] == 5:
        # MRtrix's fifth column numbers the phase-encoding directions.
        b_last = b_last and bool(np.isin(values[:, 4], range(_MOST_NUMBERED + 1)).all())
    if b_last and (not b_first or not values.any()):
        # Philips's layout is MRtrix's. Without a sign of MRtrix, no frame is assumed.
        by_mrtrix = values.shape[1] == 5 or "# command_history" in source.text
        return named if named == "camino" else "mrtrix" if by_mrtrix else "philips"
    if b_first and not b_last:
        numbered = (first == np.round(first)).all() and first.max() <= _MOST_NUMBERED
        return "caruyer" if numbered and named != "dsistudio" else "dsistudio"
    raise source.error(
        "cannot tell which columns hold unit vectors. Choose mrtrix, philips or camino (x y z b), "
        f"dsistudio (b x y z) or caruyer (shell x y z) with {_FORMAT_OPTION}",
        line,
    )


def _unclear(values: Floats) -> str:
    lines, columns = values.shape
    if columns == 3:
        lengths = np.nan_to_num(np.linalg.norm(values, axis=1))
        return (
            f"three columns, but not unit vectors: the longest is {lengths.max():.6g}. "
            f"If each row is a direction times its b-value, choose b-times-g with {_FORMAT_OPTION}"
        )
    if lines == 3:
        return f"these look like FSL's vectors; give the b-values' file with {option('bval')}"
    if 1 in (lines, columns):
        return (
            "these look like b-values alone. Name the vectors' file instead, "
            f"and give this one with {option('bval')}"
        )
    return f"{lines} lines of {columns} numbers fit no gradient table format"
