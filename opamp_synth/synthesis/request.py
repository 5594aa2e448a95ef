"""What synthesis is asked for, and what it gives back."""

import math
from collections.abc import Mapping
from dataclasses import field
from functools import cached_property

from opamp_synth.circuit.ic import Ic
from opamp_synth.circuit.opamp import OpAmp
from opamp_synth.circuit.purchasing import Mount
from opamp_synth.circuit.stock import StockItem
from opamp_synth.lti.goal import Goal
from opamp_synth.lti.transfer import Transfer
from opamp_synth.records import dataclass
from opamp_synth.synthesis.spread import Tolerances
from opamp_synth.ties import inside
from opamp_synth.topologies.stages import Circuit

Range = tuple[float, float]


@dataclass(frozen=True)
class Request:
    """A goal (whose own sign is +1), and the parts and circuits that may be used to meet it."""

    goal: Goal
    signs: tuple[int, ...] = (1,)
    resistors: str = "E24"
    capacitors: str = "E12"
    r_range: Range | None = None
    c_range: Range | None = None
    pairs: bool = True
    mount: Mount = "tht"
    stock: tuple[StockItem, ...] | None = None
    pins: Mapping[str, float] = field(default_factory=dict)
    topology: str = "auto"
    tolerances: Tolerances = field(default_factory=Tolerances)
    textbook_first: bool = False
    """Whether to rank by form and count of parts, which finds the circuit that pins may name."""
    driven_by_opamp: bool = False
    integrator_last: bool = False
    """Whether gain stages go first, so that a clamp on the integrator bounds the output."""
    source_ohms: float = 0.0
    gain_ohms: float = math.inf
    """Resistors in plain gain stages are best no larger, for the op-amp's input capacitance."""
    opamp: OpAmp | None = None
    """If given, a circuit must also meet the limit with this op-amp and the source."""
    leak: float | None = None
    """Where a DC gain limit has moved the goal's integrator poles, in rad/s."""
    unlimited: Transfer | None = None
    """The target before that move."""
    ic: Ic | None = None
    """A controller's amplifier, to be used in place of op-amps."""
    divider_e24: bool = True
    """Whether the divider's lower resistor may be from E24, where the series sets no such voltage.
    Resistors of 1% are made in both, and no two from E96 give 3.3 V from 0.8 V within the limit."""
    divider_pair: bool = True
    """Whether it may be a pair, where that fails too."""

    @property
    def integrating_target(self) -> Transfer:
        """The target that sets the topology: a DC gain limit only adds a resistor to it."""
        return self.unlimited or self.goal.target

    @cached_property
    def circuits(self) -> dict[object, Circuit]:
        """Each plan's exact circuit, once it has been worked out for this very request."""
        return {}

    def given_range(self, kind: str) -> Range | None:
        """Return the user's own limits on resistors ("R") or capacitors ("C"), if any."""
        return self.r_range if kind == "R" else self.c_range


@dataclass(frozen=True)
class Candidate:
    """A circuit of available parts, whose response is `sign` × target to within `error`."""

    circuit: Circuit
    sign: int
    error: float
    balanced: bool = True
    """Whether no inner node clips long before the output."""
    testbench_error: float = 0.0
    """About the error with the request's op-amp, if it names one."""
    stock: Mapping[str, StockItem] = field(default_factory=dict)
    to_buy: tuple[str, ...] = ()
    """The references that a stock list cannot supply."""

    def meets(self, limit: float) -> bool:
        """Tell whether this is a circuit to offer, and not only the closest.

        An error exactly on the limit does not count, as round-off would decide its verdict.
        """
        return self.balanced and max(self.error, self.testbench_error) <= inside(limit)

    @property
    def part_count(self) -> int:
        """How many resistors and capacitors the signal path takes."""
        return sum(1 for _ in self.circuit.elements())
