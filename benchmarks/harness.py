"""What the benchmarks share: interleaved timing, peak memory, and the form of a result."""

from __future__ import annotations

import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class Measurement:
    """One figure and its target. `detail` gives the times or sizes behind a ratio."""

    name: str
    value: float
    unit: str
    at_least: float | None = None
    at_most: float | None = None
    detail: str = ""

    @property
    def met(self) -> bool:
        high_enough = self.at_least is None or self.value >= self.at_least
        return high_enough and (self.at_most is None or self.value <= self.at_most)


def interleaved(*runs: Callable[[], object], repeats: int = 5, warm: bool = True) -> list[float]:
    """Median seconds of each function. They take turns, so a busy spell slows them alike."""
    if warm:
        for run in runs:
            run()
    seconds: list[list[float]] = [[] for _ in runs]
    for _ in range(repeats):
        for run, times in zip(runs, seconds, strict=True):
            started = time.perf_counter()
            run()
            times.append(time.perf_counter() - started)
    return [statistics.median(times) for times in seconds]


def peak_megabytes(code: str) -> float:
    """Peak resident memory of a new Python process that runs `code` (Linux only)."""
    # getrusage would inherit the parent's peak across the fork; VmHWM starts afresh.
    report = "\nprint(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    done = subprocess.run(
        [sys.executable, "-c", code + report], check=True, capture_output=True, text=True
    )
    return int(done.stdout.split()[-1]) * 1024 / 1e6
