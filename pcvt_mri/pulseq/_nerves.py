"""Peripheral nerve stimulation by the SAFE model (Hebrank and Gebhardt, ISMRM 2000).

PyPulseq's implementation needs about a second for each second of sequence. So a recursive form
of the same filters searches the whole sequence for its worst moment, and PyPulseq judges that.
"""

import contextlib
import os
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from pypulseq.utils.safe_pns_prediction import safe_gwf_to_pns, safe_hw_check
from pypulseq.utils.siemens.asc_to_hw import asc_to_hw
from pypulseq.utils.siemens.readasc import readasc
from scipy.signal import lfilter

from pcvt_mri._core import progress
from pcvt_mri._core.arrays import Floats
from pcvt_mri._core.checks import finite_number, positive_number
from pcvt_mri._core.text import read_text
from pcvt_mri.pulseq._playback import Playback

_STEPS_AT_ONCE = 100_000
# After this many time constants, a filter has forgotten all but 5e-5 of its past.
_MEMORY = 10


def _parsed(text: str) -> Any:
    # PyPulseq reads only files, in the locale's encoding, and prints its warnings.
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(sys.stderr):
        plain = Path(folder, "plain.asc")
        plain.write_text(text, encoding="ascii", errors="replace")
        return asc_to_hw(readasc(str(plain))[0])


def as_hardware(value: Any) -> Any:
    """SAFE parameters from the path of a Siemens .asc file, or PyPulseq's object for them."""
    source, text = "hardware", None
    if isinstance(value, str | os.PathLike):
        source, text = os.fspath(value), read_text(value, fallback="latin-1")
    try:
        if text is not None:
            value = _parsed(text)
        safe_hw_check(value)
        for axis in (value.x, value.y, value.z):
            for name in ("tau1", "tau2", "tau3", "stim_limit", "g_scale"):
                positive_number(getattr(axis, name), name)
            for name in ("a1", "a2", "a3"):
                finite_number(getattr(axis, name), name)
    except KeyError as error:
        raise ValueError(f"{source} has no entry {error}; is it a gradient .asc file?") from None
    except (AttributeError, RuntimeError, TypeError, ValueError) as error:
        raise ValueError(f"{source} does not hold nerve stimulation parameters: {error}") from None
    return value


def _sampled(playback: Playback, start: int, stop: int) -> Floats:
    """(steps, 3) gradients in T/m at the middles of a range of raster steps."""
    system = playback.timeline.library.system
    times = (np.arange(start, stop) + 0.5) * system.grad_raster_time
    first, last = np.searchsorted(playback.starts, times[[0, -1]], side="right").clip(1)
    corners, values = playback.waveform(first - 1, last)
    return np.column_stack([np.interp(times, corners, v) for v in values.T]) / system.gamma


def _worst_step(playback: Playback, hardware: Any) -> int:
    raster = playback.timeline.library.system.grad_raster_time
    steps = round(playback.starts[-1] / raster)
    states, previous = np.zeros((3, 3, 1)), np.zeros((1, 3))
    worst = (-1.0, 0)
    with progress.task("Predicting nerve stimulation") as report:
        for start in range(0, steps, _STEPS_AT_ONCE):
            gradients = _sampled(playback, start, min(start + _STEPS_AT_ONCE, steps))
            slews = np.diff(gradients, axis=0, prepend=previous).T / raster
            previous = gradients[-1:]
            squares = np.zeros(len(gradients))
            for axis, slew, state in zip(
                (hardware.x, hardware.y, hardware.z), slews, states, strict=True
            ):
                # The offset keeps decaying filters clear of subnormal numbers, which are slow.
                slew = slew + 1e-30
                terms = (axis.a1, axis.tau1, slew), (axis.a2, axis.tau2, np.abs(slew))
                level = np.zeros(len(slew))
                for term, (weight, tau_ms, drive) in enumerate(
                    [*terms, (axis.a3, axis.tau3, slew)]
                ):
                    share = raster / (1e-3 * tau_ms + raster)
                    filtered, state[term] = lfilter([share], [1, share - 1], drive, zi=state[term])
                    level += weight * np.abs(filtered)
                squares += (level * axis.g_scale / axis.stim_limit) ** 2
            worst = max(worst, (float(squares.max()), start + int(squares.argmax())))
            report(start / steps)
    return worst[1]


def check_stimulation(playback: Playback, hardware: Any) -> float:
    """The peak stimulation as a fraction of the limit, if it is under the limit."""
    timeline = playback.timeline
    system, raster = timeline.library.system, timeline.library.system.grad_raster_time
    step = _worst_step(playback, hardware)
    axes = (hardware.x, hardware.y, hardware.z)
    memory = _MEMORY * 1e-3 * max(max(axis.tau1, axis.tau2, axis.tau3) for axis in axes)
    gradients = _sampled(playback, step - round(memory / raster) - 1, step + 1)
    percent, _ = safe_gwf_to_pns(
        gradients, np.zeros(len(gradients)), raster, hardware, do_padding=False
    )
    level = float(np.linalg.norm(percent[-1])) / 100
    if not level < 1:
        block = timeline.numbers[np.searchsorted(playback.starts, step * raster, side="right") - 1]
        # A gentler ramp is also a longer one, so stimulation falls about as the root of slew.
        slew = system.max_slew / abs(system.gamma)
        raise ValueError(
            f"block {block}: predicted nerve stimulation is {level:.0%} of the limit; lower the "
            f"slew limit from {slew:.0f} T/m/s, starting at about {0.95 * slew / level**2:.0f}"
        )
    return level
