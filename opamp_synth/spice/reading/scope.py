"""The top level of a netlist, or a subcircuit: its elements and what it defines."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

from opamp_synth.limits import MAX_NETLIST_ELEMENTS
from opamp_synth.spice.reading.element import Element
from opamp_synth.spice.reading.includes import ENCRYPTED_ADVICE
from opamp_synth.spice.reading.lines import ENCRYPTED, Line
from opamp_synth.spice.reading.syntax import read_elements
from opamp_synth.spice.reading.words import safe_value, split_assignments
from opamp_synth.units import quote


@dataclass(eq=False)
class Scope:
    """Lines are only parsed once they are needed, so a library's unused models do no harm."""

    line: Line
    name: str = ""
    label: str = ""
    pin_labels: tuple[str, ...] = ()
    pins: tuple[str, ...] = ()
    parent: Scope | None = None
    body: list[Line] = field(default_factory=list)
    parameter_lines: list[Line] = field(default_factory=list)
    functions: list[Line] = field(default_factory=list)
    models: dict[str, Line] = field(default_factory=dict)
    subcircuits: dict[str, Scope] = field(default_factory=dict)

    @cached_property
    def elements(self) -> tuple[Element, ...]:
        """The elements, in order."""
        if any(line.text == ENCRYPTED for line in self.body):
            raise self.line.error(f"{self.label or 'The file'} {ENCRYPTED_ADVICE}")
        if len(self.body) > MAX_NETLIST_ELEMENTS:
            raise self.line.error(f"There are over {MAX_NETLIST_ELEMENTS:,} elements. Use fewer.")
        found: dict[str, Element] = {}
        for line in self.body:
            if line.keyword.startswith("."):
                raise line.error(f"{quote(line.keyword)} is not supported. Remove the line.")
            for element in read_elements(line):
                if (first := found.setdefault(element.name, element)) is not element:
                    raise element.error(f"is already defined at {first.line.place}. Rename one.")
        return tuple(found.values())

    @cached_property
    def defaults(self) -> dict[str, str]:
        """The parameters on the `.subckt` line."""
        given = split_assignments(self.line.arguments)[1] if self.parent else {}
        return {name: safe_value(value, self.line) for name, value in given.items()}

    @cached_property
    def parameters(self) -> dict[str, str]:
        """The parameters of the `.param` lines."""
        return {
            name: safe_value(value, line)
            for line in self.parameter_lines
            for name, value in assignments(line).items()
        }

    def outwards(self) -> Iterator[Scope]:
        """Yield this scope, then each one around it."""
        yield self
        if self.parent:
            yield from self.parent.outwards()

    def subcircuit(self, name: str) -> Scope | None:
        """Return the subcircuit that the name means here."""
        return next((s.subcircuits[name] for s in self.outwards() if name in s.subcircuits), None)

    def model_owner(self, name: str) -> Scope | None:
        """Return the scope that defines the model that the name means here."""
        return next((scope for scope in self.outwards() if name in scope.models), None)


def assignments(line: Line) -> dict[str, str]:
    """Return a `.param` line's values as written. LTspice lets it leave out the `=`."""
    text = line.arguments if "=" in line.arguments else line.arguments.replace(" ", "=", 1)
    before, values = split_assignments(text)
    if before.strip() or not values:
        raise line.error(f"Cannot read {quote(line.text)}. Write it like .param Rf=10k.")
    return values
