"""Run every check on a circuit, at each operating corner, wherever its netlist came from."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import field, fields, replace
from functools import cache, partial
from itertools import islice
from typing import TYPE_CHECKING

from opamp_synth.checks.context import Context, bench_at
from opamp_synth.checks.narrowing import narrowed
from opamp_synth.checks.tolerance.monte_carlo import Progress, monte_carlo
from opamp_synth.checks.tolerance.result import Tolerance
from opamp_synth.checks.tolerance.sampling import ClosedForm
from opamp_synth.checks.tolerance.settings import ToleranceSettings
from opamp_synth.checks.verification import Verification, verify
from opamp_synth.circuit.testbench import Testbench
from opamp_synth.findings import Finding, any_fail, sentences
from opamp_synth.loop.specs import Specs, spec_margins
from opamp_synth.loop.system import Plant
from opamp_synth.lti.goal import Goal
from opamp_synth.records import dataclass
from opamp_synth.spice.settings import SimulationSettings
from opamp_synth.ties import ranked

if TYPE_CHECKING:
    from opamp_synth.checks.closed_loop.result import LoopVerification

# So many run while ngspice does. More would hold up the news that it has failed.
_TRIALS_MEANWHILE = 2000


@dataclass(frozen=True)
class Corner:
    """An operating condition other than the nominal one. What it leaves as None is nominal."""

    name: str
    testbench: Testbench | None = None
    plant: Plant | None = None


@dataclass(frozen=True)
class Conditions:
    """What a circuit must do beyond its goal, and how that is found out."""

    simulation: SimulationSettings
    tolerances: ToleranceSettings
    plant: Plant | None = None
    specs: Specs = Specs()
    step: float | None = None
    corners: Sequence[Corner] = ()
    holds_step: bool = False
    """Whether the step specs must be met for a step of that size, as a designed loop's must."""
    load_step: float | None = None
    """In amps, on a converter's output."""


@dataclass(frozen=True, repr=False, kw_only=True)
class Assessment:
    """It passes if no finding fails."""

    testbench: Testbench
    goal: Goal
    has_target: bool = True
    """If not, the goal is the circuit's own response with ideal op-amps, and is not judged."""
    verification: Verification
    tolerances: ToleranceSettings
    tolerance: Tolerance | None = None
    loop: LoopVerification | None = None
    corners: Mapping[str, Assessment] = field(default_factory=dict)
    """The same at each corner but the nominal one, by name."""

    @property
    def findings_by_origin(self) -> dict[str, tuple[Finding, ...]]:
        """Every check's outcome, under the name of the step that made it."""
        steps = {"verification": self.verification, "tolerance": self.tolerance, "loop": self.loop}
        found = {name: step.findings for name, step in steps.items() if step is not None}
        if news := self._corner_findings([f for step in found.values() for f in step]):
            found["corners"] = news
        return found

    def _corner_findings(self, nominal: list[Finding]) -> tuple[Finding, ...]:
        """Return each kind of miss, and of warning not yet given, at the worst corner with it."""
        warned = {finding.code for finding in nominal if finding.status == "warn"}
        kinds: dict[tuple[object, ...], dict[str, Finding]] = {}
        for name, corner in self.corners_worst_first.items():
            for finding in corner.findings:
                is_news = finding.status == "warn" and finding.code not in warned
                if is_news or (finding.status == "fail" and finding not in nominal):
                    kind = finding.code, finding.status, finding.values.get("spec")
                    kinds.setdefault(kind, {}).setdefault(name, finding)
        return tuple(
            finding.with_values(corner=name, other_corners=len(found) - 1)
            for found in kinds.values()
            for name, finding in islice(found.items(), 1)
        )

    @property
    def corners_worst_first(self) -> dict[str, Assessment]:
        """Those that fail, then by the least room in a spec, then by phase margin."""

        def room(corner: Assessment) -> tuple[float, ...]:
            if corner.loop is None or not corner.loop.realised.stable:
                return 0, -math.inf, 0
            metrics = corner.loop.realised
            least = min(spec_margins(corner.loop.specs, metrics).values(), default=0.0)
            return corner.passed, least, metrics.phase_margin or math.inf

        return dict(ranked(self.corners.items(), lambda item: room(item[1])))

    @property
    def loops(self) -> dict[str, LoopVerification]:
        """The loop at each corner, by name. The nominal one is first, and has no name."""
        return {name: one.loop for name, one in {"": self, **self.corners}.items() if one.loop}

    @property
    def nominal(self) -> Assessment:
        """The same without its other corners."""
        shared = {field.name: getattr(self, field.name) for field in fields(Assessment)}
        return replace(Assessment(**shared), corners={})

    def corners_to_list(self) -> list[dict[str, object]]:
        """Return the JSON form of the corners."""
        varied = {v.name: v.amplifier for v in self.loop.plant.corners} if self.loop else {}
        return [
            {"name": name, "passed": corner.passed, "amplifier": varied.get(name, {})}
            | corner.loop.to_dict()
            | corner.loop.plant.measurement_to_dict()
            for name, corner in self.corners.items()
            if corner.loop
        ]

    @property
    def findings(self) -> tuple[Finding, ...]:
        """Every check's outcome."""
        return tuple(finding for found in self.findings_by_origin.values() for finding in found)

    @property
    def misses(self) -> tuple[str, ...]:
        """The limits that the circuit misses, each with what to change."""
        return sentences(self.findings, "fail")

    @property
    def warnings(self) -> tuple[str, ...]:
        """What the user should know before building, though it misses no limit."""
        return sentences(self.findings, "warn")

    @property
    def passed(self) -> bool:
        """Whether the circuit was verified, and is within every limit."""
        return not any_fail(self.findings)


def assess(
    context: Context,
    conditions: Conditions,
    progress: Progress | None = None,
    closed_form: ClosedForm | None = None,
) -> Assessment:
    """Verify the circuit, scatter its parts and close its loop; then the same at each corner."""
    context = replace(
        context, closed_loop=conditions.plant is not None, amplitude=conditions.simulation.amplitude
    )
    whole, context = context, narrowed(context)
    circuit = _alone(context, conditions, progress, closed_form)
    if context is not whole and not circuit.verification.is_linear:
        # ngspice has contradicted the equations that put the blame on the op-amps.
        context, circuit = whole, _alone(whole, conditions, progress, closed_form)
    nominal, corners = _in_loop(circuit, context, conditions), {}
    variants = conditions.plant.corners if conditions.plant else ()
    of_plant = (Corner(v.name, bench_at(context.bench, v), v.plant) for v in variants)
    for corner in (*conditions.corners, *of_plant):
        specs = conditions.specs.at_corners
        there = replace(conditions, plant=corner.plant or conditions.plant, specs=specs)
        moved = replace(context, bench=corner.testbench) if corner.testbench else context
        alone = _alone(moved, there, None, None) if corner.testbench else circuit
        corners[corner.name] = _in_loop(alone, moved, there)
    return replace(nominal, corners=corners)


def _alone(
    context: Context, conditions: Conditions, progress: Progress | None, fast: ClosedForm | None
) -> Assessment:
    bench, tolerances = context.bench, conditions.tolerances
    settings = tolerances.beside_specs() if conditions.specs.given else tolerances
    scatter = cache(partial(monte_carlo, bench, context.goal, settings, progress, fast))
    is_brief = fast is not None and context.is_linear and 0 < tolerances.trials <= _TRIALS_MEANWHILE
    verification = verify(context, conditions.simulation, scatter if is_brief else None)
    tolerance = None
    notes = []
    works = verification.amplifies and verification.is_linear and bool(verification.response.all())
    if tolerances.trials and works and bench.signal_parts:
        tolerance = scatter()
        if not context.has_target:
            own = tuple(finding.with_values(is_own=True) for finding in tolerance.findings)
            tolerance = replace(tolerance, findings=own)
    elif tolerances.min_yield is not None:
        notes.append(Finding("tolerance.not_run", "fail"))
    if conditions.plant and not verification.amplifies:
        notes.append(Finding("simulation.loop_waiting", "skipped"))
    return Assessment(
        testbench=bench,
        goal=context.goal,
        has_target=context.has_target,
        verification=replace(verification, findings=(*verification.findings, *notes)),
        tolerances=tolerances,
        tolerance=tolerance,
    )


def _in_loop(circuit: Assessment, context: Context, conditions: Conditions) -> Assessment:
    found = circuit.verification
    # A fit to the response takes the circuit to be stable.
    can_close = found.amplifies and (found.is_linear or found.figures["stable"])
    if conditions.plant is None or not can_close:
        return circuit
    from opamp_synth.checks.closed_loop.verification import verify_loop

    if context.is_linear and not found.is_linear:
        context = replace(context, contradicted=True)
    loop = verify_loop(
        context,
        conditions.plant,
        conditions.specs,
        conditions.simulation,
        conditions.tolerances,
        conditions.step,
        conditions.holds_step,
        conditions.load_step,
    )
    return replace(circuit, loop=loop)
