"""Write each part of a KiCad schematic as SPICE statements, or refuse it by name."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from opamp_synth.errors import InputError
from opamp_synth.findings import Finding
from opamp_synth.spice.importer import pins
from opamp_synth.spice.importer.drawings.kicad import NET_TIE, OTHER_WAY, Part, read_sheets
from opamp_synth.spice.importer.drawings.kicad_amplifiers import amplifiers, is_auxiliary
from opamp_synth.spice.importer.drawings.kicad_fields import (
    Model,
    is_enabled,
    model_of,
    plain_value,
    source_text,
)
from opamp_synth.spice.importer.drawings.nets import one_word
from opamp_synth.spice.importer.packages import is_in_use
from opamp_synth.spice.importer.reader import Scope, deck_of
from opamp_synth.spice.importer.schematic import is_connector, set_halfway
from opamp_synth.spice.importer.stand_ins import named_part
from opamp_synth.spice.importer.words import (
    Line,
    printable,
    safe_name,
    safe_value,
    spice_number,
    statements,
)
from opamp_synth.units import quote

_NOT_FITTED = re.compile(r"(?i)\b(dn[fip]|do not (fit|place|populate))\b|^(n\.?[cfmp]\.?|open)$")
_MECHANICAL = re.compile(r"(?i)(connector\w*|mechanical|graphic):")
# A source's level, and a Zener's voltage, in its value or in its model.
_LEVEL = re.compile(r"(?i)(?:dc )?([-+]?\d[\w.]*)(?: ac \S+)?")
_ZENER = re.compile(r"Z?(\d+(?:[.V]\d+)?)V?")
# SPICE's letter, and the type of `.model`, for each of KiCad's semiconductors.
_SEMICONDUCTORS = {"d": "d d", "npn": "q npn", "pnp": "q pnp", "njfet": "j njf", "pjfet": "j pjf"}
_LETTERS = {"nmos": "m", "pmos": "m", **{name: kind[0] for name, kind in _SEMICONDUCTORS.items()}}
# KiCad's names for each kind's pins, in SPICE's order.
_PIN_NAMES = {
    **dict.fromkeys("rclvi", ("+", "-")),
    **dict.fromkeys("eg", ("+", "-", "c+", "c-")),
    **dict.fromkeys("jm", ("d", "g", "s")),
    "d": ("a", "k"),
    "q": ("c", "b", "e"),
}
_WAYS_OUT = f"Give it a model in its properties, exclude it from simulation, or {OTHER_WAY}."


def read_kicad(text: str, path: Path, wanted: Sequence[str], findings: list[Finding]) -> list[Line]:
    """Return the statements of a .kicad_sch file. `wanted` are the labels to name nodes by."""
    parts, directives = read_sheets(text, path, wanted, findings)
    parts = [part for part in parts if part.pins and _is_simulated(part, findings)]
    files = {model_of(part).library: part for part in reversed(parts)}
    for file, part in files.items():
        if file:
            name = file.removeprefix("${KIPRJMOD}/")
            directives.append(replace(part.line, text=f'.lib "{name}"'))
    # The order of a part's nodes is that of its model's pins, so the models are read first.
    top = deck_of(path, directives).top
    joined = [node for part in parts for node in part.nodes.values()]
    writers = (_Writer(part, model_of(part), top, joined, findings) for part in parts)
    return [*(line for writer in writers for line in writer.lines()), *directives]


def _is_simulated(part: Part, findings: list[Finding]) -> bool:
    about = {"place": part.line.place, "ref": part.ref}
    model = model_of(part)
    is_mechanical = _MECHANICAL.match(part.symbol) or is_connector(part.ref, part.symbol)
    if is_mechanical and not (model.library or model.device in (*"rclvi",)):
        findings.append(Finding("netlist.connector", "info", **about))
    elif "dnp" in part.flags or _NOT_FITTED.search(part.value):
        findings.append(Finding("netlist.not_fitted", "warn", **about))
    elif not is_enabled(part):
        findings.append(Finding("netlist.excluded", "warn", **about))
    else:
        return not NET_TIE.search(part.symbol)
    return False


def _drawn_as(part: Part) -> str:
    """Return SPICE's letter for a part that has no model, or "".

    The first letter of its reference will not do: CR1 is a diode, and LS1 a loudspeaker.
    """
    if {pin.name.upper() for pin in part.pins} == {"A", "K"}:
        return "d"
    prefixes = (name.lower().rstrip("0123456789?") for name in (part.prefix, part.ref))
    return next((prefix for prefix in prefixes if prefix in (*"rclviq",)), "")


def _in_order(numbers: set[str]) -> list[str]:
    return sorted(numbers, key=lambda number: (len(number), number))


@dataclass(frozen=True)
class _Writer:
    """Writes one part. `top` holds the models, and `joined` the node at every part's every pin."""

    part: Part
    model: Model
    top: Scope
    joined: list[str]
    findings: list[Finding]

    def lines(self) -> Iterator[Line]:
        part, model = self.part, self.model
        name = (model.text or part.value or "?").split()[0]
        subcircuit = self.top.subcircuits.get(safe_name(name))
        letter = _LETTERS.get(model.device, model.device)
        if subcircuit and (letter in ("x", "u", "") or not model.is_raw):
            yield from self._subcircuit(subcircuit)
        elif part.nodes.keys() == {*"123"} and re.search(r"(?i):.*(pot|trim)", part.symbol):
            yield from self._potentiometer()
        elif letter in ("x", "u", "") and amplifiers(part):
            yield from self._opamps(name)
        elif (letter := letter or _drawn_as(part)) in (*"rclvi",) and len(part.nodes) == 2:
            yield from self._two_pins(letter)
        elif letter in (*"dqjm",) and len(part.nodes) >= len(_PIN_NAMES[letter]):
            yield from self._semiconductor(letter, name)
        elif model.is_raw and model.device in (*"befghs",):
            yield from self._line(letter, self._ordered(()), model.text or part.value)
        elif model.device in (*"eg",) and "gain" in model.parameters:
            yield from self._line(
                letter, self._ordered(_PIN_NAMES[letter]), model.parameters["gain"]
            )
        elif model.text and model.library:
            raise self._error(
                f"uses the model {quote(name)}, which was not found in {quote(model.library)}. "
                "Put that file beside the sheet."
            )
        else:
            raise self._unknown()

    def _error(self, message: str) -> InputError:
        return self.part.line.error(f"{self.part.ref} {message}")

    def _unknown(self) -> InputError:
        symbol = quote(self.part.symbol)
        return self._error(f"has the symbol {symbol}, which cannot be simulated here. {_WAYS_OUT}")

    def _warn(self, code: str, **values: str) -> None:
        about = {"place": self.part.line.place, "ref": self.part.ref}
        words = {name: printable(text) for name, text in values.items()}
        self.findings.append(Finding(code, "warn", **about, **words))

    def _line(
        self, letter: str, numbers: Sequence[str], rest: str, unit: str = "", roles: pins.Roles = ()
    ) -> Iterator[Line]:
        """Yield a statement. A pin that the symbol lacks is left open."""
        ref = self.part.ref + unit
        is_named = ref[0].lower() in ("xu" if letter == "x" else letter)
        nodes = (
            self.part.nodes.get(number) or f"unconnected-({ref}-{place})"
            for place, number in enumerate(numbers, start=1)
        )
        text = f"{'' if is_named else letter.upper()}{ref} {' '.join(nodes)} {rest}"
        yield from (replace(line, roles=roles) for line in statements(text, self.part.line))

    def _ordered(self, names: Sequence[str]) -> list[str]:
        """Return the symbol's pin for each of the model's, which have these names."""
        if not (given := self.model.pins):
            return _in_order({*self.part.nodes})
        places = [str(place) for place in range(1, (len(names) or len(given)) + 1)]
        number_at = {pin.lower(): number for number, pin in given.items()}
        choices = [places] if self.model.is_raw else [[name.lower() for name in names], places]
        for choice in choices:
            is_whole = len(number_at) == len(given) and given.keys() <= self.part.nodes.keys()
            if is_whole and number_at.keys() <= {*choice}:
                return [number_at.get(pin, "") for pin in choice]
        raise self._error(
            "has pin assignments that do not fit its symbol and its model. Correct them in its "
            "properties."
        )

    def _two_pins(self, letter: str) -> Iterator[Line]:
        part, model = self.part, self.model
        if model.kind == "=" or (model.text and not model.is_raw):
            raise self._unknown()
        if letter in "vi":
            text = source_text(part, model)
            shown, used = (_LEVEL.fullmatch(each) for each in (part.value, text))
            if shown and used and self._differ(shown[1], used[1], letter):
                self._warn("netlist.other_value", shown=part.value, used=text)
        else:
            plain, others = plain_value(part.value), dict(model.parameters)
            value = plain_value(others.pop(letter, model.text)) or plain
            text = " ".join([value, *(f"{name}={each}" for name, each in others.items())])
            if spice_number(plain) is not None and self._differ(plain, value, letter):
                self._warn("netlist.other_value", shown=part.value, used=value)
        yield from self._line(letter, self._ordered(_PIN_NAMES[letter]), text)

    def _differ(self, shown: str, used: str, letter: str) -> bool:
        one, other = (spice_number(safe_value(v, self.part.line, letter)) for v in (shown, used))
        return one is None or other is None or not math.isclose(one, other)

    def _potentiometer(self) -> Iterator[Line]:
        given = self.model.parameters
        value = plain_value(given.get("r", self.part.value))
        if spice_number(given.get("pos", "0.5")) != 0.5 or spice_number(value) is None:
            raise self._error(
                "is a potentiometer that is not set halfway, or has no plain value. Draw it as two "
                "resistors."
            )
        for line in self._line("r", _in_order({*self.part.nodes}), value):
            yield from set_halfway(line, self.findings)

    def _semiconductor(self, letter: str, name: str) -> Iterator[Line]:
        """Take the pins as they are drawn: KiCad's own order puts a diode's cathode first."""
        part, model, names = self.part, self.model, _PIN_NAMES[letter]
        drawn = {pin.name.lower(): pin.number for pin in part.pins}
        if is_plain := len(part.nodes) == len(names) and drawn.keys() == {*names}:
            numbers = [drawn[each] for each in names]
        if not (is_plain or model.pins) or (model.text and model.parameters):
            raise self._unknown()
        numbers = numbers if is_plain else self._ordered(names)
        is_defined = safe_name(name) in self.top.models
        # A diode with no figures gets a plain one, with a warning.
        is_built_in = model.parameters or (letter != "d" and not model.text)
        if model.device in _SEMICONDUCTORS and is_built_in:
            name, kind = f"{part.ref}_model", _SEMICONDUCTORS[model.device][2:]
            yield replace(part.line, text=f".model {name} {kind}({model.assignments})")
        elif letter != "d" and not is_defined:
            raise self._unknown()
        shown, used = (_ZENER.fullmatch(each) for each in (part.value, name))
        if shown and used and float(shown[1].replace("V", ".")) != float(used[1].replace("V", ".")):
            self._warn("netlist.other_value", shown=part.value, used=name)
        body = numbers[2:] if letter == "m" else []
        rest = model.text if model.is_raw and model.text else one_word(name)
        yield from self._line(letter, [*numbers, *body], rest)

    def _rest(self, name: str) -> str:
        """Return what follows a subcircuit's nodes."""
        if self.model.is_raw and self.model.text:
            return self.model.text
        return f"{one_word(name)} {self.model.assignments}"

    def _opamps(self, name: str) -> Iterator[Line]:
        """Write op-amps that have no model, for ours to stand in."""
        found = amplifiers(self.part)
        used = {number for amplifier in found.values() for number in amplifier.values()}
        if not all(is_auxiliary(pin) for pin in self.part.pins if pin.number not in used):
            raise self._unknown()
        roles = tuple(role for role in pins.USUAL if role in next(iter(found.values())))
        yield from self._each_amplifier(roles, name)

    def _each_amplifier(self, roles: pins.Roles, name: str) -> Iterator[Line]:
        found, used = amplifiers(self.part), set[str]()
        for letter, amplifier in found.items():
            used |= {*amplifier.values()}
            nodes = [self.part.nodes[number] for number in amplifier.values()]
            if len(found) == 1 or is_in_use(pins.by_role((*amplifier,), nodes), self.joined):
                numbers = [amplifier.get(role, "") for role in roles]
                unit = letter * (len(found) > 1)
                yield from self._line("x", numbers, self._rest(name), unit, roles)
        self._note_unused(used)
        self._note_other_part(name)

    def _subcircuit(self, subcircuit: Scope) -> Iterator[Line]:
        part, found, count = self.part, amplifiers(self.part), len(subcircuit.pins)
        role_at = {number: role for each in found.values() for role, number in each.items()}
        numbers = self._ordered(subcircuit.pin_labels)
        if len(numbers) != count:
            numbers = _in_order({p.number for p in part.pins if p.unit in (0, *part.units)})
        roles = tuple(role_at.get(number, pins.UNUSED) for number in numbers)
        if len(numbers) != count:
            roles = next(pins.documented_orders(subcircuit), ()) if found else ()
            if not roles:
                raise self._error(
                    f"has {len(part.nodes)} pins, and its model {subcircuit.label} has {count}. "
                    "Assign them in its properties."
                )
        # The model of one amplifier serves for each in the package.
        if len(numbers) != count or (len(found) > 1 and pins.is_complete(roles)):
            yield from self._each_amplifier(roles, subcircuit.label)
            return
        stated = roles if pins.is_complete(roles) else ()
        yield from self._line("x", numbers, self._rest(subcircuit.label), roles=stated)
        self._note_unused({*numbers})
        self._note_other_part(subcircuit.label)

    def _note_unused(self, used: set[str]) -> None:
        for number, node in self.part.nodes.items():
            if number not in used and self.joined.count(node) > 1:
                self._warn("netlist.pin_unused", pin=number)

    def _note_other_part(self, name: str) -> None:
        shown = named_part(self.part.value.lower())
        if shown and shown.name.lower() not in name.lower() and shown != named_part(name.lower()):
            self._warn("netlist.other_value", shown=self.part.value, used=name)
