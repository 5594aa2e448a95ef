"""The loop at each corner, in a table and a sentence."""

from opamp_synth.checks.assessment import Assessment
from opamp_synth.messages import Message
from opamp_synth.ties import ranked
from opamp_synth.units import format_si, format_yield

_ALWAYS = ("phase_margin", "crossover", "gain_margin")
_NOMINAL = "nominal"


def worst_corner(result: Assessment) -> str:
    """Name the worst corner, with its margins."""
    name, worst = next(iter(result.corners_worst_first.items()))
    rows = worst.loop.main_rows if worst.loop else []
    figures = [
        f"{row.label.lower()} {row.realised.second or row.realised.main}"
        if row.name == "crossover"
        else f"{row.label.lower()} {row.realised.main}"
        for row in rows
        if row.spec or row.name in _ALWAYS
    ]
    failing = sum(not corner.passed for corner in result.corners.values())
    poorest, least_yield = _least_yield(result)
    message = Message(
        "general.worst_corner",
        count=len(result.corners),
        several=len(result.corners) > 1,
        failing=failing,
        one_fails=failing == 1,
        poorest=poorest,
        least_yield=format_yield(least_yield),
        name=name,
        stable=worst.loop and worst.loop.realised.stable,
        figures=figures,
    )
    return str(message)


def _least_yield(result: Assessment) -> tuple[str, float]:
    """Return the corner with the fewest good boards; it has no name if it is the nominal one."""
    yields = ((n, loop.spread.yield_fraction) for n, loop in result.loops.items() if loop.spread)
    return min(yields, key=lambda found: found[1], default=("", 1.0))


def load_step_lines(result: Assessment) -> list[str]:
    """Describe a converter's load step, at the nominal corner and where it moves the most."""
    found = [
        finding.with_values(corner=name)
        for name, loop in result.loops.items()
        for finding in loop.findings
        if finding.code == "converter.load_step"
    ]
    worst = ranked(found, lambda finding: (-finding.values["peak"],))[:1]
    return list(dict.fromkeys(finding.text for finding in (*found[:1], *worst)))


def corner_table(result: Assessment) -> tuple[list[str], list[tuple[str, bool, list[str]]]]:
    """Return the headings, and for each corner its name, whether it passes, and its figures."""
    rows = result.loop.table if result.loop else ()
    labels = [row.label for row in rows if row.spec or row.name in _ALWAYS]
    has_yield = bool(result.loop and result.loop.spread)
    has_step = bool(result.loop and result.loop.load_step)
    table = []
    for name, corner in {_NOMINAL: result.nominal, **result.corners}.items():
        loop = corner.loop
        found = {row.label: str(row.realised) for row in loop.table} if loop else {}
        cells = [found.get(label, "") for label in labels]
        if has_step:
            step = loop.load_step if loop else None
            cells += (
                [format_si(step.peak, "V"), format_si(step.recovery, "s")] if step else ["", ""]
            )
        if has_yield:
            cells.append(format_yield(loop.spread.yield_fraction) if loop and loop.spread else "")
        table.append((name, corner.passed, cells))
    return labels + ["Load step", "Recovery"] * has_step + ["Good boards"] * has_yield, table
