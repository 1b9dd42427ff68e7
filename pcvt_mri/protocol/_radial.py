"""The [radial] table: directions, trajectory, sequence and a simulated image."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pcvt_mri import plot, radial, recon, schemes
from pcvt_mri.diffusion import read_directions
from pcvt_mri.plot.tessellation import MOST_CELLS
from pcvt_mri.protocol._job import Job, Section, blame
from pcvt_mri.protocol._sequences import rehearse, sequence_names, write_scan
from pcvt_mri.protocol._settings import Radial, Simulation
from pcvt_mri.pulseq._options import radial_scan
from pcvt_mri.recon._memory import PlannedScan
from pcvt_mri.recon._methods import check_method, require_method_memory
from pcvt_mri.schemes._names import check_size
from pcvt_mri.schemes._summary import quality_rows
from pcvt_mri.sphere._axes import axis_count
from pcvt_mri.sphere._writing import write_directions

STEM = "radial"
DIRECTIONS = "radial_directions.txt"
CELLS = "radial_tessellation.png"
SPOKES = "radial_trajectory.png"
IMAGE = "radial_simulation.nii.gz"
SLICES = "radial_simulation.png"


def _require_room(simulation: Simulation, scan: radial.Trajectory | PlannedScan) -> None:
    maps_held = 0 if simulation.method == "grid" else 2
    require_method_memory(simulation.method, scan, simulation.coils, maps_held=maps_held)


class RadialJob(Job):
    def __init__(self, settings: Radial) -> None:
        self.settings = settings
        self.geometry: dict[str, Any] = settings.given(
            "matrix", "readout", "both_ends", "oversampling", "order", "interleaves"
        ) | {"fov": settings.fov_mm / 1000}
        # A sequence writes its own .npz, as played.
        formats = ["npz"] if settings.sequence is None else []
        self.exports = formats + [name for name in settings.formats or [] if name != "npz"]

        self.own = settings.directions_file and schemes.Custom(
            read_directions(settings.directions_file)
        )
        wanted = settings.given("spokes", "undersampling")
        self.axes = (
            len(self.own) if self.own else axis_count(radial.axes_needed(**wanted, **self.geometry))
        )
        if self.own is None:
            check_size(settings.scheme, self.axes)
        self._rehearse()

    def _rehearse(self) -> None:
        sequence, simulation = self.settings.sequence, self.settings.simulation
        unordered: dict[str, Any] = self.geometry | {"order": None, "interleaves": None}
        one_axis = radial.make_trajectory([[0, 0, 1]], **unordered)
        spokes = self.axes * one_axis.spokes
        if sequence is not None:
            with blame("radial.sequence"):
                rehearse(radial_scan, one_axis, sequence.given(), repetitions=spokes)
        if simulation is not None:
            with blame("radial.simulation"):
                check_method(simulation.method, simulation.regularization, simulation.iterations)
                _require_room(simulation, PlannedScan(one_axis.matrix, spokes, one_axis.samples))

    def file_names(self) -> list[str]:
        sequence = self.settings.sequence
        return [
            DIRECTIONS,
            *([CELLS] if self.axes <= MOST_CELLS else []),
            *map(str, radial.export_paths(STEM, self.exports)),
            SPOKES,
            *(sequence_names(STEM, "radial", sequence.parts) if sequence else []),
            *([IMAGE, SLICES] if self.settings.simulation else []),
        ]

    def design(self) -> None:
        sequence, simulation = self.settings.sequence, self.settings.simulation
        self.scheme = self.own or schemes.make_scheme(self.settings.scheme, self.axes)
        self.trajectory = self.scheme.trajectory(**self.geometry)
        if sequence is not None:
            with blame("radial.sequence"):
                self.scan = radial_scan(self.trajectory, sequence.given())
            self.trajectory = self.scan.trajectory
        if simulation is not None:
            with blame("radial.simulation"):
                _require_room(simulation, self.trajectory)

    def write(self, folder: Path) -> Iterator[Section]:
        yield self._write_directions(folder)
        yield self._write_trajectory(folder)
        if self.settings.sequence is not None:
            with blame("radial.sequence"):
                yield write_scan(self.scan, folder, STEM, self.settings.sequence.given())
        if self.settings.simulation is not None:
            with blame("radial.simulation"):
                yield self._write_simulation(folder, self.settings.simulation)

    def _write_directions(self, folder: Path) -> Section:
        scheme, quality = self.scheme, self.scheme.quality
        write_directions(scheme.directions, folder / DIRECTIONS)
        rows = [(label[0].upper() + label[1:], value) for label, value in quality_rows(scheme)]
        names = ("min_angle", "mean_angle", "covering_radius", "area_spread", "cvt_energy_ratio")
        section = Section(
            "Radial directions",
            facts=[("Scheme", f"{scheme.name}, {scheme.n:,} axes"), *rows],
            measures={"directions": {name: getattr(quality, name) for name in names}},
        )
        if scheme.n <= MOST_CELLS:
            plot.save_figure(plot.plot_tessellation(scheme), folder / CELLS)
            section.figures[CELLS] = "Each axis's Voronoi cell, whose area is its angular weight."
        return section

    def _write_trajectory(self, folder: Path) -> Section:
        if self.exports:
            radial.export_trajectory(self.trajectory, folder / STEM, self.exports)
        plot.save_figure(plot.plot_trajectory(self.trajectory), folder / SPOKES)
        summary = radial.describe_trajectory(self.trajectory)
        return Section(
            "Radial trajectory",
            facts=summary.rows(),
            figures={SPOKES: "The spokes and their order."},
            instructions=[
                f"Reconstruct with: pcvt-mri recon RAW --trajectory {STEM}.npz -o image.nii.gz"
            ],
            measures={"trajectory": summary.as_dict()},
        )

    def _write_simulation(self, folder: Path, settings: Simulation) -> Section:
        data = recon.simulate_scan(self.trajectory, **settings.given("coils", "snr", "seed"))
        solver = settings.given("method", "regularization", "iterations")
        result = recon.reconstruct(data, self.trajectory, **solver)
        result.save(folder / IMAGE)
        plot.save_figure(plot.plot_slices(result), folder / SLICES)
        return Section(
            "Simulated image",
            facts=[
                ("Object", "Shepp-Logan phantom, without relaxation or off-resonance"),
                ("Coils", str(settings.coils)),
                ("Noise", "none" if settings.snr is None else f"SNR {settings.snr:g} for one coil"),
                ("Method", settings.method),
            ],
            figures={SLICES: "Central slices of the reconstruction."},
        )
