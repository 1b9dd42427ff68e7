"""The [diffusion] table: a gradient table in each format, and its sequence."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from pcvt_mri import diffusion, plot, schemes
from pcvt_mri._core.checks import whole_number
from pcvt_mri.diffusion._formats.registry import format_named
from pcvt_mri.diffusion._joining import join_tables
from pcvt_mri.diffusion._table import check_volume_count
from pcvt_mri.protocol._job import Job, Section, blame
from pcvt_mri.protocol._sequences import rehearse, sequence_names, write_scan
from pcvt_mri.protocol._settings import Diffusion, Shell
from pcvt_mri.pulseq._options import diffusion_scan, diffusion_scans
from pcvt_mri.schemes._names import check_size


class DiffusionJob(Job):
    def __init__(self, settings: Diffusion) -> None:
        self.settings = settings
        self.own = {
            shell.b_s_mm2: diffusion.read_directions(shell.directions_file)
            for shell in settings.shells
            if shell.directions_file is not None
        }
        counts = [shell.directions or len(self.own[shell.b_s_mm2]) for shell in settings.shells]
        volumes = sum(counts) + (settings.split if settings.b0 is None else settings.b0)
        check_volume_count(volumes)
        whole_number(settings.split, "split", high=sum(counts))
        for shell, count in zip(settings.shells, counts, strict=True):
            if shell.scheme is not None:
                check_size(shell.scheme, count)
        # The parts' lengths differ by at most one.
        shortest, longest = volumes // settings.split, -(-volumes // settings.split)
        for kind in settings.formats:
            if longest > (most := format_named(kind).most):
                raise ValueError(
                    f"a {kind} table holds at most {most:,} volumes, not {longest:,}; "
                    f"set split = {-(-volumes // most)} or more"
                )

        numbers = range(1, settings.split + 1)
        self.stems = [f"dwi_part{n}" for n in numbers] if settings.split > 1 else ["dwi"]
        self.sequences: list[dict[str, Any]] = []
        if (sequence := settings.sequence) is not None:
            polarities = sequence.phase_polarity * (settings.split // len(sequence.phase_polarity))
            self.sequences = [sequence.given() | {"phase_polarity": sign} for sign in polarities]
            strongest = max(shell.b_s_mm2 for shell in settings.shells)
            stand_in = diffusion.GradientTable(np.array([strongest]), np.eye(1, 3))
            with blame("diffusion.sequence"):
                for sign in set(polarities):
                    options = self.sequences[polarities.index(sign)]
                    rehearse(diffusion_scan, stand_in, options, repetitions=shortest)

    def file_names(self) -> list[str]:
        names: list[str] = []
        for stem in self.stems:
            for kind in self.settings.formats:
                names += map(str, diffusion.table_paths(stem, kind))
            names.append(f"{stem}.png")
            if self.settings.sequence is not None:
                names += sequence_names(f"{stem}_epi", "diffusion", self.settings.sequence.parts)
        return names

    def design(self) -> None:
        settings = self.settings
        shells = {shell.b_s_mm2: self._shell(shell) for shell in settings.shells}
        search = settings.given("b0", "objective", "effort", "seed")
        self.tables = diffusion.design_parts(shells, settings.split, **search)
        with blame("diffusion.sequence"):
            self.scans = diffusion_scans(self.tables, self.sequences)

    def _shell(self, shell: Shell) -> Any:
        if shell.directions is None:
            return self.own[shell.b_s_mm2]
        if shell.scheme is None:
            return shell.directions
        return schemes.make_scheme(shell.scheme, shell.directions)

    def write(self, folder: Path) -> Iterator[Section]:
        if len(self.tables) > 1:
            yield _describe("All diffusion volumes together", "dwi", join_tables(self.tables))
        for part, (stem, table) in enumerate(zip(self.stems, self.tables, strict=True)):
            yield self._write_table(folder, stem, table)
            if self.scans:
                with blame("diffusion.sequence"):
                    yield write_scan(self.scans[part], folder, f"{stem}_epi", self.sequences[part])

    def _write_table(self, folder: Path, stem: str, table: diffusion.GradientTable) -> Section:
        section = _describe(f"Diffusion table {stem}", stem, table)
        instructions = []
        for kind in self.settings.formats:
            path = folder / diffusion.table_paths(stem, kind)[0]
            written = diffusion.write_table(table, path, format=kind)
            names = ", ".join(path.name for path in written.paths)
            instructions.append(f"{names} ({kind}): {' '.join(written.notes)}")
        section.instructions = instructions
        plot.save_figure(plot.plot_table(table), folder / f"{stem}.png")
        section.figures[f"{stem}.png"] = "The shells, their order, and what an interruption costs."
        return section


def _describe(heading: str, stem: str, table: diffusion.GradientTable) -> Section:
    report = diffusion.inspect_table(table)
    return Section(
        heading,
        table=str(replace(report, warnings=())),
        warnings=[f"{stem}: {warning}" for warning in report.warnings],
        measures={f"table_{stem}": report.as_dict()},
    )
