"""One element of a netlist, as it was understood."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from opamp_synth.errors import InputError
from opamp_synth.spice.reading.lines import Line


@dataclass(frozen=True)
class Element:
    """One element. Names are `safe_name`s, and texts are safe to write into a deck."""

    name: str
    label: str
    """The name as the user wrote it."""
    line: Line
    nodes: tuple[str, ...] = ()
    sources: tuple[str, ...] = ()
    """The elements whose currents control it, or the inductors that it couples."""
    model: str = ""
    """Its model or subcircuit."""
    value: str = ""
    parameters: Mapping[str, str] = field(default_factory=dict)
    tail: str = ""
    """A behavioural source's formula, a polynomial's coefficients, or a device's options."""
    order: int = 0
    """The n of POLY(n)."""
    has_signal: bool = False
    """Whether a source has an AC or time-varying part, which is never passed on."""
    doubt: str = ""

    @property
    def kind(self) -> str:
        """The letter that says what it is, in lower case."""
        return self.name[0]

    def error(self, message: str) -> InputError:
        """Return an error that names the element and its line."""
        return self.line.error(f"{self.label} {message}")
