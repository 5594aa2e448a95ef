"""Read the sheets of a KiCad schematic: its parts, the net at each pin, and its directives."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from opamp_synth.findings import Finding
from opamp_synth.spice.importer.dialects import KICAD
from opamp_synth.spice.importer.drawings.nets import (
    Nets,
    Point,
    Wire,
    check_nesting,
    check_size,
    crossed,
    one_word,
)
from opamp_synth.spice.importer.drawings.sexpr import Node, parse
from opamp_synth.spice.importer.reader import find_file
from opamp_synth.spice.importer.words import Line, printable, statements
from opamp_synth.textfile import read_text
from opamp_synth.units import quote

OTHER_WAY = "check the netlist that File > Export > Netlist > Spice gives"

# KiCad's own unit of length is 100 nm.
_PER_MM = 10_000
# The last format of KiCad 6, and the first in which a power symbol's value names its net.
_KICAD_6, _POWER_BY_VALUE = 20211123, 20230221
_LABELS = ("label", "global_label", "hierarchical_label")
NET_TIE = re.compile(r"(?i):net-?tie")
_DIRECTIVE = re.compile(
    r"(?i)\.(param|func|model|subckt|inc|include|lib|global|control|step|temp|if|options?"
    r"|ac|dc|op|tran|noise)(\s|$)|k\w* l\w+ l\w+ [\d.{]"
)
_BLOCK_EDGES = {".subckt": 1, ".control": 1, ".ends": -1, ".endc": -1}


@dataclass(frozen=True)
class Pin:
    """A pin of a library's symbol. `kind` is its electrical type, and unit 0 is every unit."""

    number: str
    name: str
    kind: str
    unit: int
    offset: Point
    is_hidden: bool


@dataclass
class Part:
    """All the units that share a reference. `fields` are by their names in lower case."""

    ref: str
    symbol: str
    prefix: str
    """What its library starts its references with."""
    line: Line
    pins: list[Pin]
    fields: dict[str, str] = field(default_factory=dict)
    units: set[int] = field(default_factory=set)
    flags: set[str] = field(default_factory=set)
    """Which of `dnp` and `exclude_from_sim` are set, on it or on its sheet."""
    nodes: dict[str, str] = field(default_factory=dict)
    """The node at each pin's number, placed or not."""

    @property
    def value(self) -> str:
        """What the sheet shows beside it."""
        return self.fields.get("value", "")


@dataclass(frozen=True)
class _Sheet:
    """One use of a file. `ids` and `names` lead to it from the root, and `files` end with it."""

    tree: Node
    files: tuple[Path, ...]
    ids: str = ""
    names: str = ""
    flags: frozenset[str] = frozenset()

    @property
    def version(self) -> int:
        return self.whole(self.tree.first("version"), 0)

    def line(self, node: Node) -> Line:
        return Line(printable(self.files[-1].name), node.line, node.word(0), dialect=KICAD)

    def whole(self, node: Node, default: int, index: int = 1, scale: int = 1) -> int:
        try:
            return round(float(node.word(index) or default) * scale)
        except (ValueError, OverflowError):
            raise self.line(node).error(
                f"{quote(node.word(index))} is not a number. Save the file again from KiCad."
            ) from None

    def point(self, node: Node) -> Point:
        if not node.word(2):
            raise self.line(node).error("A position is missing. Save the file again from KiCad.")
        return self.whole(node, 0, 1, _PER_MM), self.whole(node, 0, 2, _PER_MM)


def _flags(node: Node) -> set[str]:
    return {flag for flag in ("dnp", "exclude_from_sim") if node.says(flag)}


def _fields(node: Node) -> dict[str, str]:
    pairs = (each.words[-2:] for each in node.all("property") if len(each.words) > 2)
    return {name.lower(): " ".join(text.split()) for name, text in pairs if text not in ("", "~")}


def read_sheets(
    text: str, path: Path, wanted: Sequence[str], findings: list[Finding]
) -> tuple[list[Part], list[Line]]:
    """Return the parts and the directives. `wanted` are the labels to name nodes by."""
    root = _Sheet(parse(text, printable(path.name)), (path.resolve(),))
    reader = _Reader(root, Nets(printable(path.name)))
    reader.read(root)
    nodes = reader.nets.nodes(wanted, findings)
    for part in reader.parts.values():
        part.nodes = {pin.number: nodes[part.ref, pin.number] for pin in part.pins}
    for one, other, place, (x, y) in reader.touches:
        if nodes.get(one) != nodes.get(other):
            findings.append(Finding("netlist.no_junction", "warn", place=place, x=x, y=y))
    return list(reader.parts.values()), reader.directives


@dataclass
class _Reader:
    """Walks down the sheets. A point's key is its sheet's `ids` and its place."""

    root: _Sheet
    nets: Nets
    parts: dict[str, Part] = field(default_factory=dict)
    directives: list[Line] = field(default_factory=list)
    touches: list[tuple[Hashable, Hashable, str, tuple[float, float]]] = field(default_factory=list)
    """Where something ends on a wire with no junction, and so only looks joined to it."""
    _sheets: int = 0
    _wires: int = 0

    def __post_init__(self) -> None:
        self._listed = {p.word(): p for p in self.root.tree.first("symbol_instances").all("path")}

    def read(self, sheet: _Sheet) -> None:
        tree = sheet.tree
        for bus in tree.all("bus"):
            raise sheet.line(bus).error(f"Buses are not read. Draw single wires, or {OTHER_WAY}.")
        library = {symbol.word(): symbol for symbol in tree.first("lib_symbols").all("symbol")}
        pins = [at for node in tree.all("symbol") for at in self._symbol(sheet, node, library)]
        pins += [at for node in tree.all("sheet") for at in self._subsheet(sheet, node)]
        labels = {self._label(sheet, node) for node in tree.all(*_LABELS)}
        self._wire_up(sheet, {*pins}, labels)
        for node in tree.all("text", "text_box"):
            if "exclude_from_sim" not in sheet.flags | _flags(node):
                self.directives += _directives(node.word(), sheet.line(node), sheet.version)

    def _wire_up(self, sheet: _Sheet, pins: set[Point], labels: set[Point]) -> None:
        """Wires join at their ends; along their length, only junctions and labels join them."""
        wires: dict[Wire, Node] = {}
        for node in sheet.tree.all("wire"):
            ends = [*node.first("pts").all("xy"), Node(node.line), Node(node.line)]
            wires[sheet.point(ends[0]), sheet.point(ends[1])] = node
        self._wires += len(wires)
        check_size(self._wires, self.nets.file)
        junctions = {sheet.point(node.first("at")) for node in sheet.tree.all("junction")}
        ending: dict[Point, list[Wire]] = {}
        for wire in wires:
            self.nets.join((sheet.ids, wire[0]), (sheet.ids, wire[1]))
            for end in wire:
                ending.setdefault(end, []).append(wire)
        found = list(crossed(list(wires), (*ending, *pins, *junctions, *labels)))
        meeting = Counter(at for at, _ in found) + Counter({*ending, *pins})
        for at, wire in found:
            keys, line = ((sheet.ids, at), (sheet.ids, wire[0])), sheet.line(wires[wire])
            # KiCad makes one wire of two that overlap, and may drop what was on their ends.
            overlaps = [_is_parallel(wire, other) for other in ending.get(at, ())]
            is_overlap = bool(overlaps) and all(overlaps) and at not in pins
            if at in junctions or is_overlap or (at in labels and meeting[at] == 1):
                self.nets.join(*keys)
                continue
            x, y = at[0] / _PER_MM, at[1] / _PER_MM
            if at in labels or any(overlaps):
                raise line.error(
                    f"Wires overlap, or meet under a label, at ({x:g}, {y:g}) mm with no junction, "
                    "so their nets are in doubt. Add a junction, or move them apart."
                )
            self.touches.append((*keys, line.place, (x, y)))

    def _name(self, sheet: _Sheet, key: Hashable, name: str, is_global: bool) -> None:
        """On one sheet a name is one net, whichever kinds of label bear it."""
        self.nets.join(key, ("local", sheet.ids, name))
        if is_global:
            self.nets.join(key, ("global", name))
        path = "" if is_global or not sheet.ids else f"{sheet.names}/"
        self.nets.label(key, path + name, rank=0 if is_global else len(sheet.files))

    def _label(self, sheet: _Sheet, node: Node) -> Point:
        at, name = sheet.point(node.first("at")), node.word().replace("{slash}", "/")
        if "${" in name:
            raise sheet.line(node).error(
                f"The label {quote(name)} holds a text variable. Write it out, or {OTHER_WAY}."
            )
        self._name(sheet, (sheet.ids, at), name, node.word(0) == "global_label")
        if node.word(0) == "hierarchical_label":
            self.nets.join((sheet.ids, at), ("port", sheet.ids, node.word()))
        return at

    def _subsheet(self, sheet: _Sheet, node: Node) -> Iterator[Point]:
        line, fields = sheet.line(node), _fields(node)
        # KiCad 6 writes these two fields' names in its user's language.
        name, file = [*fields.values(), "", ""][:2]
        name, file = fields.get("sheetname", name), fields.get("sheetfile", file)
        path = find_file(file.removeprefix("${KIPRJMOD}/"), sheet.files[-1].parent)
        if path is None:
            raise line.error(f"The sheet {quote(file)} was not found. Put it beside this one.")
        self._sheets += 1
        check_nesting(path, sheet.files, self._sheets, line)
        ids = f"{sheet.ids}/{node.first('uuid').word() or self._sheets}"
        tree, flags = parse(read_text(path), printable(path.name)), sheet.flags | _flags(node)
        self.read(_Sheet(tree, (*sheet.files, path), ids, f"{sheet.names}/{name}", flags))
        for pin in node.all("pin"):
            at = sheet.point(pin.first("at"))
            self.nets.join((sheet.ids, at), ("port", ids, pin.word()))
            yield at

    def _instance(self, sheet: _Sheet, node: Node) -> Node:
        """Return what gives a symbol its reference and unit in this use of its sheet."""
        path = f"/{self.root.tree.first('uuid').word()}{sheet.ids}"
        uses = (use for project in node.first("instances").children for use in project.all("path"))
        # KiCad 6 lists them all at the end of the root sheet.
        listed = self._listed.get(f"{sheet.ids}/{node.first('uuid').word()}", node)
        return next((use for use in uses if use.word() == path), listed)

    def _symbol(self, sheet: _Sheet, node: Node, library: dict[str, Node]) -> Iterator[Point]:
        line, fields, instance = sheet.line(node), _fields(node), self._instance(sheet, node)
        ref = one_word(instance.first("reference").word() or fields.get("reference", "?"))
        name = node.first("lib_id").word()
        if (drawn := library.get(node.first("lib_name").word() or name)) is None:
            raise line.error(
                f"{ref} has the symbol {quote(name)}, which the file does not hold. In KiCad, "
                "use Tools > Update Symbols from Library, and save it."
            )
        unit = sheet.whole(instance.first("unit"), sheet.whole(node.first("unit"), 1))
        pins = list(_pins(sheet, drawn, sheet.whole(node.first("convert", "body_style"), 1)))
        is_power = drawn.says("power")
        if is_part := not (is_power or ref.startswith("#")):
            _check_value(ref, fields.get("value", ""), instance, line)
            prefix, flags = _fields(drawn).get("reference", ""), _flags(node) | sheet.flags
            self._add_unit(Part(ref, name, prefix, line, pins, fields, {unit}, flags))
        for pin in (pin for pin in pins if pin.unit in (0, unit) and pin.kind != "no_connect"):
            key = sheet.ids, (at := _placed(sheet, node, pin.offset))
            if is_part:
                self.nets.join(key, (ref, pin.number))
            if is_part and NET_TIE.search(name):
                self.nets.join(key, (ref, pins[0].number))
            if pin.kind == "power_in" and (is_power or pin.is_hidden):
                # Later libraries leave a power symbol's pin unnamed.
                by_value = sheet.version >= _POWER_BY_VALUE or not pin.name
                net = (fields.get("value") if is_power and by_value else pin.name) or f"{ref}{at}"
                self._name(sheet, key, net, drawn.first("power").word() != "local")
            yield at

    def _add_unit(self, new: Part) -> None:
        part = self.parts.setdefault(new.ref, new)
        for pin in new.pins:
            self.nets.pin((new.ref, pin.number), new.ref, pin.number)
        if part is new:
            return
        if part.units & new.units or {p.number for p in part.pins} != {p.number for p in new.pins}:
            raise new.line.error(
                f"{new.ref} is also the part at {part.line.place}. In KiCad, use Tools > Annotate "
                "Schematic."
            )
        # The lowest unit's fields come first.
        is_lower = min(new.units) < min(part.units)
        part.fields = part.fields | new.fields if is_lower else new.fields | part.fields
        part.units |= new.units
        part.flags |= new.flags


def _check_value(ref: str, value: str, instance: Node, line: Line) -> None:
    """KiCad 6's format holds each value twice, and a text editor may have changed only one."""
    if (listed := " ".join(instance.first("value").word().split())) not in (value, "", "~"):
        raise line.error(
            f"{ref} has the value {quote(value)} here, but KiCad would show {quote(listed)}, from "
            f"line {instance.line} of the top sheet. Make the two agree."
        )


def _pins(sheet: _Sheet, drawn: Node, style: int) -> Iterator[Pin]:
    """Yield the pins of all units. A symbol's pieces are named NAME_unit_style."""
    for piece in drawn.all("symbol"):
        numbers = re.search(r"_(\d{1,4})_(\d)$", piece.word())
        if numbers and int(numbers[2]) in (0, style):
            for pin in piece.all("pin"):
                number, name = pin.first("number").word(), pin.first("name").word()
                name = "" if name == "~" else name
                at = sheet.point(pin.first("at"))
                yield Pin(number, name, pin.word(), int(numbers[1]), at, pin.says("hide"))


def _placed(sheet: _Sheet, symbol: Node, offset: Point) -> Point:
    """Turn a pin anticlockwise, and then mirror it. Y is up in a symbol, and down on a sheet."""
    (x, y), at, mirror = offset, symbol.first("at"), symbol.first("mirror").word()
    for _ in range(sheet.whole(at, 0, 3) // 90 % 4):
        x, y = -y, x
    left, top = sheet.point(at)
    return left + (-x if mirror == "y" else x), top + (y if mirror == "x" else -y)


def _is_parallel(one: Wire, other: Wire) -> bool:
    (dx, dy), (ex, ey) = ((end[0] - start[0], end[1] - start[1]) for start, end in (one, other))
    return dx * ey == dy * ex and (ex, ey) != (0, 0)


def _directives(text: str, place: Line, version: int) -> Iterator[Line]:
    """KiCad 6 takes a text's directives; later versions take all of a text that has one."""
    lines, depth = [replace(line, dialect=KICAD.included) for line in statements(text, place)], 0
    takes_all = version > _KICAD_6 and any(_DIRECTIVE.match(line.text) for line in lines)
    for line in lines:
        if takes_all or depth > 0 or _DIRECTIVE.match(line.text):
            depth += _BLOCK_EDGES.get(line.keyword, 0)
            yield line
