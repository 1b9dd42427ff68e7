"""`pcvt-mri inspect`: the quality of a gradient table, and whether it matches its plan."""

import warnings
from pathlib import Path
from typing import Annotated

import typer

from pcvt_mri.cli import table_options as shared
from pcvt_mri.cli.options import Force

NO_MATCH_STATUS = 3


def command(
    file: Annotated[Path, typer.Argument(help="The table; for FSL, either file of the pair.")],
    file_format: Annotated[
        str | None,
        typer.Option(
            "--format", "--from", metavar="F", help=f"If it is unclear: {shared.READABLE}."
        ),
    ] = None,
    bmax: shared.Bmax = None,
    count: shared.Count = None,
    bvalues: shared.Bvalues = None,
    bval: shared.Bval = None,
    lengths: shared.Lengths = None,
    b0_threshold: shared.B0Threshold = None,
    shell_gap: shared.ShellGap = None,
    against: Annotated[
        Path | None,
        typer.Option(
            metavar="PLANNED",
            help="Compare with the planned table; the exit status is 3 if they do not match. "
            "--bmax, --count and --bvalues serve whichever file needs them.",
        ),
    ] = None,
    against_format: Annotated[
        str | None, typer.Option(metavar="F", help="The planned table's format, if it is unclear.")
    ] = None,
    tolerance_deg: Annotated[
        float, typer.Option(metavar="DEG", help="How far a direction may be from its plan.")
    ] = 2.0,
    as_json: shared.Json = False,
    figure: shared.FigurePath = None,
    force: Force = False,
) -> None:
    """Report a gradient table's shells, angles, conditioning and balance.

    \b
    Example:
      pcvt-mri inspect dwi.bvec
      pcvt-mri inspect scan.bvec --against dwi.dvs --bmax 3000
    """
    from pcvt_mri._core.files import check_writable
    from pcvt_mri.diffusion import inspect_table, match_tables, read_table
    from pcvt_mri.diffusion._reading import UnusedOptionWarning

    if against_format is not None and against is None:
        raise ValueError("--against-format needs --against")
    check_writable(*shared.check_figure(figure), overwrite=force)
    options = shared.reading_options(bmax, count, bvalues, lengths, b0_threshold, shell_gap)
    match = None
    with warnings.catch_warnings():
        if against is not None:
            warnings.simplefilter("ignore", UnusedOptionWarning)
        table = read_table(file, format=file_format, bval=bval, **options)
        if against is not None:
            planned = read_table(against, format=against_format, **options)
            match = match_tables(table, planned, tolerance_deg=tolerance_deg)
    report = inspect_table(table)
    if figure is not None:
        shared.draw(table, figure)

    if as_json:
        shared.print_json(report.as_dict() | ({"against": match.as_dict()} if match else {}))
    else:
        print(f"{report}\n\n{match}" if match else report)
        if figure is not None:
            print(f"Wrote {figure}")
    if match and not match.matches:
        raise typer.Exit(NO_MATCH_STATUS)
