"""`pcvt-mri radial`: a trajectory, its files for other tools, and its Pulseq sequence."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from pcvt_mri.cli.options import Force
from pcvt_mri.cli.sequence_options import RadialSequenceOptions, with_sequence_options

if TYPE_CHECKING:
    from pcvt_mri.radial import Trajectory


def _option(metavar: str | None, text: str, *flags: str) -> Any:
    return typer.Option(*flags, metavar=metavar, help=text, show_default=False)


@with_sequence_options
def command(
    output: Annotated[
        str | None, _option("PREFIX", "Writes PREFIX.npz and any exports.", "--output", "-o")
    ] = None,
    matrix: Annotated[int | None, _option("N", "Voxels along each side.")] = None,
    fov_mm: Annotated[float | None, _option("MM", "Side of the field of view.")] = None,
    spokes: Annotated[
        int | None, _option("N", "Readouts to play. Default: the Nyquist count.")
    ] = None,
    undersampling: Annotated[
        float | None, _option("R", "Play the Nyquist count divided by R.")
    ] = None,
    scheme: Annotated[
        str | None, _option("NAME", "pcvt (default), or any that `directions --help` lists.")
    ] = None,
    directions: Annotated[
        Path | None, _option("FILE", "Axes of your own, in place of a scheme.")
    ] = None,
    readout: Annotated[
        str | None, _option("KIND", "diameter (default), center-out or bent.")
    ] = None,
    both_ends: Annotated[
        bool | None,
        _option(
            None,
            "One end of each axis leaves the other to Hermitian symmetry; the default if bent.",
            "--both-ends/--one-end",
        ),
    ] = None,
    oversampling: Annotated[float | None, _option("F", "Along the readout. Default: 2.")] = None,
    order: Annotated[
        str | None, _option("NAME", "given (default), smooth, interleaved, progressive or strided.")
    ] = None,
    interleaves: Annotated[
        int | None, _option("N", "How many; by itself it asks for the interleaved order.")
    ] = None,
    saved: Annotated[
        Path | None, _option("FILE", "Start from a saved .npz trajectory.", "--trajectory", "-t")
    ] = None,
    gradient_delay_us: Annotated[
        tuple[float, float, float] | None,
        _option("X Y Z", "How late each gradient is, for a saved trajectory of a sequence."),
    ] = None,
    formats: Annotated[
        list[str] | None,
        _option("F", "Also export for sigpy, bart, mri-nufft or ismrmrd. Repeatable.", "--format"),
    ] = None,
    figure: Annotated[
        Path | None, _option("FILE", "Draw spokes and order: .png, .svg or .pdf.", "--plot")
    ] = None,
    force: Force = False,
    *,
    sequence: RadialSequenceOptions,
) -> None:
    """Write a 3D radial trajectory and, on request, its Pulseq sequence.

    The sequence is a gradient echo, or UTE for a center-out readout. With it, every file holds
    the trajectory as played. No sequence has yet run on a scanner.

    \b
    Example:
      pcvt-mri radial --matrix 64 --fov-mm 256 --order progressive --format bart -o scan
      pcvt-mri radial --matrix 64 --fov-mm 256 --spokes 2000 --order smooth --seq gre.seq
    """
    from pcvt_mri import radial
    from pcvt_mri._core.files import check_writable, staged

    plan: dict[str, Any] = {
        "matrix": matrix,
        "fov_mm": fov_mm,
        "spokes": spokes,
        "undersampling": undersampling,
        "scheme": scheme,
        "directions": directions,
        "readout": readout,
        "both_ends": both_ends,
        "oversampling": oversampling,
        "order": order,
        "interleaves": interleaves,
    }
    if saved is not None:
        _refuse(plan, "is fixed by the trajectory file")
    if gradient_delay_us is not None and (saved is None or sequence.seq is not None):
        raise ValueError("--gradient-delay-us corrects a saved --trajectory, without --seq")
    sequence_files = sequence.files()
    prefix, exports = _exports(output, formats or [], sequence.seq, [*sequence_files, saved])
    if not (exports or sequence_files or figure or saved):
        raise ValueError("give -o PREFIX for a trajectory, or --seq FILE.seq for a sequence")
    if gradient_delay_us is not None and "npz" not in exports:
        raise ValueError(f"give -o PREFIX for the corrected trajectory, other than {saved}")
    files = [*radial.export_paths(prefix, exports), *([figure] if figure else [])]
    if figure is not None:
        from pcvt_mri.plot._canvas import figure_format, save_figure
        from pcvt_mri.plot.trajectory import plot_trajectory

        figure_format(figure)
    check_writable(*sequence_files, *files, overwrite=force)

    trajectory = _design(**plan) if saved is None else radial.load_trajectory(saved)
    if gradient_delay_us is not None:
        trajectory = trajectory.with_gradient_delays([us * 1e-6 for us in gradient_delay_us])
    scan = None if sequence.seq is None else sequence.scan(trajectory)
    trajectory = trajectory if scan is None else scan.trajectory
    report = [str(radial.describe_trajectory(trajectory))]
    with staged(*files, overwrite=force) as drafts:
        if exports:
            radial.export_trajectory(trajectory, drafts[0].with_name(prefix.name), exports)
        if figure is not None:
            save_figure(plot_trajectory(trajectory), drafts[-1])
        # Last, so that the other files are dropped if the sequence fails its checks.
        if scan is not None:
            report.append(str(sequence.write(scan, force=force)))
    print("\n\n".join(report))
    if sequence_files or files:
        print("Wrote", ", ".join(map(str, [*sequence_files, *files])))


def _refuse(options: dict[str, Any], reason: str) -> None:
    for name, value in options.items():
        if value is not None:
            flag = "one-end" if value is False else name.replace("_", "-")
            raise ValueError(f"--{flag} {reason}; leave it out")


def _exports(
    output: str | None, formats: list[str], seq: Path | None, taken: list[Path | None]
) -> tuple[Path, list[str]]:
    """The prefix, and the formats to write there; a .npz file that is `taken` is left alone."""
    from pcvt_mri.radial import export_paths

    if output is None and seq is None:
        if formats:
            raise ValueError("--format needs -o PREFIX")
        return Path("unused"), []
    if output is not None and output.lower().endswith(".seq"):
        raise ValueError(f"-o names a trajectory; for a sequence use --seq {output}")
    prefix = str(seq).removesuffix(".seq") if output is None else output.removesuffix(".npz")
    is_taken = export_paths(prefix, "npz")[0].resolve() in [p.resolve() for p in taken if p]
    return Path(prefix), [name for name in ["npz", *formats] if name != "npz" or not is_taken]


def _design(
    matrix: int | None,
    fov_mm: float | None,
    spokes: int | None,
    undersampling: float | None,
    scheme: str | None,
    directions: Path | None,
    **options: Any,
) -> "Trajectory":
    from pcvt_mri import radial
    from pcvt_mri._core.checks import positive_number

    if matrix is None or fov_mm is None:
        raise ValueError("give --matrix and --fov-mm, or a saved --trajectory")
    if positive_number(fov_mm, "--fov-mm") < 1:
        raise ValueError(f"--fov-mm {fov_mm:g} is under a millimetre; is it in metres?")
    options = {name: value for name, value in options.items() if value is not None}
    options |= {"matrix": matrix, "fov": fov_mm / 1000}
    if directions is None:
        from pcvt_mri.schemes import make_scheme

        count = radial.axes_needed(spokes=spokes, undersampling=undersampling, **options)
        return radial.make_trajectory(make_scheme(scheme or "pcvt", count), **options)

    from pcvt_mri.diffusion import read_directions

    counts = {"scheme": scheme, "spokes": spokes, "undersampling": undersampling}
    _refuse(counts, "is fixed by the file of directions")
    return radial.make_trajectory(read_directions(directions), **options)
