"""A linear nodal solver: resistors, capacitors and op-amps, from parts and nodes alone."""

from collections.abc import Collection, Iterable
from functools import cached_property

import numpy as np

from opamp_synth.arrays import Complexes, Floats
from opamp_synth.circuit.netlist import GROUND, Netlist
from opamp_synth.circuit.opamp import IDEAL, OpAmp
from opamp_synth.errors import InputError
from opamp_synth.units import TAU

# Slow enough to be DC, yet it still defines a node that only capacitors reach.
DC = np.array([1e-15 + 0j])
# Matrix entries per batch of frequencies: small enough to stay in the cache.
_BATCH_ENTRIES = 50_000


class Network:
    """The small-signal equations of a netlist whose `source` node is driven by a voltage.

    There is one unknown and one equation for each node that is not `grounded`. An op-amp's
    output has the op-amp's law in place of its current law. Diodes are open circuits.

    What drives the network is a column: see `unit_input`, `input_errors` and `currents`.
    """

    def __init__(
        self,
        netlist: Netlist,
        opamp: OpAmp = IDEAL,
        source: str = "in",
        grounded: Collection[str] = (),
    ) -> None:
        self.netlist, self.opamp, self.source = netlist, opamp, source
        amplifiers = netlist.amplifiers
        parts = [part for part in netlist.parts if part.kind in "RC"]
        names = [source, *(node for part in parts for node in part.nodes)]
        names += [node for amp in amplifiers for node in (amp.plus, amp.minus, amp.out)]
        free = (name for name in dict.fromkeys(names) if name != GROUND and name not in grounded)
        self.index = {name: row for row, name in enumerate(free)}

        driven = [source, *(amp.out for amp in amplifiers)]
        if len(set(driven) & self.index.keys()) < len(driven):
            raise InputError(
                "An op-amp's output is tied to the input, to ground or to another output. "
                "Check the connections."
            )
        self.outputs = np.array([self.index[amp.out] for amp in amplifiers], dtype=np.intp)
        self.differences = self.across((amp.plus, amp.minus) for amp in amplifiers)
        spans = self.across(part.nodes for part in parts)
        siemens = np.array([1 / part.value if part.kind == "R" else 0 for part in parts])
        farads = np.array([part.value if part.kind == "C" else 0 for part in parts])
        self.conductance: Floats = (spans.T * siemens) @ spans
        self.capacitance: Floats = (spans.T * farads) @ spans

    def across(self, spans: Iterable[tuple[str, str]]) -> Floats:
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

    @property
    def input_errors(self) -> Floats:
        """For each op-amp, one volt added to V+ − V−."""
        return np.eye(len(self.index))[:, self.outputs]

    def currents(self, spans: Iterable[tuple[str, str]]) -> Floats:
        """For each pair, one ampere into the first node and out of the second.

        A driven node absorbs its share, so that has no column entry.
        """
        columns = self.across(spans).T
        columns[[0, *self.outputs]] = 0
        return columns

    def solve(self, s: Complexes | Floats, drives: Floats) -> Complexes:
        """Return the node voltages, with shape (frequencies, nodes, drives)."""
        points = np.asarray(s, dtype=complex)
        step = max(1, _BATCH_ENTRIES // len(self.index) ** 2)
        return np.concatenate(
            [self._solve(points[i : i + step], drives) for i in range(0, len(s), step)]
        )

    def voltages(self, omega: Floats) -> Complexes:
        """Return every node's response to the source, with shape (frequencies, nodes)."""
        return self.solve(np.multiply(1j, omega), self.unit_input)[:, :, 0]

    def response(self, omega: Floats, node: str = "out") -> Complexes:
        """Return V(node)/V(source)."""
        return self.voltages(omega)[:, self.index[node]]

    def output_currents(self, omega: Floats, voltages: Complexes) -> Complexes:
        """Return what each op-amp delivers, given voltages of shape (frequencies, nodes)."""
        resistive = voltages @ self.conductance[self.outputs].T
        reactive = 1j * omega[:, None] * (voltages @ self.capacitance[self.outputs].T)
        return np.asarray(resistive + reactive)

    def loop_gains(self, omega: Floats) -> Complexes:
        """Return each op-amp's loop gain with the other loops closed: (frequencies, op-amps)."""
        voltages = self.solve(np.multiply(1j, omega), self.input_errors)
        returned = np.einsum("an,fna->fa", self.differences, voltages)
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.asarray(-returned / (1 + returned))

    @cached_property
    def _laws(self) -> tuple[Floats, Floats]:
        """G and C, with an output's row giving the voltage behind its output resistance."""
        static, dynamic = self.conductance.copy(), self.capacitance.copy()
        for matrix in (static, dynamic):
            matrix[self.outputs] *= self.opamp.output_ohms
            matrix[0] = 0
        static[self.outputs, self.outputs] += 1
        static[0, 0] = 1
        return static, dynamic

    def _solve(self, s: Complexes, drives: Floats) -> Complexes:
        static, dynamic = self._laws
        matrix = s[:, None, None] * dynamic
        matrix += static
        inverse_gain = self.opamp.inverse_gain(s)[:, None, None]
        matrix[:, self.outputs] = inverse_gain * matrix[:, self.outputs] - self.differences
        # Admittances span many decades; rows of like size keep the pivoting sound.
        size = np.abs(np.diag(static) + s[:, None] * np.diag(dynamic))
        size[:, self.outputs] = 1
        scale = 1 / np.where(size > 0, size, 1)[:, :, None]
        matrix *= scale
        try:
            return np.asarray(np.linalg.solve(matrix, scale * drives), dtype=complex)
        except np.linalg.LinAlgError:
            raise InputError(
                "The circuit has no single solution: a node floats, or an op-amp has no "
                "feedback. Check the connections."
            ) from None

    @cached_property
    def pencil(self) -> tuple[Floats, Floats]:
        """The same equations as G·x + C·dx/dt = drive, for poles and time responses.

        After the nodes come, for each op-amp, the voltage behind its output resistance, and
        then the voltage before its second pole.
        """
        nodes, count = len(self.index), len(self.outputs)
        static, dynamic = (np.pad(law, (0, 2 * count)) for law in self._laws)
        behind = np.arange(nodes, nodes + count)
        before = behind + count
        for matrix in (static, dynamic):
            matrix[behind] = matrix[self.outputs]
            matrix[self.outputs] = 0
        static[behind, behind] = static[before, before] = -1
        static[before, behind] = 1
        dynamic[before, behind] = 1 / (TAU * self.opamp.second_pole_hz)
        static[self.outputs, :nodes] = -self.differences
        static[self.outputs, before] = 1 / self.opamp.gain
        dynamic[self.outputs, before] = 1 / (TAU * self.opamp.gbw_hz)
        return static, dynamic
