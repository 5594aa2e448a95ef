"""A result as the page shows it. Only `proof` holds a verdict, and a draft has none."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from typing import TYPE_CHECKING

from opamp_synth.flow.options import OPTIONS, Options
from opamp_synth.lti.describe import factored
from opamp_synth.lti.handles import Handle, handles
from opamp_synth.report.bom import BomRow, bom_rows
from opamp_synth.report.formula import quotient
from opamp_synth.report.verdict import caveats, verdict
from opamp_synth.results import Design
from opamp_synth.units import (
    TAU,
    format_frequency,
    format_number,
    format_part_value,
    format_percent,
)
from opamp_synth.web import charts, margins, pictures
from opamp_synth.web.request import Request
from opamp_synth.web.words import runs

if TYPE_CHECKING:
    from opamp_synth.diagnosis.comparison import Comparison

# No cause for a warning, but they bear on how the board is wired or what it will do.
_WORTH_A_NOTE = ("loop.inverted", "stability.stiff_source", "response.notch")


def circuit(design: Design, request: Request) -> dict[str, object]:
    """Return what follows a handle: parts, schematic, curves and figures."""
    loop = design.loop
    parts = (part for part in design.board.netlist.parts if part.kind in "RC")
    return {
        "function": factored(design.asked),
        "quotient": asdict(quotient(design.asked)),
        "inverts": design.goal.sign < 0,
        "sliders": sliders(handles(design.asked)),
        "figures": list(_figures(design)),
        "parts": {part.ref: format_part_value(part.value, part.kind) for part in parts},
        "bom": list(map(_bom_line, bom_rows(design))),
        "schematic": pictures.schematic(design),
        "bode": charts.bode(design),
        "loop_bode": loop and charts.loop_bode(loop),
        "step": loop and charts.step(loop),
        "plant": loop and str(loop.plant),
        "margins": loop and margins.table(loop),
        "corners": margins.corners(design),
        "command": request.command_line(),
        "defaults": _defaults(request),
    }


def proof(design: Design) -> dict[str, object]:
    """Return the verdict, and all else that waits for the full run."""
    asides = [f.sentence for f in design.findings if f.status == "info" and f.code in _WORTH_A_NOTE]
    notes = {"fail": design.misses, "warn": design.warnings, "info": caveats(design) + asides}
    return {
        "passed": design.passed,
        "verdict": verdict(design),
        "notes": [[status, runs(text)] for status, texts in notes.items() for text in texts],
        "checks": [[f.name, f.status, runs(f.sentence)] for f in design.findings],
        "met": margins.outcomes(design),
        "corners_passed": [one.passed for one in (design.nominal, *design.corners.values())],
        "steps": [runs(str(step)) for step in design.tuning.steps] if design.tuning else [],
        "alternatives": [
            [a.name, a.description, a.opamps, a.parts, _percent(a.error_p95), _percent(a.error)]
            for a in design.alternatives
        ],
        "breadboard": pictures.breadboard(design),
    }


def sliders(movable: Sequence[Handle]) -> list[dict[str, object]]:
    """Name each handle, and give its value in words, and in hertz if it is a corner."""
    totals, seen = Counter(handle.kind for handle in movable), Counter[str]()
    found: list[dict[str, object]] = []
    name = ""
    for handle in movable:
        seen[handle.kind] += 1
        number = f" {seen[handle.kind]}" * (totals[handle.kind] > 1)
        own = f"{handle.kind.capitalize()}{' pair' * handle.is_pair}{number}"
        name = f"{name} damping" if handle.kind == "damping" else own
        is_corner = handle.kind in ("zero", "pole")
        text = (format_frequency if is_corner else format_number)(handle.value)
        hz = handle.value / TAU if is_corner else None
        found.append({"kind": handle.kind, "label": name, "text": text, "hz": hz})
    return found


def comparison(found: "Comparison", request: Request) -> dict[str, object]:
    """Return what a measurement shows."""
    from opamp_synth.report.compare import compare_figure
    from opamp_synth.report.figures import to_png
    from opamp_synth.report.pages import data_uri

    return {
        "status": {"match": "pass", "inconclusive": "warn"}.get(found.outcome, "fail"),
        "label": found.label,
        "verdict": runs(found.verdict),
        "reading": f"{found.reading}. Columns: {found.columns}",
        "suspects": [runs(suspect.sentence) for suspect in found.suspects],
        "notes": [["warn", runs(warning)] for warning in found.warnings],
        "plot": data_uri(to_png(compare_figure(found))),
        "command": request.compare_line(),
    }


def _defaults(request: Request) -> dict[str, str]:
    options = Options.parse(**request.options())
    found = {name: getattr(options, name) for name in OPTIONS if name not in options.given}
    return {name: value for name, value in found.items() if isinstance(value, str)}


def _bom_line(row: BomRow) -> dict[str, object]:
    what = ", ".join(filter(None, (row.item, row.tolerance, row.description)))
    place = row.bin and f"bin {row.bin}"
    notes = "; ".join(filter(None, (row.source, place, row.part_number, row.notes)))
    return {"refs": row.references, "value": row.value, "what": what, "notes": notes}


def _figures(design: Design) -> Iterator[tuple[str, str]]:
    if design.tolerance:
        yield "95% of boards within", format_percent(design.tolerance.error_p95)
    yield "Nominal error", format_percent(design.verification.error)
    if "ic" not in design.options:
        yield "Op-amps", f"{design.board.amplifiers_used} · {design.verification.opamp}"
    yield from margins.headline(design)


def _percent(fraction: float | None) -> str:
    return "" if fraction is None else format_percent(fraction)
