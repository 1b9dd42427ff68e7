"""`pcvt-mri recon`: from raw data, or a simulated scan, to NIfTI."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from pcvt_mri.cli.options import Force

if TYPE_CHECKING:
    from pcvt_mri.radial import Trajectory
    from pcvt_mri.recon import Reconstruction

Triple = tuple[float, float, float] | None


def _option(metavar: str, text: str, *flags: str) -> Any:
    return typer.Option(*flags, metavar=metavar, help=text)


def command(
    output: Annotated[Path, _option("FILE", "The image, .nii or .nii.gz.", "--output", "-o")],
    data_file: Annotated[
        Path | None,
        typer.Argument(
            metavar="DATA",
            help="Raw data: .npy (coils, spokes, samples), BART's .cfl, or ISMRMRD .h5 or .mrd.",
        ),
    ] = None,
    trajectory_file: Annotated[
        Path | None, _option("FILE", "The .npz file saved with the scan.", "--trajectory", "-t")
    ] = None,
    method: Annotated[
        str, _option("NAME", "grid, cg-sense, l1-wavelet or total-variation.")
    ] = "grid",
    regularization: Annotated[
        float | None, _option("R", "Weight of the penalty, relative to the image's brightness.")
    ] = None,
    iterations: Annotated[int | None, _option("N", "Steps of an iterative method.")] = None,
    maps_file: Annotated[
        Path | None,
        _option("FILE", "Coil maps, .npy or .cfl. Default: estimated when needed.", "--maps"),
    ] = None,
    shift_mm: Annotated[
        Triple, _option("X Y Z", "Where the image's centre lies, along the gradient axes.")
    ] = None,
    gradient_delay_us: Annotated[Triple, _option("X Y Z", "How late each gradient is.")] = None,
    interrupted: Annotated[
        bool, typer.Option("--interrupted", help="Accept data with missing or zero spokes.")
    ] = False,
    keep_phase: Annotated[
        bool, typer.Option("--complex", help="Write complex values, not the magnitude.")
    ] = False,
    figure: Annotated[
        Path | None, _option("FILE", "Draw three slices: .png, .svg or .pdf.", "--plot")
    ] = None,
    simulate: Annotated[
        bool, typer.Option("--simulate", help="Scan the Shepp-Logan phantom, in place of DATA.")
    ] = False,
    scheme: Annotated[
        str | None, _option("NAME", "To simulate with no trajectory file. Default: pcvt.")
    ] = None,
    spokes: Annotated[
        int | None, _option("N", "Its diameters. Default: the Nyquist count.")
    ] = None,
    matrix: Annotated[int | None, _option("N", "Its voxels along a side. Default: 64.")] = None,
    fov_mm: Annotated[float | None, _option("MM", "Its field of view. Default: 256.")] = None,
    coils: Annotated[int | None, _option("N", "Simulated coils. Default: 1.")] = None,
    snr: Annotated[
        float | None, _option("RATIO", "Simulated signal to noise. Default: no noise.")
    ] = None,
    seed: Annotated[int | None, _option("N", "Seed of the noise. Default: 0.")] = None,
    force: Force = False,
) -> None:
    """Reconstruct radial data, or a simulated scan, to NIfTI.

    Coils are combined, and each echo becomes one volume.

    \b
    Example:
      pcvt-mri recon --simulate --spokes 2000 --matrix 64 -o phantom.nii.gz --plot phantom.png
      pcvt-mri recon raw.h5 --trajectory gre.npz --method cg-sense -o head.nii.gz
    """
    from pcvt_mri import radial, recon
    from pcvt_mri._core.checks import whole_number
    from pcvt_mri._core.files import check_writable, staged
    from pcvt_mri.phantom._coils import MAX_COILS
    from pcvt_mri.recon._inputs import as_shift
    from pcvt_mri.recon._methods import check_method, require_method_memory
    from pcvt_mri.recon._result import check_nifti_name

    plan = _given(scheme=scheme, spokes=spokes, matrix=matrix, fov_mm=fov_mm)
    scan = _given(coils=coils, snr=snr, seed=seed)
    if simulate == (data_file is not None):
        raise ValueError("give either a file of raw data or --simulate")
    if not simulate and trajectory_file is None:
        raise ValueError("give --trajectory, the .npz file that was saved with the scan")
    _refuse(plan if trajectory_file else {}, "is fixed by the trajectory file")
    _refuse({"interrupted": True} if simulate and interrupted else {}, "needs raw data")
    _refuse({} if simulate else scan, "needs --simulate")
    check_method(method, regularization, iterations)
    shift = as_shift(shift_mm and [millimetres / 1000 for millimetres in shift_mm])
    check_nifti_name(output)
    outputs = [output] if figure is None else [output, figure]
    if figure is not None:
        from pcvt_mri.plot._canvas import figure_format, save_figure
        from pcvt_mri.plot.images import plot_slices

        figure_format(figure)
    check_writable(*outputs, overwrite=force)

    maps: Any = None if maps_file is None else recon.load_maps(maps_file)

    def require_room(size: Any) -> None:
        count = whole_number(1 if coils is None else coils, "--coils", 1, MAX_COILS)
        maps_held = 2 * (keep_phase or method != "grid")
        require_method_memory(method, size, count, maps_held=maps_held)

    if trajectory_file is None:
        played = trajectory = _planned(require_room, **plan)
    else:
        played = trajectory = radial.load_trajectory(trajectory_file)
    if gradient_delay_us is not None:
        trajectory = played.with_gradient_delays([delay * 1e-6 for delay in gradient_delay_us])
    if data_file is None:
        require_room(played)
        data = recon.simulate_scan(played, **scan)
    else:
        data, trajectory = recon.load_data(data_file, trajectory, interrupted=interrupted)
    if maps is None and keep_phase and len(data) > 1:
        maps = "estimate"
    result = recon.reconstruct(
        data,
        trajectory,
        method=method,
        maps=maps,
        regularization=regularization,
        iterations=iterations,
        shift=shift,
    )
    with staged(*outputs) as drafts:
        result.save(drafts[0], keep_phase=keep_phase)
        if figure is not None:
            save_figure(plot_slices(result), drafts[1])
    print(_summary(result, trajectory, len(data)))
    print("Wrote", ", ".join(map(str, outputs)))


def _given(**options: Any) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}


def _refuse(options: dict[str, Any], reason: str) -> None:
    if options:
        raise ValueError(f"--{next(iter(options)).replace('_', '-')} {reason}; leave it out")


def _planned(
    require_room: Callable[[Any], None],
    scheme: str = "pcvt",
    spokes: int | None = None,
    matrix: int = 64,
    fov_mm: float = 256.0,
) -> "Trajectory":
    from pcvt_mri import radial, schemes
    from pcvt_mri._core.checks import positive_number, whole_number
    from pcvt_mri.recon._memory import PlannedScan

    fov = positive_number(fov_mm, "--fov-mm") / 1000
    samples = radial.make_trajectory([[0, 0, 1]], matrix=matrix, fov=fov).samples
    count = radial.nyquist_spokes(matrix) if spokes is None else whole_number(spokes, "--spokes")
    # Before the solver, which can take minutes for a job this large.
    require_room(PlannedScan(matrix, count, samples))
    return schemes.make_scheme(scheme, count).trajectory(matrix=matrix, fov=fov)


def _summary(result: "Reconstruction", trajectory: "Trajectory", coils: int) -> str:
    return (
        f"{trajectory.spokes:,} spokes ({1 / trajectory.undersampling:.1%} of the Nyquist count), "
        f"{coils} coil(s), {trajectory.echoes} echo(es)\n"
        f"{trajectory.matrix}³ voxels of {result.affine[0, 0]:.4g} mm, by {result.method}"
    )
