"""The picture of a layout. Each package, part and wire is a group with a `data-ref`."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from html import escape
from itertools import pairwise

from opamp_synth.checks.tolerance.settings import ToleranceSettings
from opamp_synth.circuit.netlist import GROUND, MID_RAIL, NEGATIVE_RAIL, POSITIVE_RAIL, Part
from opamp_synth.report.breadboard import grid, shapes
from opamp_synth.report.breadboard.labels import LETTER, TYPE, part_label
from opamp_synth.report.breadboard.layout import Layout, Lead, Wire
from opamp_synth.report.breadboard.markings import capacitor_code, colour_bands
from opamp_synth.report.breadboard.routing import Box, Router, Spot, cells
from opamp_synth.report.breadboard.shapes import INK, element, lengths, rect, text
from opamp_synth.units import format_part_value

# Each lead's label and colour. A supply's are those of its rail.
LEADS = {
    "common": ("Ground clips", "black"),
    "generator": ("Generator", "white"),
    "input probe": ("CH1 (in)", "yellow"),
    "output probe": ("CH2 (out)", "green"),
    "sensor": ("Sensor", "grey"),
}
_PROBES = ("input probe", "output probe")
_SIGNAL_COLOURS = ("orange", "cyan", "brown", "pink", "grey")
_HALF_SIZE_COLUMNS = 30
# More boards than this on one printed page would be smaller than life.
_BOARDS_PER_PAGE = 3
# From a board's outer rail to its leads' labels, and the picture's margins beyond the holes.
_LEAD_OUT, _ABOVE, _LEFT, _RIGHT = 3, 4, -8.5, 3
_KEY_WIDTH = 17


@dataclass(frozen=True)
class Drawing:
    """A layout, and the tolerances that its parts' markings show."""

    layout: Layout
    tolerances: ToleranceSettings

    def bands(self, part: Part) -> tuple[str, ...]:
        """Return a resistor's colours."""
        return colour_bands(part.value, self.tolerances.of(part)) if part.kind == "R" else ()

    def code(self, part: Part) -> str:
        """Return a capacitor's marking. Any grade will do outside the signal path."""
        grade = self.tolerances.of(part) if part.role == "signal" else 0
        return capacitor_code(part.value, grade) if part.kind == "C" else ""

    @cached_property
    def _routed(self) -> tuple[Router, dict[Wire, list[Spot]]]:
        layout = self.layout
        bodies = [*map(shapes.part_box, layout.parts), *map(shapes.chip_box, layout.chips)]
        router = Router(layout.used, bodies, (placed.holes for placed in layout.parts))
        # Short wires have the least choice of way, so they go first.
        wires = sorted(layout.wires, key=lambda wire: grid.distance(*wire.holes))
        return router, {wire: router.route(*wire.holes) for wire in wires}

    @cached_property
    def colours(self) -> dict[str, str]:
        """The colour of each node's wires: by greedy colouring, unlike those that run near."""
        found = shapes.RAIL_COLOURS | {MID_RAIL: "violet"}
        found |= {
            lead.node: LEADS[lead.job][1] for lead in self.layout.leads if lead.job in _PROBES
        }
        near: defaultdict[str, set[grid.Point]] = defaultdict(set)
        for wire, way in self._routed[1].items():
            for (ax, ay), (bx, by) in pairwise(way if wire.node not in found else ()):
                near[wire.node].update(
                    cells((min(ax, bx), min(ay, by), max(ax, bx), max(ay, by)), 1)
                )
        painted: dict[str, set[grid.Point]] = {colour: set() for colour in _SIGNAL_COLOURS}
        for node, area in sorted(near.items(), key=lambda item: -len(item[1])):
            found[node] = min(painted, key=lambda c: (len(painted[c] & area), len(painted[c])))
            painted[found[node]] |= area
        return found

    def lead_label(self, lead: Lead) -> str:
        """Say what plugs in."""
        supply = self.layout.board.supply
        volts = {POSITIVE_RAIL: f"+{supply.high:g} V", NEGATIVE_RAIL: f"−{-supply.low:g} V"}
        return LEADS[lead.job][0] if lead.job in LEADS else (volts | {GROUND: "0 V"})[lead.node]

    def svg(self) -> bytes:
        """Return every board, above a key to the parts."""
        top = self._bottom(self.layout.boards) + 0.5
        across = int((self._columns + _RIGHT - _LEFT) // _KEY_WIDTH)
        down = -(-len(self.layout.parts) // across)
        key = []
        for index, placed in enumerate(self.layout.parts):
            holes = " to ".join(map(self.layout.rails.name, placed.holes))
            x, y = _LEFT + 1 + _KEY_WIDTH * (index // down), top + 1.1 * (index % down)
            for dx, words in ((0, placed.part.ref), (2.4, shown_value(placed.part)), (6.4, holes)):
                key.append(text(words, (x + dx, y), TYPE))
        group = element("g", "".join(key), class_="key", text_anchor="start")
        return self._document(-_ABOVE, top + 1.1 * down, group)

    def pages(self) -> list[bytes]:
        """Return the boards in pictures that each fit a page."""
        count = self.layout.boards
        return [
            self._document(
                first * grid.BOARD_STEP - _ABOVE, self._bottom(min(first + _BOARDS_PER_PAGE, count))
            )
            for first in range(0, count, _BOARDS_PER_PAGE)
        ]

    @staticmethod
    def _bottom(boards: int) -> float:
        return (boards - 1) * grid.BOARD_STEP + grid.SUPPLY_ROWS[1] + _ABOVE

    @cached_property
    def _columns(self) -> int:
        is_small = max(x for x, _ in self.layout.used) < _HALF_SIZE_COLUMNS
        return _HALF_SIZE_COLUMNS if is_small else grid.COLUMNS

    def _document(self, top: float, bottom: float, more: str = "") -> bytes:
        right = self._columns + _RIGHT
        paper = rect((_LEFT, top, right, bottom), "#fff")
        return element(
            "svg",
            f"<title>Breadboard</title>\n{paper}\n{self._content}\n{more}",
            xmlns="http://www.w3.org/2000/svg",
            viewBox=lengths(_LEFT, top, right - _LEFT, bottom - top),
            width=right - _LEFT,
            height=bottom - top,
            font_family="Helvetica, Arial, sans-serif",
            text_anchor="middle",
            stroke_linecap="round",
            stroke_linejoin="round",
        ).encode()

    @cached_property
    def _content(self) -> str:
        layout, opamp = self.layout, self.layout.board.opamp
        router, ways = self._routed
        drawn = []
        for number in range(layout.boards):
            plastic = "".join(shapes.bare_board(number, self._columns, layout.rails))
            drawn.append(element("g", plastic, data_board=str(number + 1)))
            if layout.boards > 1:
                at = _LEFT / 2 - 1, number * grid.BOARD_STEP + grid.UPPER_PINS + 1.5
                drawn.append(text(f"Board {number + 1}", at, 1, font_weight="bold"))
        for wire, way in ways.items():
            colour = self.colours[wire.node]
            ends = (shapes.leg(h, n, colour) for n, h in enumerate(wire.holes, 1))
            body = shapes.insulated(way, colour)
            drawn.append(self._group(wire.ref, wire.node, wire.holes, [body, *ends]))
        drawn += self._leads(router)
        for chip in layout.chips:
            shape = shapes.chip_shape(chip, opamp.name, opamp.package.is_surface_mount)
            drawn.append(self._group(chip.ref, opamp.name, chip.holes[:1], shape))
        for placed in layout.parts:
            part = placed.part
            shape = shapes.part_shape(placed, self.bands(part), self.code(part))
            label = part_label(part.ref, shapes.part_box(placed), router)
            drawn.append(self._group(part.ref, shown_value(part), placed.holes, [*shape, label]))
        return "\n".join(drawn)

    def _group(self, ref: str, what: str, holes: Iterable[grid.Point], shape: Iterable[str]) -> str:
        where = " to ".join(map(self.layout.rails.name, holes))
        title = element(
            "title", escape("".join(filter(str.isprintable, f"{ref}, {what}: {where}")))
        )
        return element("g", title + "".join(shape), data_ref=ref)

    def _leads(self, router: Router) -> Iterator[str]:
        """Yield the supply's leads from the left, and the others from the nearer long edge."""
        labels: list[Box] = []
        # The outermost holes have a straight way out, so they choose first.
        for lead in sorted(self.layout.leads, key=lambda lead: _depth(lead.hole)):
            label = self.lead_label(lead)
            half = LETTER * len(label) / 2 + 0.3
            if lead.node in self.layout.rails:
                colour, y = shapes.RAIL_COLOURS[lead.node], lead.hole[1]
                at: Spot = -2 - half, y
                way = router.route(lead.hole, (-2, y))
            else:
                colour = LEADS[lead.job][1]
                at, way = _way_out(lead.hole, half, labels, router)
            box = at[0] - half, at[1] - 0.47, at[0] + half, at[1] + 0.47
            labels.append(box)
            body = shapes.insulated(way, colour)
            body += shapes.leg(lead.hole, 1, colour)
            body += rect(box, "#fff", rx=0.3, stroke=INK) + text(label, at, TYPE)
            router.avoid(box)
            yield element("g", body, data_lead=lead.job, data_node=lead.node)


def _depth(hole: grid.Point) -> int:
    return abs(grid.row_of(hole) - grid.SUPPLY_ROWS[grid.is_lower(hole)])


def _way_out(
    hole: grid.Point, half: float, labels: list[Box], router: Router
) -> tuple[Spot, list[Spot]]:
    """Return the nearest free place for a lead's label, `half` its width, and the way there."""
    outwards = 1 if grid.is_lower(hole) else -1
    y = hole[1] + outwards * (_depth(hole) + _LEAD_OUT)
    beside = [(left - 0.2, right + 0.2) for left, top, right, bottom in labels if top < y < bottom]
    centres = [hole[0], *(x for left, right in beside for x in (left - half, right + half))]
    free = (x for x in centres if all(not a - half < x < b + half for a, b in beside))
    centre = min(free, key=lambda x: abs(x - hole[0]))
    x = min(max(hole[0], math.ceil(centre - half + 0.4)), math.floor(centre + half - 0.4))
    return (centre, y), [*router.route(hole, (x, y - outwards)), (x, y)]


def shown_value(part: Part) -> str:
    """Return a part's value with its unit."""
    return format_part_value(part.value, part.kind)
