"""The closed loop's figures as the page shows them. The worst corner decides, as in the verdict."""

import math
from collections.abc import Iterator

from opamp_synth.checks.assessment import Assessment
from opamp_synth.checks.closed_loop.result import LoopVerification, Row
from opamp_synth.report.corners import corner_table
from opamp_synth.units import ABSENT, TAU, format_hz, format_si

_OF_A_SERVO = ("overshoot", "settling")
_OF_A_CONVERTER = ("crossover", "gain_margin")
_FREQUENCIES = ("crossover", "bandwidth")


def headline(result: Assessment) -> Iterator[tuple[str, str]]:
    """Yield the few figures that are always in view."""
    if (loop := result.loop) is None:
        return
    loops = result.loops.values()
    yield "Phase margin" if loop.realised.stable else "Closed loop", _margin(loop)
    if result.corners:
        yield "At worst corner", _margin(min(loops, key=_room))
    names = _OF_A_CONVERTER if loop.plant.converter or result.testbench.ic else _OF_A_SERVO
    for row in loop.table:
        if row.name in names:
            # The second unit is hertz, in which converters are designed.
            yield row.label, row.realised.second or row.realised.main
    if peaks := [one.load_step.peak for one in loops if one.load_step]:
        name = "Worst load step" if result.corners else "Load step"
        is_whole = len(peaks) == len(loops)
        yield name, format_si(max(peaks, key=abs), "V") if is_whole else ABSENT


def table(loop: LoopVerification) -> list[tuple[object, ...]]:
    """Return each figure's label, then its value, spread and spec, each with any second unit."""
    return [
        (
            row.label,
            (row.realised.main, row.realised.second),
            (row.spread.main, _spread_in_hertz(row)),
            (row.spec.main, row.spec.second),
        )
        for row in loop.main_rows
    ]


def outcomes(result: Assessment) -> dict[str, tuple[str, str]]:
    """Return a status and its words for each spec, by its label: several may share a name."""
    found = {}
    missed = {row.label for loop in result.loops.values() for row in loop.table if _misses(row)}
    for row in result.loop.table if result.loop else ():
        if row.label in missed:
            found[row.label] = "fail", "fail" if _misses(row) else "fails at a corner"
        elif row.spec:
            found[row.label] = "pass", "pass"
    return found


def corners(result: Assessment) -> dict[str, object] | None:
    """Return the figures at each corner, the nominal one first, if there are others."""
    if not result.corners:
        return None
    headings, rows = corner_table(result)
    return {"headings": headings, "rows": [[name, *cells] for name, _, cells in rows]}


def _margin(loop: LoopVerification) -> str:
    if not loop.realised.stable:
        return "unproven" if loop.realised_analysis.is_undecided else "not stable"
    return next((row.realised.main for row in loop.table if row.name == "phase_margin"), ABSENT)


def _room(loop: LoopVerification) -> tuple[bool, float]:
    margin = loop.realised.phase_margin
    return loop.realised.stable, math.inf if margin is None else margin


def _misses(row: Row) -> bool:
    return bool(row.spec) and not row.met


def _spread_in_hertz(row: Row) -> str:
    ends = row.spread.value if row.spread and row.name in _FREQUENCIES else ()
    return " to ".join(dict.fromkeys(format_hz(omega / TAU) for omega in ends))
