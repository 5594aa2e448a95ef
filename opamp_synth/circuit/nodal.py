"""The linear solver: modified nodal analysis (MNA) of a netlist."""

from collections.abc import Iterable, Iterator
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from opamp_synth.arrays import Complexes, Floats
from opamp_synth.circuit.netlist import GROUND, Netlist, Part, Source, current_of
from opamp_synth.errors import InputError
from opamp_synth.units import TAU

# Slow enough to be DC, yet it still defines a node that only capacitors reach.
DC = np.array([1e-15 + 0j])

# Matrix entries per batch of frequencies: small enough to stay in the cache.
_BATCH_ENTRIES = 50_000
# Enough for those of screening to last until verification asks again.
_SOLUTIONS_KEPT = 8

Span = tuple[str, str]


class Stamp(NamedTuple):
    """A term of rank one: value · s^power · (first row − second) · (first column − second)."""

    rows: Span
    columns: Span
    value: float = 1.0
    power: int = 0
    reciprocal: bool = False
    """Whether the term is 1/value, as a resistor's is. Exact arithmetic needs the value itself."""
    ref: str = ""
    """The part whose value this is."""


class Network:
    """The equations of a netlist whose `source` node is driven by a voltage.

    The unknowns, named in `index`, are the nodes' voltages, the currents of inductors and
    floating sources, and the values of controlled sources. An op-amp's output has the op-amp's
    law in place of its current law. Diodes and opaque devices are open circuits.

    For small signals a supply is ground, and its node is no unknown. `with_supplies` keeps it,
    so that `levels` gives the operating point. Other things that can drive the network, each a
    column for `solve`, are `unit_input`, `input_errors` and `currents`.
    """

    def __init__(self, netlist: Netlist, source: str = "in", with_supplies: bool = False) -> None:
        self.netlist, self.source = netlist, source
        amplifiers = netlist.amplifiers
        self._supplies = _supplies(netlist)
        self.stamps = [
            *(stamp for part in netlist.parts for stamp in _part_stamps(part)),
            *(t for s in netlist.sources if s not in self._supplies for t in _source_stamps(s)),
        ]
        held = [_live_node(supply) for supply in self._supplies]
        names = [source, *(name for t in self.stamps for name in (*t.rows, *t.columns))]
        names += [node for amp in amplifiers for node in (amp.plus, amp.minus, amp.out)]
        names += held
        quiet = {GROUND} if with_supplies else {GROUND, *held} - {source}
        free = (name for name in dict.fromkeys(names) if name not in quiet)
        self.index = {name: row for row, name in enumerate(free)}
        driven = [*held, *[source] * (source not in held), *(amp.out for amp in amplifiers)]
        if len({*driven} - {GROUND}) < len(driven):
            raise InputError(
                "An op-amp's output or a source is tied to the input, to ground or to another "
                "output. Check the connections."
            )
        self.held_rows = [0, *(self.index[node] for node in held if node in self.index)]
        self.outputs = np.array([self.index[amp.out] for amp in amplifiers], dtype=np.intp)
        self.modelled = np.array([amp.model is not None for amp in amplifiers], dtype=bool)
        self.law_rows = self.outputs[self.modelled]
        self.differences = self.across((amp.plus, amp.minus) for amp in amplifiers)
        self.conductance, self.capacitance = self._assembled()

    def _assembled(self) -> Floats:
        size = len(self.index)
        matrices = np.zeros((2, size + 1, size + 1))  # the last row and column are ground's
        place = self.index.get
        for (a, b), (c, d), value, power, reciprocal, _ in self.stamps:
            matrix, term = matrices[power], 1 / value if reciprocal else value
            i, j, k, m = place(a, size), place(b, size), place(c, size), place(d, size)
            matrix[i, k] += term
            matrix[j, m] += term
            matrix[i, m] -= term
            matrix[j, k] -= term
        return matrices[:, :size, :size].copy()

    def figure(self, name: str) -> Floats:
        """Return one of `OpAmp`'s figures, for each op-amp."""
        return np.array([getattr(amp.figures, name) for amp in self.netlist.amplifiers], float)

    def across(self, spans: Iterable[Span]) -> Floats:
        """Return a row for each pair of nodes, which takes V(first) − V(second)."""
        pairs = list(spans)
        rows = np.zeros((len(pairs), len(self.index)))
        for row, pair in zip(rows, pairs, strict=True):
            for node, sign in zip(pair, (1, -1), strict=True):
                if node in self.index:
                    row[self.index[node]] += sign
        return rows

    @property
    def unit_input(self) -> Floats:
        """One volt at the source."""
        return np.eye(len(self.index), 1)

    @cached_property
    def input_errors(self) -> Floats:
        """For each op-amp, one volt added to V+ − V−."""
        rows = (amp.out if amp.model else current_of(amp.probe) for amp in self.netlist.amplifiers)
        return self.across((row, GROUND) for row in rows).T

    def currents(self, spans: Iterable[Span]) -> Floats:
        """For each pair, one ampere into the first node and out of the second.

        A driven node absorbs its share, so that has no column entry.
        """
        columns = self.across(spans).T
        columns[[*self.held_rows, *self.law_rows]] = 0
        return columns

    @property
    def levels(self) -> Floats:
        """Every source at its DC level."""
        column = np.zeros(len(self.index))
        for source in self.netlist.sources:
            if source in self._supplies:
                sign = 1 if source.nodes[1] == GROUND else -1
                column[self.index[_live_node(source)]] += sign * source.level
            elif source.controls or source.is_voltage:
                row = value_of(source) if source.controls else current_of(source.ref)
                column[self.index[row]] += source.level
            else:
                column -= source.level * self.currents([source.nodes])[:, 0]
        return column[:, None]

    def solve(self, s: Complexes | Floats, drives: Floats) -> Complexes:
        """Return the unknowns, with shape (frequencies, unknowns, drives)."""
        points = np.asarray(s, dtype=complex)
        step = max(1, _BATCH_ENTRIES // len(self.index) ** 2)
        return np.concatenate(
            [self._solve(points[i : i + step], drives) for i in range(0, len(s), step)]
        )

    def voltages(self, omega: Floats) -> Complexes:
        """Return every unknown's response to the source, with shape (frequencies, unknowns)."""
        return _solved(self, np.asarray(omega, float).tobytes(), False)[:, :, 0].copy()

    def response(self, omega: Floats, node: str = "out") -> Complexes:
        """Return V(node)/V(source)."""
        if node not in self.index:  # a supply
            return np.zeros(len(omega), dtype=complex)
        return self.voltages(omega)[:, self.index[node]]

    def output_currents(self, omega: Floats, voltages: Complexes) -> Complexes:
        """Return what each op-amp delivers, given `voltages` at these real frequencies."""
        resistive = voltages @ self.conductance[self.outputs].T
        reactive = 1j * omega[:, None] * (voltages @ self.capacitance[self.outputs].T)
        return np.asarray(resistive + reactive)

    def loop_gains(self, omega: Floats) -> Complexes:
        """Return each op-amp's return ratio, the other loops closed: (frequencies, op-amps)."""
        voltages = _solved(self, np.asarray(omega, float).tobytes(), True)
        returned = np.einsum("an,fna->fa", self.differences, voltages)
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.asarray(-returned / (1 + returned))

    def inverse_gains(self, s: Complexes) -> Complexes:
        """Return 1/A(s) of each op-amp that has a model: (frequencies, op-amps)."""
        at_dc, first, second = self._time_constants
        return np.asarray((at_dc + s[:, None] * first) * (1 + s[:, None] * second))

    @cached_property
    def _time_constants(self) -> Floats:
        models = [amp.model for amp in self.netlist.amplifiers if amp.model]
        rates = [(m.gain, TAU * m.gbw_hz, TAU * m.second_pole_hz) for m in models]
        return np.asarray(1 / np.array(rates, dtype=float).reshape(-1, 3).T)

    @cached_property
    def _laws(self) -> tuple[Floats, Floats]:
        """G and C, with an output's row giving the voltage behind its output resistance."""
        static, dynamic = self.conductance.copy(), self.capacitance.copy()
        ohms = self.figure("output_ohms")[self.modelled, None]
        for matrix in (static, dynamic):
            matrix[self.law_rows] *= ohms
            matrix[self.held_rows] = 0
        static[self.law_rows, self.law_rows] += 1
        static[self.held_rows, self.held_rows] = 1
        return static, dynamic

    def matrices(self, s: Complexes) -> Complexes:
        """Return the equations' matrix at each s."""
        (static, dynamic), rows = self._laws, self.law_rows
        matrix = s[:, None, None] * dynamic
        matrix += static
        behind = self.inverse_gains(s)[:, :, None] * matrix[:, rows]
        matrix[:, rows] = behind - self.differences[self.modelled]
        return matrix

    def _solve(self, s: Complexes, drives: Floats) -> Complexes:
        matrix, (static, dynamic) = self.matrices(s), self._laws
        # Admittances span many decades; rows of like size keep the pivoting sound.
        size = np.abs(np.diag(static) + s[:, None] * np.diag(dynamic))
        size[:, self.law_rows] = 1
        if len(self.stamps) > len(self.netlist.parts):  # sources put the largest terms elsewhere
            size = np.abs(matrix).max(axis=2)
        scale = 1 / np.where(size > 0, size, 1)[:, :, None]
        matrix *= scale
        try:
            return np.asarray(np.linalg.solve(matrix, scale * drives), dtype=complex)
        except np.linalg.LinAlgError:
            raise InputError(
                "The circuit has no single solution: a node floats, an op-amp has no feedback, "
                "or sources and inductors form a loop. Check the connections."
            ) from None

    @cached_property
    def pencil(self) -> tuple[Floats, Floats]:
        """The same equations as G·x + C·dx/dt = drive, for poles and time responses.

        After the unknowns come, for each op-amp, the voltage behind its output resistance, and
        then the voltage before its second pole. With no model, both are its output's.
        """
        known, count, rows = len(self.index), len(self.outputs), self.law_rows
        static, dynamic = (np.pad(law, (0, 2 * count)) for law in self._laws)
        behind = np.arange(known, known + count)
        before = behind + count
        static[behind, self.outputs] = 1
        for matrix in (static, dynamic):
            matrix[behind[self.modelled]] = matrix[rows]
            matrix[rows] = 0
        static[behind, behind] = static[before, before] = -1
        static[before, behind] = 1
        at_dc, first, second = self._time_constants
        dynamic[before[self.modelled], behind[self.modelled]] = second
        static[rows, :known] = -self.differences[self.modelled]
        static[rows, before[self.modelled]] = at_dc
        dynamic[rows, before[self.modelled]] = first
        return static, dynamic


# Check after check asks for the same. A network does not keep its solutions, for a result keeps
# its networks, and would be several times as large.
@lru_cache(maxsize=_SOLUTIONS_KEPT)
def _solved(network: Network, omega: bytes, for_loops: bool) -> Complexes:
    drives = network.input_errors if for_loops else network.unit_input
    return network.solve(np.multiply(1j, np.frombuffer(omega)), drives)


def value_of(source: Source) -> str:
    """Name the unknown that is a controlled source's voltage or current."""
    return f"x:{source.ref}"


def _supplies(netlist: Netlist) -> list[Source]:
    """Return the fixed voltages from ground whose currents nothing needs."""
    needed = {name for source in netlist.sources for name in source.controls}
    needed |= {current_of(amp.probe) for amp in netlist.amplifiers}
    return [
        source
        for source in netlist.sources
        if source.is_fixed_voltage and GROUND in source.nodes
        if current_of(source.ref) not in needed
    ]


def _live_node(supply: Source) -> str:
    return supply.nodes[supply.nodes[0] == GROUND]


def _branch(nodes: Span, ref: str) -> Iterator[Stamp]:
    """Add a current through the nodes, whose own row starts with the voltage across them."""
    current = current_of(ref), GROUND
    yield Stamp(nodes, current)
    yield Stamp(current, nodes)


def _part_stamps(part: Part) -> Iterator[Stamp]:
    if part.kind in "RC":
        is_resistor = part.kind == "R"
        yield Stamp(part.nodes, part.nodes, part.value, 1 - is_resistor, is_resistor, part.ref)
    elif part.kind == "L":
        current = current_of(part.ref)
        yield from _branch(part.nodes, part.ref)
        yield Stamp((current, GROUND), (GROUND, current), part.value, 1, ref=part.ref)


def _source_stamps(source: Source) -> Iterator[Stamp]:
    if source.is_voltage:
        yield from _branch(source.nodes, source.ref)
    if source.controls:
        value = value_of(source), GROUND
        yield Stamp(value, value)
        yield from (Stamp(value, (GROUND, name), k) for name, k in source.controls.items())
        yield Stamp((GROUND, current_of(source.ref)) if source.is_voltage else source.nodes, value)
