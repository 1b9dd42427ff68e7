"""`pcvt-mri dwi`: design a diffusion gradient table, and write it for any scanner."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from pcvt_mri.cli import table_options as shared
from pcvt_mri.cli.options import Force
from pcvt_mri.cli.sequence_options import DiffusionSequenceOptions, with_sequence_options

if TYPE_CHECKING:
    from pcvt_mri.diffusion import GradientTable


@with_sequence_options
def command(
    shell: Annotated[
        list[str],
        typer.Option(
            metavar="B:COUNT",
            help="A b-value in s/mm² and its number of directions; repeat for each shell. "
            "B:COUNT:SCHEME names its scheme, and B:FILE takes its directions from a file.",
        ),
    ],
    b0: Annotated[
        int | None,
        typer.Option(
            metavar="K",
            help="b=0 volumes in all. By default one for each table, none if extending.",
        ),
    ] = None,
    output: Annotated[
        str | None,
        typer.Option(
            "--output", "-o", metavar="PREFIX", help="Without it, only the report is printed."
        ),
    ] = None,
    formats: Annotated[
        list[str] | None,
        typer.Option(
            "--format", metavar="F", help=f"Repeat for each of: {shared.WRITABLE}. Default: fsl."
        ),
    ] = None,
    scheme: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="Use this scheme, such as pcvt, for every shell. By default a lone shell is "
            "electrostatic, and several are optimised together.",
        ),
    ] = None,
    objective: Annotated[
        str,
        typer.Option(metavar="NAME", help="What several shells favour: angles or conditioning."),
    ] = "angles",
    effort: Annotated[int, typer.Option(metavar="N", help="Multiplies the random starts.")] = 1,
    seed: Annotated[int, typer.Option(metavar="N", help="Another seed, another design.")] = 0,
    split: shared.Split = 1,
    extend: Annotated[
        Path | None,
        typer.Option(metavar="TABLE", help="Keep this table's volumes, and add the shells to it."),
    ] = None,
    input_format: shared.InputFormat = None,
    bmax: shared.Bmax = None,
    count: shared.Count = None,
    bvalues: shared.Bvalues = None,
    bval: shared.Bval = None,
    lengths: shared.Lengths = None,
    b0_threshold: shared.B0Threshold = None,
    shell_gap: shared.ShellGap = None,
    as_json: shared.Json = False,
    figure: shared.FigurePath = None,
    force: Force = False,
    *,
    sequence: DiffusionSequenceOptions,
) -> None:
    """Design a diffusion table that is even within and across shells, balanced and well ordered.

    \b
    Example:
      pcvt-mri dwi --shell 1000:30 --shell 2000:60 --b0 6 --format fsl --format siemens -o dwi
    """
    from pcvt_mri import diffusion
    from pcvt_mri._core.files import check_writable, staged
    from pcvt_mri.diffusion._joining import join_tables

    shells = shared.by_b_value(shell, "--shell")
    sequences = _sequences(sequence, split)
    played = [path for options in sequences for path in options.files()]
    files = _table_files(output, formats, split, played)
    outputs = [path for _, _, paths in files for path in paths] + shared.check_figure(figure)
    check_writable(*outputs, *played, overwrite=force)

    search: dict[str, Any] = {"objective": objective, "effort": effort, "seed": seed}
    reading = shared.reading_options(bmax, count, bvalues, lengths, b0_threshold, shell_gap)
    if extend is None:
        if reading or input_format or bval:
            flag = next(iter(reading), "from" if input_format else "bval").replace("_", "-")
            raise ValueError(f"--{flag} describes the table given to --extend, but there is none")
        wanted = {b: _shell(text, scheme) for b, text in shells.items()}
        sizes = [shell if isinstance(shell, int) else len(shell) for shell in wanted.values()]
        _check_length(sum(sizes) + (split if b0 is None else b0), split, files)
        parts = diffusion.design_parts(wanted, split, b0=b0, **search)
    else:
        if scheme is not None or split > 1:
            raise ValueError(
                "--extend keeps the old volumes as they are: drop --scheme and --split"
            )
        added = {b: shared.direction_count(text, "--shell") for b, text in shells.items()}
        old = diffusion.read_table(extend, format=input_format, bval=bval, **reading)
        _check_length(len(old) + sum(added.values()) + (b0 or 0), 1, files)
        parts = (diffusion.extend_table(old, added, b0=b0 or 0, **search),)
    table = join_tables(parts)

    messages = []
    with staged(*outputs, overwrite=force) as drafts:
        for part, name, paths in files:
            draft = drafts[outputs.index(paths[0])]
            notes = diffusion.write_table(parts[part], draft, format=name).notes
            messages.append(shared.describe_files(paths, notes))
        if figure is not None:
            shared.draw(table, drafts[-1])
            messages.append(f"Wrote {figure}")
        scans = sequence.scans(parts) if sequences else []
        for options, scan in zip(sequences, scans, strict=True):
            summary = options.write(scan, force=force)
            messages.append(shared.describe_files(summary.files, str(summary).splitlines()))
    _print_reports(table, parts, messages or ["Nothing was written; give -o PREFIX."], as_json)


def _sequences(sequence: DiffusionSequenceOptions, split: int) -> list[DiffusionSequenceOptions]:
    """The options of each part's sequence; none without --seq."""
    if not sequence.files() or sequence.seq is None:
        return []
    return [replace(sequence, seq=path) for path in shared.part_paths(sequence.seq, split)]


def _table_files(
    output: str | None, formats: list[str] | None, split: int, played: list[Path]
) -> list[tuple[int, str, tuple[Path, ...]]]:
    """The part, format and files of each table to write."""
    from pcvt_mri.diffusion._writing import prefix_and_format, table_paths

    if output is None:
        shared.part_paths(Path("dwi"), split)
        if formats:
            raise ValueError("--format needs -o PREFIX")
        return []
    prefix, implied = prefix_and_format(output)
    names = [name.strip() for given in formats or [] for name in given.split(",")]
    if implied or not names:
        names.append(implied or "fsl")
    taken = {path.resolve() for path in played}
    files = []
    for part in range(len(shared.part_paths(prefix, split))):
        for name in dict.fromkeys(names):
            paths = table_paths(f"{prefix}_part{part + 1}" if split > 1 else output, name)
            # A sequence writes its own .bvec and .bval, as played.
            if paths[0].resolve() not in taken:
                files.append((part, name, paths))
    return files


def _check_length(volumes: int, split: int, files: list[tuple[int, str, tuple[Path, ...]]]) -> None:
    """A long design takes a while, so a format that cannot hold it refuses first."""
    from pcvt_mri.diffusion._writing import check_length

    for _, name, _ in files:
        check_length(-(-volumes // split), name)


def _shell(text: str, scheme: str | None) -> Any:
    """A count, a scheme or directions, from COUNT, COUNT:SCHEME or FILE."""
    from pcvt_mri.diffusion import read_directions
    from pcvt_mri.diffusion._table import check_volume_count

    first, _, named = text.partition(":")
    if not first.isdecimal():
        if not Path(text).exists():
            raise ValueError(f"--shell needs a whole number of directions or a file, not {text!r}")
        return read_directions(text)
    check_volume_count(int(first))
    if not (name := named or scheme):
        return int(first)
    from pcvt_mri.schemes import make_scheme

    return make_scheme(name, int(first))


def _print_reports(
    table: "GradientTable", parts: tuple["GradientTable", ...], messages: list[str], as_json: bool
) -> None:
    from pcvt_mri._core.progress import note
    from pcvt_mri.diffusion import inspect_table

    whole = inspect_table(table)
    each = [inspect_table(part) for part in parts] if len(parts) > 1 else []
    if as_json:
        shared.print_json(
            whole.as_dict() | ({"parts": [r.as_dict() for r in each]} if each else {})
        )
        note("\n".join(messages))
    else:
        texts = [f"Part {number}: {report}" for number, report in enumerate(each, 1)]
        print(whole, *texts, "\n".join(messages).strip(), sep="\n\n")
