"""RF pulses, each placed in its block with the gradient that selects it."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pypulseq as pp

from pcvt_mri._core.checks import positive_number
from pcvt_mri.pulseq._lobes import (
    HEADROOM,
    Lobe,
    as_written,
    ramp_time,
    round_to,
    round_up,
    spare_time,
    time_step,
)

# Pulses of no given duration are long enough to stay under this, in T. Body coils manage it.
USUAL_B1 = 13e-6
LONGEST_PULSE = 0.1
FAT_PPM = -3.45


@dataclass(frozen=True)
class PulseBlock:
    """One block's RF pulse and, if it is selective, its z gradient."""

    pulse: Any
    duration: float
    lobe: Lobe | None = None
    amplitude: float = 0.0

    @property
    def center(self) -> float:
        """The time from the block's start to the pulse's centre."""
        return round(float(self.pulse.delay + self.pulse.center), 9)

    @property
    def tail(self) -> float:
        """The time from the pulse's centre to the block's end."""
        return round(self.duration - self.center, 9)

    @property
    def tail_area(self) -> float:
        """The z area after the pulse's centre, which has to be rewound."""
        return 0.0 if self.lobe is None else self.amplitude * self.lobe.width / 2


def flip_radians(degrees: Any) -> float:
    """A flip angle, checked."""
    if positive_number(degrees, "flip_angle_deg") > 180:
        raise ValueError(f"flip_angle_deg must be at most 180, not {degrees:g}")
    return math.radians(degrees)


def _pulse_length(wanted: float | None, usual: float, least: float, raster: float) -> float:
    least = max(round_up(least, raster), raster)
    if wanted is None:
        length = max(round_up(usual, raster), least)
    else:
        length = round_to(least + spare_time(wanted, least, "the RF duration"), raster)
    if length > LONGEST_PULSE:
        raise ValueError(f"the RF pulse would last {length:g} s; the most is {LONGEST_PULSE:g} s")
    return length


def _time_at_usual_b1(flip: float, system: pp.Opts) -> float:
    return flip / (2 * np.pi * abs(system.gamma) * USUAL_B1)


def hard_pulse(
    flip: float, duration: float | None, system: pp.Opts, wait: float = 0.0
) -> PulseBlock:
    """A rectangular excitation whose block ends `wait` after it has rung down."""
    raster = system.rf_raster_time
    usual = max(_time_at_usual_b1(flip, system), 20e-6)
    length = _pulse_length(duration, usual, 0.0, 2 * raster)
    rest = length + round_up(system.rf_ringdown_time, raster) + round_to(wait, raster)
    block = round_up(system.rf_dead_time + rest, time_step(system))
    delay = max(round(block - rest, 9), system.rf_dead_time)
    pulse = pp.make_block_pulse(flip, delay=delay, duration=length, system=system, use="excitation")
    return PulseBlock(pulse, block)


def selective_pulse(
    flip: float,
    thickness: float,
    system: pp.Opts,
    *,
    time_bandwidth: float,
    usual_duration: float,
    duration: float | None = None,
    use: str = "excitation",
    wait: float = 0.0,
) -> PulseBlock:
    """A Hann-windowed sinc on a z gradient. Its centre falls on the gradient raster."""
    step = time_step(system)
    # A sinc's peak is about its time-bandwidth product times that of a hard pulse as long.
    usual = max(usual_duration, time_bandwidth * _time_at_usual_b1(flip, system))
    least = time_bandwidth / (thickness * HEADROOM * system.max_grad)
    length = _pulse_length(duration, usual, max(least, 50 * system.rf_raster_time), 2 * step)
    amplitude = float(as_written(time_bandwidth / (length * thickness)))
    ramp = ramp_time(amplitude, system)
    start = max(ramp, round_up(system.rf_dead_time, step))
    pulse = pp.make_sinc_pulse(
        flip,
        apodization=0.5,
        delay=max(start, system.rf_dead_time),
        duration=length,
        time_bw_product=time_bandwidth,
        system=system,
        use=use,
    )
    end = start + length + max(ramp, round_up(system.rf_ringdown_time, step))
    lobe = Lobe(ramp, length, round(start - ramp, 9))
    return PulseBlock(pulse, round_to(end + wait, step), lobe, amplitude)


def fat_pulse(system: pp.Opts) -> PulseBlock:
    """A Gaussian on the fat resonance, narrow enough at this field to leave water alone."""
    step, offset = time_step(system), abs(FAT_PPM * 1e-6 * system.gamma * system.B0)
    length = round_up(3.4 / offset, 2 * step)
    if length > LONGEST_PULSE:
        raise ValueError(f"fat is too close to water at {system.B0:g} T; turn fat saturation off")
    # A little over 90°, since fat recovers before the excitation.
    pulse = pp.make_gauss_pulse(
        math.radians(100),
        bandwidth=offset,
        duration=length,
        delay=max(round_up(system.rf_dead_time, step), system.rf_dead_time),
        system=system,
        use="saturation",
        freq_ppm=FAT_PPM,
    )
    pulse.phase_ppm = -2 * np.pi * FAT_PPM * pulse.center
    return PulseBlock(pulse, round_up(pulse.delay + length + system.rf_ringdown_time, step))
