"""An impedance is a small tree of resistors and capacitors in series and in parallel."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from opamp_synth.arrays import Complexes, Floats
from opamp_synth.records import dataclass

# Part values by reference. An array of shape (trials, 1) evaluates many circuits at once.
Values = Mapping[str, float | Floats]


@dataclass(frozen=True)
class Element:
    """One resistor (kind "R", ohms) or capacitor (kind "C", farads).

    Inside an amplifier it may be a transconductance (kind "G", siemens).
    """

    kind: str
    value: float
    ref: str = ""
    isolates: bool = False
    """In a plan: whether this only keeps a capacitor off an op-amp, and so has a fixed size."""


@dataclass(frozen=True)
class Series:
    """Impedances end to end, the first nearest the source."""

    items: tuple[Impedance, ...]


@dataclass(frozen=True)
class Parallel:
    """Impedances side by side."""

    items: tuple[Impedance, ...]


Impedance = Element | Series | Parallel


def resistor(ohms: float) -> Element:
    """Return a resistor with no reference yet."""
    return Element("R", float(ohms))


def capacitor(farads: float) -> Element:
    """Return a capacitor with no reference yet."""
    return Element("C", float(farads))


def series(*items: Impedance) -> Impedance:
    """Join in series; one item stands for itself."""
    return items[0] if len(items) == 1 else Series(items)


def parallel(*items: Impedance) -> Impedance:
    """Join in parallel; one item stands for itself."""
    return items[0] if len(items) == 1 else Parallel(items)


def elements(tree: Impedance) -> Iterator[Element]:
    """Yield every part of the tree, in order."""
    if isinstance(tree, Element):
        yield tree
    else:
        for item in tree.items:
            yield from elements(item)


def map_elements(tree: Impedance, change: Callable[[Element], Impedance]) -> Impedance:
    """Return the tree with each part replaced, in the order of `elements`."""
    if isinstance(tree, Element):
        return change(tree)
    return type(tree)(tuple(map_elements(item, change) for item in tree.items))


def slots(tree: Impedance) -> Iterator[Impedance]:
    """Yield what stands for one value each: a single part, or a pair of the same kind."""
    if isinstance(tree, Element) or len({part.kind for part in elements(tree)}) == 1:
        yield tree
    else:
        for item in tree.items:
            yield from slots(item)


def slot_value(slot: Impedance) -> float:
    """Return the resistance or capacitance of parts that are all of one kind."""
    if isinstance(slot, Element):
        return slot.value
    values = [slot_value(item) for item in slot.items]
    adds = isinstance(slot, Series) == (next(elements(slot)).kind == "R")
    return sum(values) if adds else 1 / sum(1 / value for value in values)


def has_path(tree: Impedance, kind: str) -> bool:
    """Tell whether parts of one kind alone join the ends: "R" at DC, "C" at high frequency."""
    if isinstance(tree, Element):
        return tree.kind == kind
    found = (has_path(item, kind) for item in tree.items)
    return all(found) if isinstance(tree, Series) else any(found)


def admittance(tree: Impedance, s: Complexes, values: Values) -> Any:
    """Return Y(s), as a number or an array; `values` overrides the parts that it names."""
    if isinstance(tree, Element):
        value = values.get(tree.ref, tree.value)
        return 1 / value if tree.kind == "R" else s * value if tree.kind == "C" else value
    total, *others = (admittance(item, s, values) for item in tree.items)
    for other in others:
        both = total + other
        total = both if isinstance(tree, Parallel) else quotient(total * other, both)
    return total


def quotient(top: Any, bottom: Any) -> Any:
    """Return top/bottom. Complex division is most of a Monte Carlo run, and this way is quicker."""
    return top * np.reciprocal(bottom) if isinstance(bottom, np.ndarray) else top / bottom
