"""Timing, memory and the rows of the table."""

import math
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

# Reference files that belong to others, and so lie beside the repository.
SHARED = Path(__file__).resolve().parents[2] / "shared"


@dataclass(frozen=True)
class Row:
    """One line of the table. `met` is None where there is no target, or the peer is missing."""

    what: str
    ours: str
    peer: str = ""
    ratio: str = ""
    target: str = ""
    met: bool | None = None


def seconds(work: Callable[[], object], repeats: int = 1) -> float:
    """The shortest wall time of `repeats` calls."""
    best = math.inf
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        best = min(best, time.perf_counter() - start)
    return best


def by_turns(*works: Callable[[], object], repeats: int) -> list[float]:
    """The shortest wall time of each. They take turns, so a slow spell falls on all alike."""
    rounds = [[seconds(work) for work in works] for _ in range(repeats)]
    return [min(times) for times in zip(*rounds, strict=True)]


def in_new_process(code: str) -> tuple[str, float]:
    """What Python code prints in a process of its own, and that process's peak memory in MiB."""
    # VmHWM, unlike getrusage, does not inherit the parent's peak. It exists on Linux only.
    peak = "\nprint(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    done = subprocess.run(
        [sys.executable, "-c", code + peak], check=True, stdout=subprocess.PIPE, text=True
    )
    *lines, kibibytes = done.stdout.splitlines()
    return "\n".join(lines), int(kibibytes) / 1024
