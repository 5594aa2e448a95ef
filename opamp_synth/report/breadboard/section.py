"""The breadboard's files, and its part of the report."""

from collections.abc import Iterator
from dataclasses import dataclass

from opamp_synth.circuit.netlist import Part
from opamp_synth.circuit.purchasing import ELECTROLYTIC_FROM
from opamp_synth.report.breadboard import grid
from opamp_synth.report.breadboard.drawing import Drawing, shown_value
from opamp_synth.report.breadboard.layout import Layout, lay_out_breadboard
from opamp_synth.report.spreadsheet import Cell, csv_bytes
from opamp_synth.results import Design


@dataclass(frozen=True)
class Breadboard:
    """A drawing, with the lists that go beside it."""

    drawing: Drawing

    @property
    def layout(self) -> Layout:
        """Where everything is."""
        return self.drawing.layout

    def files(self) -> dict[str, bytes]:
        """Return the picture and the list of holes, by name."""
        rows: list[list[Cell]] = [["item", "pin", "hole"]]
        for ref, holes in self.layout.items:
            rows += [[ref, pin, self.layout.rails.name(hole)] for pin, hole in enumerate(holes, 1)]
        # Plain ASCII needs no byte-order mark, which a script would take as part of `item`.
        listed = csv_bytes(rows).decode("utf-8-sig").encode()
        return {"breadboard.svg": self.drawing.svg(), "breadboard.csv": listed}

    def part_rows(self) -> Iterator[tuple[str, ...]]:
        """Yield each package's and part's reference, value, marking and holes."""
        name, opamp = self.layout.rails.name, self.layout.board.opamp
        for chip in self.layout.chips:
            across = chip.holes[len(chip.holes) // 2]
            ends = (
                f"pin 1 in {name(chip.holes[0])}",
                f"pin {len(chip.holes) // 2 + 1} in {name(across)}",
            )
            yield chip.ref, opamp.name, "notch to the left", *ends
        for placed in self.layout.parts:
            first, second = map(name, placed.holes)
            part = placed.part
            yield part.ref, shown_value(part), self._marking(part, second), first, second

    def _marking(self, part: Part, second: str) -> str:
        if part.kind == "D":
            return f"Zener, band towards {second}"
        if part.kind == "R":
            return " ".join(self.drawing.bands(part)) or "the part that you measured"
        may_be_polarised = part.role != "signal" and part.value >= ELECTROLYTIC_FROM
        return self.drawing.code(part) + f"; if electrolytic, − in {second}" * may_be_polarised

    def wire_rows(self) -> Iterator[tuple[str, ...]]:
        """Yield each wire's reference, colour and holes."""
        for wire in self.layout.wires:
            ends = [*map(self.layout.rails.name, wire.holes)]
            # Only between two ground rails do the names leave a doubt.
            if all(grid.row_of(hole) in grid.GROUND_ROWS for hole in wire.holes):
                sides = ("lower" if grid.is_lower(hole) else "upper" for hole in wire.holes)
                ends = [f"{side} {end}" for side, end in zip(sides, ends, strict=True)]
            yield wire.ref, self.drawing.colours[wire.node], *ends

    def lead_rows(self) -> Iterator[tuple[str, str]]:
        """Yield what plugs in, and where."""
        for lead in self.layout.leads:
            yield self.drawing.lead_label(lead), self.layout.rails.name(lead.hole)

    def test_hole(self, use: str) -> str:
        """Name a hole that is kept free for the first power-up: see `Layout.test_holes`."""
        return self.layout.rails.name(self.layout.test_holes[use])


def breadboard(design: Design) -> Breadboard | None:
    """Return a through-hole design's breadboard. A controller's network belongs at its pins."""
    board = design.board
    layout = lay_out_breadboard(board) if board.mount == "tht" and not board.ic else None
    return Breadboard(Drawing(layout, design.tolerances)) if layout else None
