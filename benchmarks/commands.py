"""Whole commands, from starting Python to exit."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.measuring import OPAMP_SYNTH, PYTHON, Row, beside, cost
from benchmarks.samples import LEAD, stable_target
from opamp_synth import limits

BUILD = (*OPAMP_SYNTH, "build")

_DESIGNS = (
    ("10/(s(s+2))", "--overshoot", "10", "--settling", "1"),
    ("4/(s(s+2))", "--kv", "20", "--pm", "50"),
    ("1/(s(s+1)(s+2))", "--kv", "10", "--pm", "50"),
    ("2/(s^2+12s+20.02)", "--settling", "2", "--overshoot", "5", "--step-error", "1"),
    ("5.6exp(-93.9s)/(40.2s+1)", "--crossover", "0.006rad/s"),
    ("(1-s)/(s(s+1))", "--settling", "0.1", "--overshoot", "1"),
)


def start_up() -> Iterator[Row]:
    """A lead's verdict."""
    ours, numpy, ratio = beside((*BUILD, LEAD, "--json"), (*PYTHON, "-c", "import numpy"), 61)
    yield Row(
        "Lead, `--json`",
        f"{ours}: {ratio:.2f}×",
        f"`import numpy`: {numpy.seconds:.2f} s",
        "2.5×",
        ratio <= 2.5,
    )


def files() -> Iterator[Row]:
    """A lead and order 10, with every file."""
    with tempfile.TemporaryDirectory() as folder:
        ours, plotting, ratio = beside(
            (*BUILD, LEAD, "--json", "-o", folder),
            (*PYTHON, "-c", "import matplotlib.pyplot, schemdraw"),
            repeats=5,
        )
    baseline, within = f"import pyplot, schemdraw: {plotting}", ratio <= 3 and ours.megabytes < 250
    yield Row("Lead, every file", f"{ours}: {ratio:.1f}×", baseline, "3×, 250 MB", within)
    with tempfile.TemporaryDirectory() as folder:
        yield _order_ten("Order 10, every file", 6, 10, "-o", folder)


def _order_ten(name: str, count: int, most_seconds: float, *options: str) -> Row:
    targets = (stable_target(np.random.default_rng(seed), 10) for seed in range(count))
    texts = (f"tf({list(target.num)}, {list(target.den)})" for target in targets)
    costs = [cost((*BUILD, text, "--json", *options), codes=(0, 1)) for text in texts]
    slowest, largest = max(c.seconds for c in costs), max(c.megabytes for c in costs)
    figure = f"{slowest:.2f} s, {largest:.0f} MB"
    within = slowest <= most_seconds and largest <= 500
    return Row(f"{name}, worst of {count}", figure, "", f"{most_seconds} s, 500 MB", within)


def large_jobs() -> Iterator[Row]:
    """Order 10, a million trials, and designs."""
    yield _order_ten("Order 10", 12, 5)

    million = cost((*BUILD, LEAD, "--json", "--trials", "1e6"))
    yield Row("Lead, a million trials", str(million), "", "500 MB", million.megabytes < 500)

    commands = ((*OPAMP_SYNTH, "design", "--json", "--plant", *words) for words in _DESIGNS)
    slowest = max(cost(command, codes=(0, 1)).seconds for command in commands)
    name = f"`design`, worst of {len(_DESIGNS)} (one cannot be met)"
    yield Row(name, f"{slowest:.2f} s", "", "5 s", slowest <= 5)


def refusals() -> Iterator[Row]:
    """Input just past each limit."""
    with tempfile.TemporaryDirectory() as folder:
        large, sweep = Path(folder, "large.csv"), Path(folder, "sweep.csv")
        large.write_bytes(b"1,2\n" * (limits.MAX_FILE_BYTES // 4 + 1))
        rows = (f"{n + 1},0,0\n" for n in range(limits.MAX_SWEEP_POINTS + 100))
        sweep.write_text("Frequency (Hz),Gain (dB),Phase (deg)\n" + "".join(rows), encoding="ascii")
        depth = limits.MAX_NESTING + 1
        cases = (
            ("s+" * limits.MAX_EXPRESSION_LENGTH + "1",),
            ("(" * depth + "s" + ")" * depth,),
            ("1/(s+1)^99999",),
            (f"1/(s+1)^{limits.MAX_ORDER + 1}",),
            (LEAD, "--trials", limits.MAX_TRIALS + 1),
            (LEAD, "--stock", large),
            (LEAD, "--plant", sweep),
        )
        slowest = max(cost((*BUILD, *case), codes=(2,)).seconds for case in cases)
    name = f"Refusal past a limit, worst of {len(cases)}"
    yield Row(name, f"{slowest:.2f} s", "", "1 s", slowest < 1)
