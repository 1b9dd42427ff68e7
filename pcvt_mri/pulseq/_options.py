"""Sequences from the options of commands and protocols, whose names carry their units."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from pcvt_mri import pulseq

if TYPE_CHECKING:
    from pcvt_mri.diffusion import GradientTable
    from pcvt_mri.radial import Trajectory

Options = Mapping[str, Any]
"""Values by name. None, like a missing name, stands for the library's default."""

# Options whose names or units are not the library's: its keyword, and the factor to its unit.
CONVERSIONS = {
    "te_ms": ("te", 1e-3),
    "tr_ms": ("tr", 1e-3),
    "echo_spacing_ms": ("echo_spacing", 1e-3),
    "rf_duration_us": ("rf_duration", 1e-6),
    "bandwidth_hz_px": ("bandwidth", 1),
    "slab_mm": ("slab", 1e-3),
    "fov_mm": ("fov", 1e-3),
    "slice_thickness_mm": ("slice_thickness", 1e-3),
    "slice_gap_mm": ("slice_gap", 1e-3),
    "max_gradient_mt_m": ("max_gradient", 1e-3),
    "max_slew_t_m_s": ("max_slew", 1),
    "field_t": ("field", 1),
}
_FOR_WRITING = {"pulseq_version": "version", "parts": "parts", "pns_file": "hardware"}
_FOR_SCANNER = ("max_gradient", "max_slew", "field")


def radial_scan(trajectory: "Trajectory", options: Options) -> "pulseq.RadialScan":
    """A UTE sequence for a centre-out trajectory, else a gradient echo."""
    build = pulseq.radial_ute if trajectory.readout == "center-out" else pulseq.radial_gre
    return build(trajectory, **_building_keywords(options))


def diffusion_scan(table: "GradientTable", options: Options) -> "pulseq.DiffusionScan":
    """The spin-echo EPI that plays a table."""
    return pulseq.diffusion_epi(table, **_building_keywords(options))


def diffusion_scans(
    tables: Sequence["GradientTable"], options: Sequence[Options]
) -> list["pulseq.DiffusionScan"]:
    """A sequence for each part of a protocol, with one TE so that their images can be joined."""
    scans = list(map(diffusion_scan, tables, options))
    if len(scans) < 2:
        return scans
    # The least TE depends a little on the directions, through the imaging gradients.
    echo_times = [scan.summary().te[0] for scan in scans]
    longest = max(echo_times)
    for part, te in enumerate(echo_times):
        if te < longest:
            scans[part] = diffusion_scan(tables[part], {**options[part], "te_ms": 1e3 * longest})
    return scans


def writing_keywords(options: Options) -> dict[str, Any]:
    """The arguments of `Scan.write` that are among the options."""
    return {
        keyword: options[name]
        for name, keyword in _FOR_WRITING.items()
        if options.get(name) is not None
    }


def _building_keywords(options: Options) -> dict[str, Any]:
    keywords = {}
    for name, value in options.items():
        if value is not None and name not in _FOR_WRITING:
            keyword, factor = CONVERSIONS.get(name, (name, 1))
            keywords[keyword] = value if factor == 1 else value * factor
    preset = [keywords.pop("scanner")] if "scanner" in keywords else []
    limits = {name: keywords.pop(name) for name in _FOR_SCANNER if name in keywords}
    return keywords | {"system": pulseq.scanner(*preset, **limits)}
