"""Multi-slice spin-echo EPI with Stejskal-Tanner diffusion weighting.

One shot is: fat saturation and a spoiler; the 90° pulse; navigators; a diffusion lobe; the 180°
pulse; the second lobe; the echo-planar lines; and a wait that spreads the slices over TR.
"""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pypulseq as pp

from pcvt_mri._core.arrays import Floats, Ints
from pcvt_mri._core.checks import finite_number, whole_number
from pcvt_mri.diffusion import GradientTable
from pcvt_mri.pulseq import _timeline as blocks
from pcvt_mri.pulseq._b_matrices import spin_echoes
from pcvt_mri.pulseq._diffusion_scan import LEAST_WEIGHTED_B, DiffusionScan, Geometry
from pcvt_mri.pulseq._echo_planar import design_line, phase_steps
from pcvt_mri.pulseq._events import Events
from pcvt_mri.pulseq._lobes import (
    LONGEST_TR,
    Lobe,
    length_in_metres,
    round_to,
    round_up,
    shortest_lobe,
    spare_time,
    time_step,
)
from pcvt_mri.pulseq._playback import Playback
from pcvt_mri.pulseq._pulses import PulseBlock, fat_pulse, selective_pulse
from pcvt_mri.pulseq._scan import Layout
from pcvt_mri.pulseq._systems import as_system, has_ge_rasters
from pcvt_mri.pulseq._timeline import ADC, EXTENSIONS, GRADIENTS, GX, GY, GZ, RF, Timeline
from pcvt_mri.pulseq._weighting import Weighting

CRUSHER_CYCLES = 4.0
USUAL_LEAST_TR = 3.0
# A sinc refocuses a thinner slice than it would excite.
REFOCUSING_WIDTH = 1.3


def diffusion_epi(
    table: GradientTable,
    *,
    matrix: int = 96,
    fov: float = 0.24,
    slices: int = 30,
    slice_thickness: float = 0.004,
    slice_gap: float = 0.0,
    te: float | None = None,
    tr: float | None = None,
    partial_fourier: float = 0.75,
    phase_polarity: int = 1,
    bandwidth: float | None = None,
    fat_saturation: bool = True,
    navigators: int = 3,
    dummies: int = 1,
    system: Any = None,
) -> DiffusionScan:
    """A diffusion-weighted spin-echo EPI that plays each volume of a table.

    The table's x, y and z are played along the read, phase and slice axes. All volumes share one
    timing. Those with b under 10 s/mm², or with no direction, play crushers instead of lobes.

    Parameters
    ----------
    matrix, fov
        Pixels along each side of a slice, and that side in metres.
    slices, slice_thickness, slice_gap
        Metres. Slices are centred on z = 0, and the even ones are played before the odd ones.
    te
        Seconds; by default the shortest that reaches the largest b.
    tr
        Seconds for one volume; by default the shortest, but at least 3 s.
    partial_fourier
        The share of the lines that is played. The early ones are left out.
    phase_polarity
        1 if ky rises from line to line, −1 if it falls.
    bandwidth
        Hz per pixel along the read axis; by default that of the shortest echo spacing.
    fat_saturation
        Whether a pulse on the fat resonance precedes each slice.
    navigators
        Lines through ky = 0 after each excitation, for ghost correction.
    dummies
        Unweighted volumes without sampling at the start of each file.
    system
        A `pypulseq.Opts` or the name of a preset: see `scanner`.
    """
    if not isinstance(table, GradientTable):
        raise ValueError(f"table must be a pcvt_mri GradientTable, not {type(table).__name__}")
    if not isinstance(fat_saturation, bool | np.bool_):
        raise ValueError(f"fat_saturation must be True or False, not {fat_saturation!r}")
    system = as_system(system)
    matrix, slices = whole_number(matrix, "matrix", 4, 1024), whole_number(slices, "slices", 1, 512)
    navigators = whole_number(navigators, "navigators", 0, 8)
    dummies = whole_number(dummies, "dummies", 0, 100)
    fov = length_in_metres(fov, "fov")
    thickness = length_in_metres(slice_thickness, "slice_thickness", 5e-5)
    if finite_number(slice_gap, "slice_gap") < 0:
        raise ValueError(f"slice_gap must not be negative, not {slice_gap:g}")
    extent = slices * (thickness + slice_gap) - slice_gap
    length_in_metres(extent, "the stack of slices", 0.0)
    steps = phase_steps(matrix, partial_fourier, phase_polarity)
    voxel = (fov / matrix, fov / matrix, thickness)
    geometry = Geometry(matrix, slices, len(steps), int(phase_polarity), voxel)

    library = blocks.new_library(system, "diffusion_epi", [fov, fov, extent])
    shot = _Shot(library, geometry, steps, bandwidth, navigators, bool(fat_saturation))
    blocks.check_block_count((dummies + len(table)) * slices * len(shot.durations))
    weighted = (table.bvals >= LEAST_WEIGHTED_B) & table.bvecs.any(axis=1)
    lobes = shot.fit_weighting(te, table.bvals[weighted], table.bvecs[weighted])
    shot.fit_repetition(tr)

    events = np.tile(shot.events, (dummies + len(table), slices, 1, 1))
    for block, numbers in zip(shot.slots, lobes, strict=True):
        events[dummies + np.flatnonzero(weighted), :, block, GRADIENTS] = numbers[:, None]
    order = np.r_[0:slices:2, 1:slices:2]
    positions = (order - (slices - 1) / 2) * (thickness + slice_gap)
    for block, (pulse, phase) in shot.selective.items():
        hertz = pulse.amplitude * positions
        # A frequency offset's phase runs from the pulse's start; this zeroes it at the centre.
        phases = phase - 2 * np.pi * hertz * pulse.pulse.center
        events[:, :, block, RF] = blocks.add_pulses(library, pulse.pulse, phases, hertz)
    events[:dummies, ..., [ADC, EXTENSIONS]] = 0
    _label(library, events[..., EXTENSIONS], order, np.r_[[3] * dummies, np.where(weighted, 1, 2)])

    timeline = Timeline.from_repetitions(library, shot.durations, events)
    layout = Layout(slices * len(shot.durations), dummies, len(table))
    return DiffusionScan(timeline, layout, table, geometry)


def _label(library: pp.Sequence, labels: Ints, order: Ints, segments: Ints) -> None:
    """Fill in (volumes, slices, blocks) extension numbers. Dummies are segment 3."""
    add = partial(blocks.add_labels, library)
    for segment in np.unique(segments):
        for_ge = {"TRID": segment} if has_ge_rasters(library.system) else {}
        labels[segments == segment, :, 0] = [add(SLC=index, **for_ge) for index in order]
    # Interpreters want counters set before they are stepped.
    labels[0, 0, 0] = add("", labels[0, 0, 0], REP=0)
    labels[np.flatnonzero(segments != 3)[:-1], -1, -1] = add("REP")


class _Shot:
    """The blocks of one slice at z = 0, with crushers in the slots of the diffusion lobes."""

    def __init__(
        self,
        library: pp.Sequence,
        geometry: Geometry,
        steps: Ints,
        bandwidth: float | None,
        navigators: int,
        fat_saturation: bool,
    ) -> None:
        self.library, self.geometry, self.system = library, geometry, library.system
        self.durations: list[float] = []
        self.rows: list[Ints] = []
        self.selective: dict[int, tuple[PulseBlock, float]] = {}
        self.fov, thickness = geometry.matrix * geometry.voxel[0], geometry.voxel[2]
        self.line = line = design_line(geometry.matrix, self.fov, bandwidth, self.system)
        sinc = partial(selective_pulse, system=self.system, time_bandwidth=4, usual_duration=3e-3)
        excitation = sinc(math.pi / 2, thickness)
        refocusing = sinc(math.pi, REFOCUSING_WIDTH * thickness, use="refocusing")

        self._add_preparation(fat_saturation)
        excited = sum(self.durations) + excitation.center
        self._add_pulse(excitation, 0.0)
        self._add_areas([line.start * (navigators > 0), 0, -excitation.tail_area])
        if navigators:
            self._add_lines(np.zeros(navigators, int), navigating=True)
            self._add_areas([-line.start - line.area * (navigators % 2), 0, 0])
        lead = sum(self.durations) - excited
        self.slots = (len(self.durations), len(self.durations) + 2)
        self._add(0.0)
        self._add_pulse(refocusing, math.pi / 2)
        self._add(0.0)
        prephasing = self._add_areas([line.start, steps[0] / self.fov, 0])
        trail = prephasing + (abs(steps[0]) + 0.5) * line.lobe.end
        self._add_lines(steps, navigating=False)
        self._add(time_step(self.system))

        self.events = np.array(self.rows, np.int32)
        self.crusher_area = CRUSHER_CYCLES / thickness
        crusher = shortest_lobe(self.crusher_area, self.system)
        self.weighting = Weighting(self.system, refocusing, lead, trail, crusher)
        # Without partial Fourier, falling ky reaches zero one line sooner than rising ky.
        self.lag = line.lobe.end * (geometry.lines - geometry.matrix // 2 - abs(steps[0]))

    def _add(self, duration: float) -> Ints:
        self.durations.append(round_up(duration, time_step(self.system)))
        self.rows.append(np.zeros(6, np.int32))
        return self.rows[-1]

    def _add_areas(self, areas: Any, delay: float = 0.0) -> float:
        lobe = replace(shortest_lobe(math.hypot(*areas), self.system), delay=delay)
        row = self._add(lobe.end)
        for axis in np.flatnonzero(areas):
            row[GX + axis] = blocks.add_lobes(self.library, lobe, areas[axis] / lobe.width)
        return lobe.end

    def _add_preparation(self, fat_saturation: bool) -> None:
        fat = fat_pulse(self.system) if fat_saturation else None
        self._add_areas([2 / side for side in self.geometry.voxel], fat.duration if fat else 0.0)
        if fat:
            self.rows[-1][RF] = blocks.add_pulses(self.library, fat.pulse, 0.0)

    def _add_pulse(self, pulse: PulseBlock, phase: float) -> None:
        assert pulse.lobe is not None
        self.selective[len(self.durations)] = pulse, phase
        row = self._add(pulse.duration)
        row[RF] = blocks.add_pulses(self.library, pulse.pulse, phase)
        row[GZ] = blocks.add_lobes(self.library, pulse.lobe, pulse.amplitude)

    def _add_lines(self, steps: Ints, navigating: bool) -> None:
        library, line = self.library, self.line
        reads = blocks.add_lobes(library, line.lobe, np.array([1, -1]) * line.amplitude)
        blip = blocks.add_lobes(
            library, line.blip, self.geometry.polarity / (self.fov * line.blip.width)
        )
        adc = blocks.add_adcs(library, line.samples, line.dwell, line.adc_delay, 0.0)
        for index, step in enumerate(steps):
            row = self._add(line.lobe.end)
            row[[GX, GY, ADC]] = reads[index % 2], 0 if navigating or index == 0 else blip, adc
            row[EXTENSIONS] = blocks.add_labels(
                library, LIN=step + self.geometry.matrix // 2, REV=index % 2, NAV=navigating
            )

    def _set_te(self, te: float) -> None:
        for block, duration in zip(self.slots, self.weighting.slots(te), strict=True):
            self.durations[block] = duration

    def _imaging_b(self) -> float:
        """The b-value of the shot while its slots are empty, which hardly depends on TE."""
        self._set_te(self.weighting.shortest_te(np.zeros(0), np.zeros((0, 3))))
        timeline = Timeline.from_repetitions(self.library, self.durations, self.events)
        _, (echo,) = spin_echoes(Playback(timeline, Events(self.library)))
        return float(np.trace(echo.b_matrix))

    def fit_weighting(self, te: float | None, bvals: Floats, bvecs: Floats) -> list[Ints]:
        """Set TE and add the crushers. Returns (volumes, 3) diffusion lobes for each slot."""
        weighting = replace(self.weighting, imaging_b=self._imaging_b())
        # Both polarities get the same TE, so that their images can be combined.
        least = replace(weighting, trail=weighting.trail + self.lag).shortest_te(bvals, bvecs)
        te = round_to(least + spare_time(te, least, "TE"), 2 * time_step(self.system))
        self._set_te(te)
        before, after = weighting.slots(te)

        def ending(lobe: Lobe, time: float) -> Lobe:
            return replace(lobe, delay=round(time - lobe.end, 9))

        # Next to the 180° pulse, crushers add the least diffusion weighting.
        crusher = weighting.crusher
        for block, lobe in zip(self.slots, (ending(crusher, before), crusher), strict=True):
            amplitude = self.crusher_area / crusher.width
            self.events[block, GZ] = blocks.add_lobes(self.library, lobe, amplitude)
        lobe, amplitudes = weighting.lobe(te), weighting.amplitudes(te, bvals, bvecs)
        pair = (lobe, ending(lobe, after))
        return [blocks.add_vector_lobes(self.library, timing, amplitudes) for timing in pair]

    def fit_repetition(self, tr: float | None) -> None:
        """Lengthen the last block so that the slices fill TR."""
        slices, step = self.geometry.slices, time_step(self.system)
        least = slices * sum(self.durations)
        if tr is None:
            wait = round_up(max(USUAL_LEAST_TR - least, 0.0) / slices, step)
        else:
            wait = round_to(spare_time(tr, least, "TR", LONGEST_TR) / slices, step)
        self.durations[-1] = round(self.durations[-1] + wait, 9)
