"""The [comparison] table: the artifacts of several schemes on the phantom."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pcvt_mri import comparison, plot
from pcvt_mri.comparison._entries import list_entries
from pcvt_mri.diffusion import read_directions
from pcvt_mri.protocol._job import Job, Section
from pcvt_mri.protocol._settings import Comparison
from pcvt_mri.schemes._names import check_size
from pcvt_mri.sphere._axes import axis_count

STEM = "comparison"
CAPTIONS = (
    "Slices of each scheme, above their differences from exact angular quadrature.",
    "Error inside the brain against exact angular quadrature.",
    "Point-spread functions.",
)


class ComparisonJob(Job):
    def __init__(self, settings: Comparison) -> None:
        self.settings = settings
        own = [{path.name: read_directions(path)} for path in settings.directions_files or []]
        self.schemes: list[Any] = [*own, *(settings.schemes or [])]
        if not settings.paper_figure:
            for entry in list_entries(self.schemes, settings.spokes):
                axis_count(entry.spokes)
                if entry.given is None:
                    check_size(entry.form, entry.spokes)

    def file_names(self) -> list[str]:
        return list(map(str, plot.comparison_paths(STEM)))

    def design(self) -> None:
        """A comparison makes its schemes as it goes."""

    def write(self, folder: Path) -> Iterator[Section]:
        options = self.settings.given("spokes", "matrix", "weighting", "slices", "oversampling")
        if self.settings.paper_figure:
            found = comparison.paper_figure(**options)
        else:
            found = comparison.compare(self.schemes, **options)
        _, *pictures = plot.save_comparison(found, folder / STEM)
        yield Section(
            "Comparison of schemes",
            facts=[("Reference", "the same radial samples, with exact angular quadrature")],
            table=str(found),
            figures={path.name: words for path, words in zip(pictures, CAPTIONS, strict=True)},
        )
