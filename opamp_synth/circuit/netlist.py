"""A circuit as parts and nodes alone: all that verification is allowed to see."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from opamp_synth.circuit.impedance import Element, Impedance, Parallel
from opamp_synth.circuit.stages import Circuit

GROUND = "0"


@dataclass(frozen=True)
class Part:
    """A two-terminal part. Its value is in ohms (R), farads (C) or Zener volts (D).

    A diode's nodes are (anode, cathode).
    """

    ref: str
    value: float
    nodes: tuple[str, str]

    @property
    def kind(self) -> str:
        """The reference's letter: "R", "C" or "D"."""
        return self.ref[0].upper()


@dataclass(frozen=True)
class Amplifier:
    """One op-amp, and the nodes at its three signal pins."""

    ref: str
    plus: str
    minus: str
    out: str


@dataclass(frozen=True)
class Netlist:
    """Parts and op-amps from node `in` to node `out`, with node `0` as signal ground."""

    parts: tuple[Part, ...]
    amplifiers: tuple[Amplifier, ...]


def flatten(circuit: Circuit, amplifier_refs: Sequence[str]) -> Netlist:
    """Turn the stages' trees into parts and nodes; amplifier i belongs to stage i."""
    inner_nodes = (f"n{number}" for number in itertools.count(1))
    parts: list[Part] = []
    amplifiers = []
    for index, stage in enumerate(circuit.stages):
        summing, out = circuit.summing_node(index), circuit.output_node(index)
        for branch in stage.inputs:
            source = circuit.output_node(branch.source)
            parts += _connect(branch.impedance, source, summing, inner_nodes)
        parts += _connect(stage.feedback, summing, out, inner_nodes)
        amplifiers.append(Amplifier(amplifier_refs[index], GROUND, summing, out))
    return Netlist(tuple(parts), tuple(amplifiers))


def _connect(tree: Impedance, start: str, end: str, inner_nodes: Iterator[str]) -> list[Part]:
    if isinstance(tree, Element):
        return [Part(tree.ref, tree.value, (start, end))]
    if isinstance(tree, Parallel):
        spans = [(start, end)] * len(tree.items)
    else:
        inner = itertools.islice(inner_nodes, len(tree.items) - 1)
        spans = list(itertools.pairwise([start, *inner, end]))
    return [
        part
        for item, span in zip(tree.items, spans, strict=True)
        for part in _connect(item, *span, inner_nodes)
    ]
