"""The networks round a controller's own amplifier: the output divider, and Type I, II or III.

A part has the same reference in every type, so that a data sheet's values can be pinned:

    R1, R2    the divider's upper and lower resistors
    R3, C1    the zero: in series, from FB (or for an OTA, from ground) to COMP
    C2        the high-frequency pole, across those two
    R4, C3    the second zero and pole: in series, across R1
"""

import math
from collections.abc import Container, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from opamp_synth.circuit.ic import FEEDBACK_NODE, Ic
from opamp_synth.circuit.netlist import Netlist
from opamp_synth.errors import UnrealisableError
from opamp_synth.lti.transfer import Transfer
from opamp_synth.messages import flag
from opamp_synth.records import dataclass
from opamp_synth.topologies.impedance import Element, Impedance, parallel, series
from opamp_synth.topologies.inverting import LEAST_RATIO, stage_title
from opamp_synth.topologies.response import response
from opamp_synth.topologies.scaling import scaled
from opamp_synth.topologies.stages import (
    COMMON,
    INPUT,
    OUTPUT,
    SUMMING,
    Branch,
    Circuit,
    Pen,
    Point,
    Stage,
)
from opamp_synth.units import format_number

UPPER, LOWER = "R1", "R2"

# The search starts from this current in the divider, in amperes.
_START_CURRENT = 100e-6
# C3 alone across an OTA's R1 puts its pole vout/vref above its zero. It is tried within the first
# factor of that ratio, and R4 is tried with it where the ratio must be lower by the second.
_NEAR_RATIO, _LOWER_RATIO = 1.25, 1.02

_Lead = tuple[float, float]
"""The zero and the pole of what lies across R1. With no zero, both are infinite."""
_NO_LEAD: _Lead = (math.inf, math.inf)


@dataclass(frozen=True, kw_only=True)
class IcStage(Stage):
    """The branches are the divider's upper half, its lower half, and the network at COMP.

    There is no lower half where the output is at the reference voltage.
    """

    ic: Ic

    scales_with_feedback = True
    summing_name = FEEDBACK_NODE

    def _is_wired_from(self, terminal: int) -> bool:
        upper, lower, last = (INPUT, SUMMING), (COMMON, SUMMING), (terminal, OUTPUT)
        return self.wiring in ((COMMON, (upper, lower, last)), (COMMON, (upper, last)))

    def devices(self, ref: str, plus: str, minus: str, out: str) -> Netlist:
        """Return the IC's amplifier."""
        return self.ic.devices()

    def _draw_input(self, pen: Pen) -> Point:
        outlet = pen.amplifier()
        pen.inputs()
        for lower in self.impedances[1:-1]:
            pen.hang(lower, (0, 0))
        return outlet


class VoltageAmplifierStage(IcStage):
    """An inverting stage whose summing node also has the divider's lower resistor.

    An ideal amplifier keeps the signal off that resistor. A real one does not: the resistor
    raises the noise gain, and so brings the amplifier's own pole down.
    """

    family = "ic-opamp"

    def is_well_formed(self) -> bool:
        """Tell whether the network runs from FB to COMP."""
        return self._is_wired_from(SUMMING)

    def gains(self, admittances: Sequence[Any], inverse_gain: Any = None) -> list[Any]:
        """Return −Y1/(Yf + ΣY/A), where the sum is of all three branches."""
        *divider, feedback = admittances
        if inverse_gain is not None:
            feedback = feedback + sum(divider, feedback) * inverse_gain
        return [divider[0] * (-1 / feedback)]

    def draw(self, pen: Pen) -> None:
        """Draw the network over the IC."""
        self._draw_input(pen)
        pen.feedback()


class TransconductanceStage(IcStage):
    """An OTA that drives a network to ground. With no local feedback, the divider is a gain."""

    family = "ic-ota"

    def is_well_formed(self) -> bool:
        """Tell whether the network runs from ground to COMP."""
        return self._is_wired_from(COMMON)

    @property
    def inside(self) -> tuple[Impedance, ...]:
        """The transconductance, and then what loads COMP inside the IC."""
        own = (Element(p.kind, p.value, f"{p.kind}o") for p in self.ic.devices().parts)
        return Element("G", self.ic.gm, "gm"), *own

    def gains(self, admittances: Sequence[Any], inverse_gain: Any = None) -> list[Any]:
        """Return −gm · Y1/(Y1 + Y2) over all the admittance at COMP."""
        upper, *lower, network = admittances[: len(self.branches)]
        gm, *own = admittances[len(self.branches) :]
        return [(-1 / sum(own, network)) * (upper * (1 / sum(lower, upper))) * gm]

    def draw(self, pen: Pen) -> None:
        """Draw the network hanging from COMP."""
        pen.hang(self.feedback, self._draw_input(pen))


def template_for(ic: Ic) -> type[IcStage]:
    """Return the template for this kind of amplifier."""
    return TransconductanceStage if ic.is_ota else VoltageAmplifierStage


def ic_circuits(target: Transfer, ic: Ic, needed: Container[str] = ()) -> list[Circuit]:
    """Return starting values for each network that gives −target and sets the output voltage.

    Where a feed-forward capacitor alone is right, R4 comes only if it is among the `needed` parts.
    """
    zeros, poles = _corners(target, ic)
    leads, found = _leads(zeros, poles), []
    if ic.is_ota and "R4" not in needed:
        offs = ((lead, lead[1] / lead[0] / ic.division) for lead in leads)
        leads = [lead for lead, off in offs if 1 / _LOWER_RATIO <= off <= _LOWER_RATIO] or leads
    for lead in leads:
        rest = [_without(corners, c) for corners, c in zip((zeros, poles), lead, strict=True)]
        if network := _network(*rest):
            title = stage_title(zeros, (0.0, *poles))
            found += [_sized(target, ic, upper, network, title) for upper in _uppers(ic, lead)]
    if not found:
        raise UnrealisableError(_no_network(ic))
    return list(dict.fromkeys(found))


def pinned_transfer(pins: Mapping[str, float], ic: Ic) -> Transfer:
    """Return the C(s) of the network that has just these parts, but for the amplifier's faults."""
    r1, c1, c2 = pins[UPPER], pins["C1"], pins.get("C2", 0.0)
    r3, r4, c3 = (pins.get(ref, 0.0) for ref in ("R3", "R4", "C3"))
    share = 1 / (1 + r1 / pins.get(LOWER, math.inf))
    gain, at_fb = (ic.gm * share, r1 * share) if ic.is_ota else (1 / r1, 0.0)
    network = Transfer.of([r3 * c1, 1], [r3 * c1 * c2, c1 + c2, 0])
    return network * Transfer.of([(r1 + r4) * c3, 1], [(at_fb + r4) * c3, 1]) * gain


def _corners(target: Transfer, ic: Ic) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """Return the zeros, and the poles but the integrator's, which an OTA's ro may have moved."""
    if any(root.imag or root.real > 0 for root in target.zeros + target.poles):
        raise UnrealisableError(_no_network(ic))
    zeros, poles = (tuple(sorted(map(abs, roots))) for roots in (target.zeros, target.poles))
    leaks = ic.is_ota and math.isfinite(ic.ro)
    if not poles or (poles[0] and not leaks) or min((*zeros, *poles[1:], math.inf)) <= poles[0]:
        raise UnrealisableError(_no_network(ic))
    if target.gain < 0:
        raise UnrealisableError(
            "The IC's amplifier inverts, which makes the feedback negative. Give C(s), and the "
            "plant from COMP to the output, without a minus sign."
        )
    return zeros, poles[1:]


def _no_network(ic: Ic) -> str:
    further = "and one more zero with its pole"
    if ic.is_ota:
        most = format_number(ic.division)
        further += f" up to vout/vref = {most} times higher"
    return (
        f"The parts round this amplifier cannot make this C(s). They give one integrator, a real "
        f"zero with a higher pole, {further}. Try type2(...), or leave out {flag('ic')}."
    )


def _leads(zeros: Sequence[float], poles: Sequence[float]) -> list[_Lead]:
    """Of two zeros, either can be made across R1, with any higher pole or none."""
    if len(zeros) < 2:
        return [_NO_LEAD]
    return [(z, p) for z in zeros[::-1] for p in (*poles, math.inf) if p > LEAST_RATIO * z]


def _without(corners: Sequence[float], taken: float) -> list[float]:
    rest = list(corners)
    if taken in rest:
        rest.remove(taken)
    return rest


def _network(zeros: Sequence[float], poles: Sequence[float]) -> Impedance | None:
    """Return the parts at COMP, with one farad in all."""
    if not (zeros or poles):
        return Element("C", 1.0, "C1")
    if len(zeros) != 1 or len(poles) > 1 or min(poles, default=math.inf) <= LEAST_RATIO * zeros[0]:
        return None
    across = [Element("C", zeros[0] / pole, "C2") for pole in poles]
    main = 1 - sum(part.value for part in across)
    arm = series(Element("R", 1 / (zeros[0] * main), "R3"), Element("C", main, "C1"))
    return parallel(arm, *across)


def _divider(ic: Ic) -> tuple[float, float]:
    """Return the two resistances; the lower is infinite where there is nothing to divide."""
    lower = ic.vref / _START_CURRENT
    ratio = ic.division - 1
    return (ratio * lower, lower) if ratio else (lower, math.inf)


def _uppers(ic: Ic, lead: _Lead) -> Iterator[Impedance]:
    """Yield R1 with each arm across it that gives the lead."""
    (zero, pole), (upper, lower) = lead, _divider(ic)
    resistor = Element("R", upper, UPPER)
    if lead == _NO_LEAD:
        yield resistor
        return
    # The pole is C3's with R4 and what FB offers: a virtual ground, or the divider's resistance.
    at_fb = 1 / (1 / upper + 1 / lower) if ic.is_ota else 0.0
    widest, ratio = (upper / at_fb if at_fb else math.inf), pole / zero
    if widest / _NEAR_RATIO <= ratio <= widest * _NEAR_RATIO and widest > _LOWER_RATIO:
        yield parallel(resistor, Element("C", 1 / (zero * upper), "C3"))
    if ratio < widest / _LOWER_RATIO:
        ohms = (upper - ratio * at_fb) / (ratio - 1)
        arm = Element("R", ohms, "R4"), Element("C", 1 / (zero * (upper + ohms)), "C3")
        yield parallel(resistor, series(*arm))


def _sized(target: Transfer, ic: Ic, upper: Impedance, network: Impedance, title: str) -> Circuit:
    """Return the circuit, with the network at COMP scaled to give the target's gain."""
    lower = _divider(ic)[1]
    branches = [Branch(INPUT, upper)]
    branches += [Branch(COMMON, Element("R", lower, LOWER))] * math.isfinite(lower)
    branches.append(Branch(COMMON if ic.is_ota else SUMMING, network, OUTPUT))
    if ic.is_ota and not isinstance(upper, Element):
        title = "Type II with feed-forward"
    title = "Type I" if isinstance(network, Element) else title
    stage = template_for(ic)(tuple(branches), title=title, ic=ic)
    unloaded = Circuit((replace(stage, ic=replace(ic, ro=math.inf, co=0.0)),), 0)
    omega = np.array([max(target.corners, default=1.0)])
    factor = float(abs(target.response(omega) / response(unloaded, omega))[0])
    return Circuit((stage.with_feedback(scaled(network, factor)),), 0)
