"""`pcvt-mri compare`: the artifacts of sampling schemes on the phantom."""

from pathlib import Path
from typing import Annotated, Any

import typer

from pcvt_mri.cli.options import Force

DEFAULT_SCHEMES = ("pcvt", "wong-roos", "generalized-spiral", "phyllotaxis", "golden-means")
DEFAULT_SPOKES = (500, 1000, 2000, 4000)


def _repeatable(flag: str, metavar: str, text: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=text)


def command(
    schemes: Annotated[
        list[str] | None,
        _repeatable(
            "--scheme",
            "NAME",
            f"A scheme, tried in each of its forms. Default: {', '.join(DEFAULT_SCHEMES)}.",
        ),
    ] = None,
    spokes: Annotated[
        list[int] | None,
        _repeatable(
            "--spokes", "N", f"A number of axes. Default: {', '.join(map(str, DEFAULT_SPOKES))}."
        ),
    ] = None,
    own_files: Annotated[
        list[Path] | None,
        _repeatable(
            "--directions",
            "FILE",
            "Your own axes, as `x y z` rows or .npy. Their count becomes the default of --spokes.",
        ),
    ] = None,
    matrices: Annotated[
        list[int] | None, _repeatable("--matrix", "N", "Voxels along each side. Default: 64.")
    ] = None,
    weightings: Annotated[
        list[str] | None, _repeatable("--weighting", "NAME", "voronoi or equal. Default: both.")
    ] = None,
    slices: Annotated[
        list[float] | None,
        _repeatable("--slice", "Z", "A slice to draw, from -1 to 1 along z. Default: -0.25."),
    ] = None,
    paper: Annotated[
        bool, typer.Option("--paper", help="Reproduce the paper's Figure 5, at 128³ and 256³.")
    ] = False,
    prefix: Annotated[
        str | None,
        typer.Option(
            "--output",
            "-o",
            metavar="PREFIX",
            help="Write PREFIX.csv, PREFIX.png, PREFIX-errors.png and PREFIX-psf.png.",
        ),
    ] = None,
    force: Force = False,
) -> None:
    """Compare the artifacts of schemes on the phantom.

    Prints each scheme's error against exact angular quadrature. Repeat --scheme, --spokes,
    --directions, --matrix, --weighting or --slice to give several.

    \b
    Example:
      pcvt-mri compare --scheme pcvt --scheme wong-roos --spokes 1000 --spokes 4000 -o study
    """
    from pcvt_mri import comparison
    from pcvt_mri._core.files import check_writable

    if paper and (schemes or spokes or own_files or weightings or slices):
        raise ValueError("--paper fixes the schemes, spokes, weightings and slices; leave them out")
    if prefix is not None:
        from pcvt_mri.plot.comparison import comparison_paths

        check_writable(*comparison_paths(prefix), overwrite=force)

    given = {"matrix": matrices, "weighting": weightings, "slices": slices}
    options: dict[str, Any] = {name: values for name, values in given.items() if values}
    if paper:
        found = comparison.paper_figure(**options)
    else:
        own = _read_own(own_files or [])
        counts = spokes or sorted({len(axes) for axes in own.values()}) or DEFAULT_SPOKES
        found = comparison.compare([own, *(schemes or DEFAULT_SCHEMES)], counts, **options)
    print(found)

    if prefix is not None:
        from pcvt_mri.plot.comparison import save_comparison

        print("Wrote", ", ".join(map(str, save_comparison(found, prefix))))


def _read_own(paths: list[Path]) -> dict[str, Any]:
    if not paths:
        return {}
    from pcvt_mri.diffusion import read_directions

    return {str(path): read_directions(path) for path in paths}
