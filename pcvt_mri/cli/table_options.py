"""Options and output that the commands for gradient tables share."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from pcvt_mri.diffusion import GradientTable

WRITABLE = "fsl, mrtrix, siemens, ge, philips, camino, dsistudio, mrtrix-directions"
READABLE = f"{WRITABLE}, caruyer, b-times-g"

Bmax = Annotated[
    float | None,
    typer.Option(
        metavar="B",
        help="For a Siemens or GE file, the b-value entered at the console; for a direction "
        "file, its b-value. In s/mm².",
    ),
]
Count = Annotated[
    int | None,
    typer.Option(metavar="N", help="Which set of a Siemens or GE file, by its directions."),
]
Bvalues = Annotated[
    str | None,
    typer.Option(metavar="B,B,...", help="For Caruyer's samples, the b-value of each shell."),
]
Bval = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="The b-values' file, if it is not named like the vectors'."),
]
Lengths = Annotated[
    str | None,
    typer.Option(
        metavar="RULE",
        help="For vectors that are not of length 1: scale-b (by the squared length) or ignore.",
    ),
]
B0Threshold = Annotated[
    float | None,
    typer.Option(metavar="B", help="Volumes with b up to this count as b=0. Default: 50."),
]
ShellGap = Annotated[
    float | None,
    typer.Option(metavar="B", help="b-values further apart than this are different shells."),
]
InputFormat = Annotated[
    str | None,
    typer.Option("--from", metavar="F", help=f"The format read, if it is unclear: {READABLE}."),
]
Split = Annotated[
    int,
    typer.Option(metavar="N", help="Write N equally even tables, named ..._part1 and so on."),
]
Json = Annotated[bool, typer.Option("--json", help="Print the report as JSON.")]
FigurePath = Annotated[
    Path | None, typer.Option("--figure", metavar="FILE", help="Draw it, as .png, .svg or .pdf.")
]


def reading_options(
    bmax: float | None,
    count: int | None,
    bvalues: str | None,
    lengths: str | None,
    b0_threshold: float | None,
    shell_gap: float | None,
) -> dict[str, Any]:
    """Those of the flags that were given, as keywords of `read_table`."""
    options = {
        "bmax": bmax,
        "count": count,
        "bvalues": _number_list(bvalues, "--bvalues"),
        "lengths": lengths,
        "b0_threshold": b0_threshold,
        "shell_gap": shell_gap,
    }
    return {name: value for name, value in options.items() if value is not None}


def _number_list(text: str | None, flag: str) -> list[float] | None:
    """The numbers in "1000,2000"."""
    try:
        return None if text is None else [float(part) for part in text.replace(",", " ").split()]
    except ValueError:
        raise ValueError(f"{flag} must be numbers such as 1000,2000; not {text!r}") from None


def by_b_value(specifications: Sequence[str], flag: str) -> dict[float, str]:
    """{1000.0: "60"} from ["1000:60"]."""
    shells: dict[float, str] = {}
    for specification in specifications:
        first, _, rest = specification.partition(":")
        try:
            b = float(first)
        except ValueError:
            b = math.nan
        if not rest or not math.isfinite(b):
            raise ValueError(f"{flag} must be B:COUNT, such as 1000:60; not {specification!r}")
        if b <= 0:
            raise ValueError(
                f"{flag} {specification}: b must be above zero; --b0 counts the b=0 volumes"
            )
        if b in shells:
            raise ValueError(f"{flag} names b={b:g} twice")
        shells[b] = rest.strip()
    return shells


def direction_count(text: str, flag: str) -> int:
    """The COUNT of B:COUNT."""
    if not text.isdecimal():
        raise ValueError(f"{flag} needs a whole number of directions, not {text!r}")
    return int(text)


def part_paths(path: Path, parts: int) -> list[Path]:
    """dwi_part1.b, dwi_part2.b, ... for dwi.b; or the path itself if there is one part."""
    from pcvt_mri._core.checks import whole_number

    if whole_number(parts, "--split", high=1000) == 1:
        return [path]
    return [path.with_stem(f"{path.stem}_part{part + 1}") for part in range(parts)]


def check_figure(path: Path | None) -> list[Path]:
    """The figure's file, if one is wanted and its name is of a known kind."""
    if path is None:
        return []
    from pcvt_mri.plot._canvas import figure_format

    figure_format(path)
    return [path]


def draw(table: "GradientTable", path: Path) -> None:
    """Save a table's figure."""
    from pcvt_mri.plot._canvas import save_figure
    from pcvt_mri.plot.shells import plot_table

    save_figure(plot_table(table), path)


def describe_files(paths: Sequence[Path], notes: Sequence[str]) -> str:
    """What was written, with the notes for its user indented below."""
    return "\n".join([f"Wrote {', '.join(map(str, paths))}", *(f"  {note}" for note in notes)])


def print_json(data: Any) -> None:
    """Print strict JSON."""
    import json

    print(json.dumps(data, indent=2, allow_nan=False))
