"""Time and memory of a command, and one row of the results."""

import os
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass

PYTHON = (sys.executable,)
OPAMP_SYNTH = (sys.executable, "-m", "opamp_synth")


@dataclass(frozen=True)
class Row:
    """A figure, and whether it is within its limit."""

    name: str
    figure: str
    baseline: str
    limit: str
    within: bool


@dataclass(frozen=True)
class Cost:
    """Wall time, and the peak resident memory of the largest process."""

    seconds: float
    megabytes: float

    def __str__(self) -> str:
        return f"{self.seconds:.2f} s, {self.megabytes:.0f} MB"


def cost(command: Sequence[object], codes: Sequence[int] = (0,)) -> Cost:
    """Run a command that must end with one of the exit codes."""
    start = time.perf_counter()
    process = subprocess.Popen(
        list(map(str, command)), stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    )
    _, status, usage = os.wait4(process.pid, 0)
    seconds = time.perf_counter() - start
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode not in codes:
        raise RuntimeError(f"exit {process.returncode} from {str(command)[:300]}")
    # Linux counts in kilobytes and macOS in bytes.
    return Cost(seconds, usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3))


def median_costs(*commands: Sequence[object], repeats: int = 31) -> list[Cost]:
    """Run the commands in turn, so that a busy moment slows them alike; drop the first round."""
    rounds = [[cost(command) for command in commands] for _ in range(repeats + 1)][1:]
    return [
        Cost(statistics.median(c.seconds for c in runs), max(c.megabytes for c in runs))
        for runs in zip(*rounds, strict=True)
    ]


def seconds(work: Callable[[], object], repeats: int = 1) -> float:
    """Return the median time of a call in this process."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return statistics.median(times)
