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


def _rounds(commands: Sequence[Sequence[object]], repeats: int) -> list[list[Cost]]:
    """Run the commands in turn, so that a busy moment slows them alike; drop the first round."""
    return [[cost(command) for command in commands] for _ in range(repeats + 1)][1:]


def _medians(rounds: list[list[Cost]]) -> list[Cost]:
    return [
        Cost(statistics.median(c.seconds for c in runs), max(c.megabytes for c in runs))
        for runs in zip(*rounds, strict=True)
    ]


def median_costs(*commands: Sequence[object], repeats: int) -> list[Cost]:
    """Return each command's median time and largest memory."""
    return _medians(_rounds(commands, repeats))


def beside(
    command: Sequence[object], baseline: Sequence[object], repeats: int
) -> tuple[Cost, Cost, float]:
    """Return both costs, and the median ratio of a run to the baseline's run just after it.

    A shared machine's speed jumps from second to second, so two medians may be of different speeds.
    """
    rounds = _rounds((command, baseline), repeats)
    ours, theirs = _medians(rounds)
    return ours, theirs, statistics.median(run.seconds / base.seconds for run, base in rounds)


def seconds(work: Callable[[], object], repeats: int = 1) -> float:
    """Return the median time of a call in this process."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return statistics.median(times)
