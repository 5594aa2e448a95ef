"""The circuits that could realise a target, with exact values, simplest first."""

import functools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from opamp_synth.circuit.ic import Ic
from opamp_synth.errors import InputError
from opamp_synth.messages import flag
from opamp_synth.records import dataclass
from opamp_synth.synthesis.request import Request
from opamp_synth.synthesis.splitting import (
    Chain,
    Factor,
    cascades,
    loads_its_source,
    pair_roots,
    parallel_form,
)
from opamp_synth.topologies.ic_stages import ic_circuits
from opamp_synth.topologies.impedance import Parallel, elements, parallel, resistor
from opamp_synth.topologies.inverting import single_stages
from opamp_synth.topologies.isolation import isolated
from opamp_synth.topologies.response import response
from opamp_synth.topologies.scaling import cascade, share_gain
from opamp_synth.topologies.stages import Circuit
from opamp_synth.topologies.templates import TEMPLATES
from opamp_synth.units import quote

# Each can give a gain of 100 or more; past three, offset and noise leave no useful circuit.
_MOST_GAIN_STAGES = 3
# The share of the error limit that may go on simplifying roots. The rest is for rounding parts.
_SIMPLIFYING_SHARE = 0.25
# Enough frequencies to find each section's peak, which need only be roughly right.
_LEVEL_POINTS = 41
_ON_IC = "ic"


@dataclass(frozen=True)
class Plan:
    """Sections in signal order, whose cascade has the sign `sign` × target."""

    family: str
    sections: Chain
    gain_stages: int
    sign: int

    @property
    def opamps(self) -> int:
        """How many op-amps the signal path takes."""
        return sum(len(section.stages) for section in self.sections) + self.gain_stages

    @property
    def name(self) -> str:
        """The name that `--topology` takes."""
        return f"{self.family}-{self.opamps}"

    @property
    def loads_its_source(self) -> bool:
        """Whether any section's input is a bare capacitor."""
        harmless = self.family in ("isolated", _ON_IC)
        return not harmless and any(map(loads_its_source, self.sections))

    def circuit(self, request: Request) -> Circuit:
        """Return the numbered circuit with exact values, its gain shared between the stages."""
        if (found := request.circuits.get(self)) is None:
            found = request.circuits[self] = self._circuit(request)
        return found

    def _circuit(self, request: Request) -> Circuit:
        if request.ic:
            return replace(self.sections[0], topology=self.name)
        (gain,) = single_stages((), ())
        title = "Inverter" if self.sections and self.gain_stages == 1 else "Gain"
        gain = replace(gain, stages=(replace(gain.stages[0], title=title),))
        omega = request.goal.grid(_LEVEL_POINTS)
        wanted = np.abs(request.integrating_target.response(omega))
        chain = [*self.sections, *[gain] * self.gain_stages]
        if request.integrator_last:
            chain.sort(key=lambda section: bool(section.integrators))
        sections = share_gain(chain, omega, wanted)
        circuit = replace(cascade(sections), topology=self.name).numbered()
        if self.family == "isolated":
            circuit = isolated(circuit).numbered()
        return _with_leak(circuit, request.leak).numbered() if request.leak else circuit


def plans(request: Request) -> list[Plan]:
    """Return every plan that has an allowed sign, by number of op-amps and then by family.

    They are made of inverting stages, but for those of a template that is asked for by name,
    which come first.
    """
    target = request.integrating_target
    if request.ic:
        return _on_ic(request, request.ic)
    factors = pair_roots(target, request.goal.max_error * _SIMPLIFYING_SHARE)
    chains = _chains(tuple(factors), request.driven_by_opamp)
    found = [plan for chain, family in chains.items() for plan in _signed(chain, family, request)]
    if not request.textbook_first:
        found += [replace(plan, family="isolated") for plan in found if plan.loads_its_source]
    # Where a PID needs several op-amps anyway, the form with a knob for each gain comes first.
    found.sort(key=lambda plan: (plan.opamps, plan.family != "parallel"))
    return [*_on_request(request), *found]


@functools.lru_cache(maxsize=1)
def _chains(factors: tuple[Factor, ...], damped_first: bool) -> dict[Chain, str]:
    """Return each chain with its family. One build asks for the same chains several times."""
    chains: dict[Chain, str] = {}
    for chain, damped in cascades(factors, (damped_first, not damped_first)):
        chains.setdefault(chain, "damped" if damped else "standard")
    if summed := parallel_form(factors):
        chains[(summed,)] = "parallel"
    return chains


def _on_ic(request: Request, ic: Ic) -> list[Plan]:
    """Return the plans round a controller's amplifier that have every pinned part."""
    circuits = ic_circuits(request.integrating_target, ic, request.pins)
    refs = [{part.ref for part in circuit.elements()} for circuit in circuits]
    fitting = [c for c, own in zip(circuits, refs, strict=True) if own >= request.pins.keys()]
    if not fitting:
        most = max(refs, key=lambda own: len(own & request.pins.keys()))
        raise InputError(
            f"{flag('fix')}: the circuit for this C(s) has no {min(request.pins.keys() - most)}. "
            f"Its parts are {', '.join(sorted(most))}."
        )
    return [Plan(_ON_IC, (circuit,), 0, -1) for circuit in fitting]


def _on_request(request: Request) -> Iterator[Plan]:
    """Yield the plans of the template that the request names, if it has circuits of its own."""
    family = request.topology.rstrip("0123456789").removesuffix("-")
    for template in TEMPLATES:
        if template.family == family and template.scope:
            chains = [(circuit,) for circuit in template.realisations(request.integrating_target)]
            found = [Plan(family, chain, 0, _sign(chain, request)) for chain in chains]
            if not (allowed := [plan for plan in found if plan.sign in request.signs]):
                raise InputError(
                    f"A {family} stage cannot give this C(s) with this polarity. {template.scope} "
                    f"Leave out {flag('topology')} to get another circuit."
                ).about("topology")
            yield from allowed


def chosen_plans(request: Request) -> list[Plan]:
    """Return the plans that the request's topology asks for, by their name or their family."""
    found, topology = plans(request), request.topology.replace("textbook", "standard")
    chosen = [plan for plan in found if _matches(plan, topology)]
    if not chosen and topology == "standard":
        # The textbook form is listed as damped where it has no bare capacitor anyway.
        chosen = [plan for plan in found if plan.family == "damped"]
    if not chosen:
        names = dict.fromkeys(plan.name for plan in found)
        raise InputError(
            f"No topology {quote(request.topology)} gives this C(s) with this polarity. "
            f"Choose from: auto, {', '.join(names)}."
        ).about("topology")
    return chosen


def _matches(plan: Plan, topology: str) -> bool:
    if topology == "damped" and not any(map(loads_its_source, plan.sections)):
        return True
    return topology in ("auto", plan.family, plan.name)


def _sign(chain: Chain, request: Request) -> int:
    probe = request.goal.omega[:1]
    ratio = np.prod([response(section, probe) for section in chain], axis=0)
    return 1 if (ratio / request.integrating_target.response(probe)).real[0] > 0 else -1


def _signed(chain: Chain, family: str, request: Request) -> Iterator[Plan]:
    """Yield the chain with each number of gain stages after it that gives an allowed sign."""
    sign = _sign(chain, request)
    for count in range(0 if chain else 1, _MOST_GAIN_STAGES + 1 + (not chain)):
        if sign * (-1) ** count in request.signs:
            yield Plan(family, chain, count, sign * (-1) ** count)


def _with_leak(circuit: Circuit, leak: float) -> Circuit:
    """Put a resistor across each integrator's feedback, for a pole near `leak`."""
    stages = list(circuit.stages)
    for index in circuit.integrators:
        feedback = stages[index].feedback
        farads = sum(part.value for part in elements(feedback) if part.kind == "C")
        branches = feedback.items if isinstance(feedback, Parallel) else (feedback,)
        limited = parallel(*branches, resistor(1 / (leak * farads)))
        stages[index] = replace(stages[index].with_feedback(limited), dc_limited=True)
    return replace(circuit, stages=tuple(stages))
