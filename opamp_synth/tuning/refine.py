"""Find the simplest compensator whose real circuit meets the specs."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

from opamp_synth.errors import UnrealisableError
from opamp_synth.target.describe import factored
from opamp_synth.target.transfer import Transfer
from opamp_synth.tuning import obstacles, verdict
from opamp_synth.tuning.kinds import KINDS, Kind
from opamp_synth.tuning.problem import Problem
from opamp_synth.tuning.result import Tuning
from opamp_synth.tuning.scoring import JUMPY_SPECS, Judge, shortfall
from opamp_synth.tuning.search import Proposal, search
from opamp_synth.units import TAU
from opamp_synth.verify.loop.figures import LoopMetrics
from opamp_synth.verify.loop.slack import figure, slacks

Built = TypeVar("Built")
Builder = Callable[[Transfer], tuple[Built, LoopMetrics]]
"""Makes the circuit for a C(s), and measures the loop with its real parts and op-amp."""

_MOST_BUILDS = 5
_MOST_CORRECTIONS = 3
# A circuit this much worse than its estimate has used up about half of the room on a spec.
_NOTABLE_BIAS = 0.025
_MOST_BIAS = 0.4
_COST_PER_NUMBER = 1.0
# From here up the loop is a regulator's, whose error amplifier should roll off the ripple.
_REGULATOR_CROSSOVER = TAU * 1e3


@dataclass(frozen=True, eq=False)
class _Attempt(Generic[Built]):
    proposal: Proposal
    built: Built
    metrics: LoopMetrics
    corrected: bool

    @property
    def distance(self) -> float:
        """How far the real circuit is from meeting the specs; zero if it does."""
        found = slacks(self.proposal.population.problem.specs, self.metrics).values()
        return sum(math.log1p(min(-slack, 1e9)) for slack in found if slack < 0)


def kinds_to_try(problem: Problem) -> list[Kind]:
    """Return the kinds that could work, simplest first."""
    names = ["p", "lead", "lag", "pi", "lead-lag", "pid", "type2", "double-lead", "type3"]
    if problem.integrators == 0 and (problem.specs.crossover or 0) >= _REGULATOR_CROSSOVER:
        names = ["type2", "type3", "pid"]
    elif problem.integrators == 0:
        # A steady-state error is only taken where the specs allow for one.
        allowed = ["p"] if problem.specs.step_error else []
        names = [*allowed, "pi", "p", "lead", "lag", "pid", *names]
    kinds = [KINDS[name] for name in dict.fromkeys(names)]
    return [kind for kind in kinds if not obstacles.of_kind(problem, kind)] or kinds


def refine(problem: Problem, kinds: Sequence[Kind], build: Builder[Built]) -> tuple[Tuning, Built]:
    """Return the first good design among the kinds, or else the closest."""
    searched: list[Proposal] = []
    attempts: list[_Attempt[Built]] = []
    refusal = None
    for proposal in _promising(problem, kinds, searched):
        try:
            _check_reach(proposal)
            for attempt in _corrections(problem, proposal, build):
                attempts.append(attempt)
                if len(attempts) == _MOST_BUILDS:
                    break
        except UnrealisableError as error:
            cause = f"The design {factored(proposal.compensator)} cannot be built. {error}"
            refusal = refusal or UnrealisableError(cause)
            continue
        found = any(not attempt.distance for attempt in attempts)
        if found or not proposal.scores.meets or len(attempts) == _MOST_BUILDS:
            break
    if refusal and not attempts:
        raise refusal
    best = min(reversed(attempts), key=lambda attempt: attempt.distance)
    return verdict.refined(best.proposal, searched, best.metrics, best.corrected), best.built


def _promising(
    problem: Problem, kinds: Sequence[Kind], searched: list[Proposal]
) -> Iterator[Proposal]:
    """Yield each good design as it is found, then the others, best first; note every search."""
    judge, others = Judge(problem), []
    for kind in kinds:
        searched.append(proposal := search(judge, kind))
        if proposal.is_good:
            yield _hardened(proposal)
        else:
            others.append(proposal)
    others.sort(key=lambda proposal: proposal.score + _COST_PER_NUMBER * proposal.kind.size)
    for rank, proposal in enumerate(others):
        yield proposal if rank else search(judge, proposal.kind, proposal)


def _check_reach(proposal: Proposal) -> None:
    if proposal.scores.stable[0] and proposal.scores.unbuildable[0] > 1:
        raise UnrealisableError(
            "Its gain or its time constants are far beyond op-amps, resistors and capacitors. "
            "Check the plant's units: it should run from volts to volts, in seconds."
        )


def _hardened(proposal: Proposal) -> Proposal:
    """Move a good design away from where a little scatter would miss a spec, if it can be."""
    problem = proposal.population.problem
    if not set(JUMPY_SPECS) & set(problem.specs.given):
        return proposal
    safer = search(Judge(problem, thorough=True), proposal.kind, proposal)
    return safer if safer.is_good else proposal


def _corrections(
    problem: Problem, proposal: Proposal, build: Builder[Built]
) -> Iterator[_Attempt[Built]]:
    """Build the design; where the circuit does worse than estimated, aim off and search again."""
    allowed: dict[str, float] = {}
    for count in range(_MOST_CORRECTIONS + 1):
        attempt = _Attempt(proposal, *build(proposal.compensator), corrected=count > 0)
        yield attempt
        bias = _bias(problem, attempt)
        surprise = max((abs(b - allowed.get(name, 0)) for name, b in bias.items()), default=0)
        settled = surprise < 0.002 if attempt.distance else count or surprise < _NOTABLE_BIAS
        if settled or not proposal.scores.meets or count == _MOST_CORRECTIONS:
            return
        allowed = bias
        judge = Judge(problem, bias, anchor=proposal.population.rows[0])
        proposal = search(judge, proposal.kind, proposal)


def _bias(problem: Problem, attempt: _Attempt[Built]) -> dict[str, float]:
    specs, found = problem.specs, {}
    for name in specs.given:
        real = figure(name, specs, attempt.metrics)
        if real is None or name == "poles" or (name == "step_error" and real < 1e-2):
            continue
        estimate = attempt.proposal.scores.figures[name][0]
        real_short, estimated_short = (float(shortfall(name, specs, x)) for x in (real, estimate))
        if name == "crossover":
            found[name] = real_short - estimated_short
        elif real_short > -_MOST_BIAS:
            # Margin beyond the estimate is only called on when another spec needs it.
            least = -_MOST_BIAS if name == "pm" and attempt.distance else 0
            found[name] = min(max(real_short - estimated_short, least), _MOST_BIAS)
    return found
