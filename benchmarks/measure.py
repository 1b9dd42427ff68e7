"""Timing, memory and the rows of the table."""

import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

ResultT = TypeVar("ResultT")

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


def timed(work: Callable[[], ResultT]) -> tuple[ResultT, float]:
    """The result of one call, and its wall time."""
    start = time.perf_counter()
    result = work()
    return result, time.perf_counter() - start


def seconds(work: Callable[[], object], repeats: int = 1) -> float:
    """The shortest wall time of `repeats` calls."""
    return min(timed(work)[1] for _ in range(repeats))


def process(
    folder: str | Path, *command: object, env: dict[str, str] | None = None
) -> Callable[[], object]:
    """A call that runs a program in `folder`, silently, and raises an error if it fails."""
    words = list(map(str, command))
    return lambda: subprocess.run(words, cwd=folder, env=env, check=True, capture_output=True)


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
