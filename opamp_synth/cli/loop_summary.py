"""The closed loop in a few lines of plain text."""

from opamp_synth.record import Record
from opamp_synth.verify.loop.result import Row
from opamp_synth.verify.tolerance.findings import format_yield

_ALWAYS = ("stable", "phase_margin", "crossover", "gain_margin", "overshoot", "settling")


def loop_lines(record: Record) -> list[str]:
    """Return the main figures, and any that a spec names, for the ideal and the realised loop."""
    loop = record.loop
    if loop is None:
        return []
    rows = [row for row in loop.table if row.name in _ALWAYS or row.spec]
    table = [["Closed loop", "ideal", "realised", "ngspice", "spec"], *map(_cells, rows)]
    columns = [column for column in zip(*table, strict=True) if any(column[1:])]
    padded = ([cell.ljust(max(map(len, column))) for cell in column] for column in columns)
    lines = ["  ".join(cells).rstrip() for cells in zip(*padded, strict=True)]
    if spread := loop.spread:
        outcome = "meet the specs" if loop.specs.given else "are stable"
        line = f"Of {spread.trials:,} random boards {format_yield(spread.yield_fraction)} {outcome}"
        margins = [row.spread for row in rows if row.name == "phase_margin" and row.spread]
        lines.append(line + "".join(f"; phase margin {span} (5% to 95%)" for span in margins))
    return lines


def _cells(row: Row) -> list[str]:
    # A frequency's second unit would make the table too wide for a terminal.
    ideal, realised, spec = (text.split(" (")[0] for text in (row.ideal, row.realised, row.spec))
    verdict = spec and f"{spec}: {'met' if row.met else 'MISSED'}"
    return [row.label, ideal, realised, row.ngspice, verdict]
