"""The inverting stage, −Y1/Yf, and the RC networks that give it real poles and zeros.

An RC admittance has zeros and poles that alternate, starting with a zero, so a stage's roots can
be shared between Y1 and Yf in only a few ways. P, PI, PD, lead, lag, lead-lag, PID, Type II and
Type III all come from that one rule. Its summing node is a virtual ground, so inputs add freely
and the gain may be below 1; the price is the sign, and a load on the source.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any

from opamp_synth.topologies.impedance import (
    Impedance,
    capacitor,
    parallel,
    quotient,
    resistor,
    series,
)
from opamp_synth.topologies.stages import (
    COMMON,
    INPUT,
    OUTPUT,
    SUMMING,
    Branch,
    Circuit,
    Pen,
    Stage,
)

Corners = tuple[float, ...]

# Two zeros in each network are enough for a Type III; more are easier to build as two stages.
_MOST_ZEROS = 2
# Corners closer than this ratio would need a branch with a thousand times the others' impedance.
LEAST_RATIO = 1.001


class InvertingStage(Stage):
    """An op-amp with its + input at signal ground: out = −Zf · Σ(source / Z).

    It has no `realisations` of its own: synthesis splits any C(s) into chains of these.
    """

    family = "inverting"
    scales_with_feedback = True

    def is_well_formed(self) -> bool:
        """Tell whether signals feed the summing node, and the feedback is all else there is."""
        inputs = tuple((branch.source, SUMMING) for branch in self.inputs)
        return bool(inputs) and self.wiring == (COMMON, (*inputs, (SUMMING, OUTPUT)))

    def gains(self, admittances: Sequence[Any], inverse_gain: Any = None) -> list[Any]:
        """Return −Y/(Yf + ΣY/A) for each input, where the sum includes Yf."""
        *inputs, feedback = admittances
        if inverse_gain is not None:
            feedback = feedback + sum(inputs, feedback) * inverse_gain
        scale = quotient(-1, feedback)
        return [y * scale for y in inputs]

    def draw(self, pen: Pen) -> None:
        """Draw the inputs on the left, the feedback above, and the + input grounded."""
        pen.amplifier()
        pen.ground(pen.plus)
        pen.feedback()
        pen.inputs()


def inverting(
    inputs: Sequence[Branch], feedback: Impedance, title: str = "", section: int = 0
) -> Stage:
    """Return the inverting stage with these inputs and this feedback."""
    return InvertingStage((*inputs, Branch(SUMMING, feedback, OUTPUT)), COMMON, title, section)


def network(zeros: Corners, poles: Corners) -> Impedance | None:
    """Return parts with admittance Π(s + zero)/Π(s + pole), or None if there are none.

    This is Foster's second form, G + sC + Σ k·s/(s + pole): R, C and R + C side by side.
    """
    if len(zeros) > _MOST_ZEROS or len(zeros) - len(poles) not in (0, 1):
        return None
    corners = [c for pair in itertools.zip_longest(zeros, poles) for c in pair if c is not None]
    if any(high <= low * LEAST_RATIO for low, high in itertools.pairwise(corners)):
        return None
    branches: list[Impedance] = []
    if 0 not in zeros:
        branches.append(resistor(math.prod(poles) / math.prod(zeros)))
    for pole in poles:
        others = math.prod(other - pole for other in poles if other != pole)
        conductance = math.prod(zero - pole for zero in zeros) / (-pole * others)
        branches.append(series(resistor(1 / conductance), capacitor(conductance / pole)))
    if len(zeros) > len(poles):
        branches.append(capacitor(1.0))
    return parallel(*branches)


def single_stages(zeros: Corners, poles: Corners) -> list[Circuit]:
    """Return every one-op-amp circuit with these ascending corners, at an arbitrary gain.

    Corners are in rad/s, for real roots in the left half-plane or at the origin.
    """
    title = stage_title(zeros, poles)
    found, pole_shares = [], list(_shares(poles))
    for input_zeros, feedback_poles in _shares(zeros):
        for input_poles, feedback_zeros in pole_shares:
            source = network(input_zeros, input_poles)
            feedback = source and network(feedback_zeros, feedback_poles)
            if source and feedback:
                found.append(Circuit((inverting((Branch(INPUT, source),), feedback, title),), 0))
    # An integrator's zero belongs in its feedback, as in the usual PI and Type II.
    usual = [form for form in found if form.stages[0].feedback != capacitor(1.0)]
    return list(dict.fromkeys(usual or found))


def _shares(corners: Corners) -> Iterator[tuple[Corners, Corners]]:
    """Yield each way to divide the corners in two."""
    for mask in itertools.product((True, False), repeat=len(corners)):
        rest = (not chosen for chosen in mask)
        yield tuple(itertools.compress(corners, mask)), tuple(itertools.compress(corners, rest))


# By the roots in ascending order: z and p are a zero and a pole, D and I the same at the origin.
_TITLES = {
    "": "Gain",
    "I": "Integrator",
    "p": "Low-pass",
    "Dp": "Differentiator",
    "Iz": "PI",
    "zp": "Lead",
    "pz": "Lag",
    "Dpp": "Band-pass",
    "Izp": "Type II",
    "Izzp": "PID",
    "Izzpp": "Type III",
    "Izpzp": "Type III",
    "pzzp": "Lead-lag",
    "zppz": "Lead-lag",
    "zpzp": "Double lead",
    "zzpp": "Double lead",
    "pzpz": "Double lag",
    "ppzz": "Double lag",
}


def stage_title(zeros: Corners, poles: Corners) -> str:
    """Name a stage by the order in which its zeros and poles come."""
    marks = [(z, "z" if z else "D") for z in zeros] + [(p, "p" if p else "I") for p in poles]
    counts = f"{len(poles)} poles, {len(zeros)} zero{'s' * (len(zeros) != 1)}"
    return _TITLES.get("".join(mark for _, mark in sorted(marks)), counts)
