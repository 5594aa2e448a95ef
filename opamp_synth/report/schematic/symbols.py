"""Draw the board's devices and whole impedance trees of them, and the terminals that name a node.

Values and nodes come from the board's netlist. A stage's trees only say where each part goes.
The small offsets beside labels keep text clear of ink; the tests look for collisions.
"""

import math
from typing import cast

from opamp_synth.circuit.netlist import GROUND, MID_RAIL, POSITIVE_RAIL, Part
from opamp_synth.report.schematic.sheet import (
    GRID,
    NODE,
    NOTE,
    PART,
    PIN,
    SMALL,
    Align,
    Kind,
    Label,
    Pin,
    Sheet,
    Symbol,
    drawable,
    moved,
    snap,
)
from opamp_synth.topologies.board import Board
from opamp_synth.topologies.impedance import Element, Impedance, Parallel
from opamp_synth.topologies.stages import Point
from opamp_synth.units import format_part_value

# From one parallel branch to the next, which leaves room for a reference and a value.
PITCH = 1.875
# The least wire on each side of a part.
_LEAD = 0.375
# The length of an upright part with its leads, and the gap that keeps it off a level wire.
_UPRIGHT, _CLEAR = 1.75, 0.5

# An op-amp is drawn with the end of its − input's lead at (0, 0). Feedback clears its V+ label.
FEEDBACK_Y = 2.0
PLUS: Point = (0.625, -1.25)
# The pins of schemdraw's op-amp, on the grid.
_OUTPUT_Y = -0.625
_BACK = 1.375
_TIP = _BACK + 2.125
_SUPPLY_X = _BACK + 0.75
_SUPPLY_Y = 0.8125
_NAME_X = _BACK + 1.45
# In characters: a longer name for a user's model would widen every stage.
_LONGEST_NAME = 20


def _on_board(board: Board, ref: str) -> Part:
    """Return a part as the board's netlist has it."""
    return next(part for part in board.physical.parts if part.ref == ref)


def draw_part(
    sheet: Sheet, part: Part, start: Point, end: Point, external: str = "", backwards: bool = False
) -> None:
    """Draw a part midway between two points, labelled above if level, or else to its right.

    Its first node is at `start`, unless `backwards`. A part that is not on the board is captioned
    `external` in place of its reference.
    """
    length = math.dist(start, end)
    dx, dy = (end[0] - start[0]) / length, (end[1] - start[1]) / length
    x, y = (start[0] + end[0]) / 2, (start[1] + end[1]) / 2
    near, far = (x - dx / 2, y - dy / 2), (x + dx / 2, y + dy / 2)
    sheet.wire(start, near)
    sheet.wire(far, end)
    names = "AK" if part.kind == "D" else "12"
    pins = tuple(map(Pin, names, part.nodes, (far, near) if backwards else (near, far)))
    kind = cast("Kind", part.kind)
    sheet.symbols.append(Symbol(kind, (x, y), (dx, dy), bool(external), part.ref, pins))
    caption, style = _caption(part, external), NOTE if external else PART
    if dx:
        sheet.label(caption, (x, y + (0.42 if part.kind == "D" else 0.33)), style=style)
    else:
        sheet.label(caption, (x + 0.42, y), "left", style, drop=0.5)


def part_width(part: Part, external: str = "") -> float:
    """Return the width that a level part and its label need."""
    text = max(map(PART.width, _caption(part, external).split("\n")))
    return 2 * snap(max(0.5 + _LEAD, text / 2 + 0.2))


def _caption(part: Part, external: str) -> str:
    return f"{external or part.ref}\n{format_part_value(part.value, part.kind)}"


def tree_width(board: Board, tree: Impedance) -> float:
    """Return the least width in which the tree can be drawn."""
    if isinstance(tree, Element):
        return part_width(_on_board(board, tree.ref))
    if isinstance(tree, Parallel):
        return max(tree_width(board, item) for item in tree.items)
    return sum(tree_width(board, item) + 2 * _lead(item) for item in tree.items)


def tree_height(tree: Impedance) -> float:
    """Return how far the tree's top branch lies above its bottom one."""
    if isinstance(tree, Element):
        return 0
    heights = [tree_height(item) for item in tree.items]
    return sum(heights) + PITCH * (len(heights) - 1) if isinstance(tree, Parallel) else max(heights)


def draw_tree(
    sheet: Sheet, board: Board, tree: Impedance, start: float, end: float, y: float
) -> None:
    """Draw the tree from x = start to end, either way, with parallel branches stacked above y."""
    if isinstance(tree, Element):
        draw_part(sheet, _on_board(board, tree.ref), (start, y), (end, y))
    elif isinstance(tree, Parallel):
        level = y
        for item in tree.items:
            draw_tree(sheet, board, item, start, end, level)
            sheet.wire((start, y), (start, level))
            sheet.wire((end, y), (end, level))
            level += tree_height(item) + PITCH
    else:
        way = math.copysign(1, end - start)
        spare = abs(end - start) - tree_width(board, tree)
        x = start + way * math.floor(spare / 2 * GRID) / GRID
        for item in tree.items:
            left = x + way * _lead(item)
            right = left + way * tree_width(board, item)
            sheet.wire((start, y), (left, y))
            draw_tree(sheet, board, item, left, right, y)
            start, x = right, right + way * _lead(item)
        sheet.wire((start, y), (end, y))


def draw_hanging(sheet: Sheet, board: Board, tree: Impedance, top: Point) -> Point:
    """Draw the tree upright below a point, with its source at the foot, and return the foot."""
    foot = moved(top, (0, -_CLEAR - _UPRIGHT * _depth(tree)))
    sheet.wire(top, below := moved(top, (0, -_CLEAR)))
    _draw_upright(sheet, board, tree, foot, below[1])
    return foot


def _depth(tree: Impedance) -> int:
    if isinstance(tree, Element):
        return 1
    depths = [_depth(item) for item in tree.items]
    return max(depths) if isinstance(tree, Parallel) else sum(depths)


def _draw_upright(sheet: Sheet, board: Board, tree: Impedance, foot: Point, top: float) -> float:
    """Draw from the foot up to y = top, with parallel branches to the right. Return the width."""
    if isinstance(tree, Element):
        draw_part(sheet, part := _on_board(board, tree.ref), foot, (foot[0], top))
        return part_width(part) + _CLEAR
    (x, y), width = foot, 0.0
    for item in tree.items:
        if isinstance(tree, Parallel):
            sheet.wire(foot, (x + width, y))
            sheet.wire((x, top), (x + width, top))
            width += _draw_upright(sheet, board, item, (x + width, y), top)
        else:
            end = top if item is tree.items[-1] else y + _UPRIGHT * _depth(item)
            width, y = max(width, _draw_upright(sheet, board, item, (x, y), end)), end
    return width


def _lead(item: Impedance) -> float:
    """In a series, a parallel group stands clear of its neighbours."""
    return 0.5 if isinstance(item, Parallel) else 0


def draw_opamp(sheet: Sheet, board: Board, index: int, width: float = 0) -> Point:
    """Draw amplifier `index`, and return the end of its output's lead, at `width` or beyond."""
    unit, package = board.units[index], board.opamp.package
    name = drawable(board.opamp.name, _LONGEST_NAME)
    caption_end = snap(_NAME_X + max(PART.width(name), PART.width(unit.ref)) + 0.3)
    output = max(width, caption_end), _OUTPUT_Y
    device = board.physical.amplifiers[index]
    pins = [
        Pin("in+", device.plus, (_BACK, PLUS[1]), unit.pins.plus),
        Pin("in-", device.minus, (_BACK, 0), unit.pins.minus),
        Pin("out", device.out, (_TIP, _OUTPUT_Y), unit.pins.out),
    ]
    # A package's supplies are shown once, on its first amplifier.
    supplies = [
        Pin("V+", POSITIVE_RAIL, (_SUPPLY_X, _OUTPUT_Y + _SUPPLY_Y), package.positive_pin),
        Pin("V-", board.negative_rail, (_SUPPLY_X, _OUTPUT_Y - _SUPPLY_Y), package.negative_pin),
    ] * (index % len(package.units) == 0)
    sheet.symbols.append(Symbol("opamp", (_BACK, _OUTPUT_Y), ref=unit.ref, pins=(*pins, *supplies)))
    sheet.wire((0, 0), (_BACK, 0))
    sheet.wire(PLUS, (_BACK, PLUS[1]))
    sheet.wire((_TIP, _OUTPUT_Y), output)
    sheet.label(f"{unit.ref}\n{name}", (_NAME_X, _OUTPUT_Y - 0.5), "left", drop=1)
    sheet.label(str(unit.pins.minus), (_BACK - 0.12, 0.05), "right", PIN)
    sheet.label(str(unit.pins.plus), (_BACK - 0.12, PLUS[1] + 0.05), "right", PIN)
    sheet.label(str(unit.pins.out), (_TIP + 0.08, _OUTPUT_Y + 0.07), "left", PIN)
    for side, pin in zip((1, -1), supplies, strict=False):
        end = _SUPPLY_X, _OUTPUT_Y + side
        sheet.wire(pin.at, end)
        draw_terminal(sheet, board, pin.node, end)
        sheet.label(str(pin.number), (_SUPPLY_X + 0.1, end[1]), "left", PIN, drop=0.5)
    return output


def draw_mark(sheet: Sheet, kind: Kind, node: str, at: Point) -> None:
    """Draw a symbol that stands for a node, with no label."""
    sheet.symbols.append(Symbol(kind, at, pins=(Pin("", node, at),)))


def draw_terminal(sheet: Sheet, board: Board, node: str, at: Point) -> None:
    """Draw the symbol of ground, the mid-rail reference or a supply rail."""
    x, y = at
    if node == GROUND:
        draw_mark(sheet, "ground", node, at)
    elif node == MID_RAIL:
        draw_mark(sheet, "mid-rail", node, at)
        sheet.label(MID_RAIL, (x, y - 0.7), style=SMALL, drop=1)
    elif node == POSITIVE_RAIL:
        draw_mark(sheet, "positive", node, at)
        sheet.label(_rail_name(board.supply.high), (x, y + 0.45), style=SMALL)
    else:
        draw_mark(sheet, "negative", node, at)
        sheet.label(_rail_name(board.supply.low), (x, y - 0.5), style=SMALL, drop=1)


def draw_port(sheet: Sheet, node: str, at: Point, name_on: Align) -> None:
    """Draw an open circle where a signal enters or leaves, with its name on one side."""
    draw_mark(sheet, "port", node, at)
    if name_on == "left":
        sheet.label(node, (at[0] - 0.22, at[1]), "right", NODE, drop=0.5)
    else:
        sheet.label(node, (at[0] + 0.22, at[1]), "left", NODE, drop=0.5)


def draw_node_name(sheet: Sheet, node: str, at: Point) -> None:
    """Name the node at a junction."""
    sheet.labels.append(Label(node, moved(at, (0.13, 0.12)), "left", NODE, Pin("", node, at)))


def _rail_name(volts: float) -> str:
    """Write a rail's voltage with its sign."""
    return f"{volts:+.4g} V".replace("-", "−")
