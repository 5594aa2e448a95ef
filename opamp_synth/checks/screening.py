"""Predict the verdict with the built-in solver, fast enough to choose among circuits and parts."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import field, replace
from functools import cache, cached_property
from itertools import chain

from opamp_synth.checks.context import Context
from opamp_synth.checks.dc import Offset
from opamp_synth.checks.headroom import Headroom
from opamp_synth.checks.narrowing import narrowed
from opamp_synth.checks.regulation import Regulation
from opamp_synth.checks.stability import GOOD_MARGIN, LEAST_MARGIN, Stability, solved_margin
from opamp_synth.checks.transient import Clamp
from opamp_synth.circuit.netlist import GROUND, Part
from opamp_synth.circuit.opamp import IDEAL, OpAmp
from opamp_synth.circuit.testbench import Testbench
from opamp_synth.findings import Status, any_fail
from opamp_synth.loop.specs import Specs
from opamp_synth.loop.system import Plant
from opamp_synth.records import dataclass
from opamp_synth.ties import inside, ranked

Test = Callable[[Context], bool]

# An op-amp that adds less than this share of the limit is not to blame for a miss.
_BLAMELESS = 0.25
# In degrees: about what a vendor's model may lag beyond the two poles that were fitted to it.
_UNFITTED_LAG = 5.0


@dataclass(frozen=True)
class Screening:
    """`stable` includes a margin that can be trusted; `ok` predicts that the circuit passes."""

    error: float
    """Over the band that will be judged, which may be narrowed."""
    stable: bool
    ok: bool
    margin_deg: float | None = None
    """The least phase margin of an op-amp's own loop."""
    bench: Testbench | None = field(default=None, compare=False, repr=False)
    """What was judged. It keeps its equations, which verification will want again."""


def screen(context: Context) -> Screening:
    """Judge the error, the stability, the offset and the amplitude, as `verify` will."""
    stability = Stability(context)
    error, goal = narrowed(context).error, context.goal
    ok = (goal.specs_decide or error <= goal.max_error) and stability.stable and _has_room(context)
    ok = ok and _bears_input_capacitance(context)
    margin = stability.margin.degrees if stability.margin else None
    return Screening(error, stability.stable, ok, margin, context.bench)


def _bears_input_capacitance(context: Context) -> bool:
    """ngspice will see a vendor's input capacitance, which the figures leave out."""
    bench = context.generator
    added = [
        Part(f"Cinput{amp.ref}", vendor.input_farads, (amp.minus, GROUND))
        for amp in bench.amplifiers
        if (vendor := amp.figures.vendor) and vendor.input_farads and amp.role == "signal"
    ]
    margin = solved_margin(bench.adding(added), context.goal.target) if added else None
    return margin is None or margin.degrees >= LEAST_MARGIN + _UNFITTED_LAG


def offset_tests(plant: Plant | None, specs: Specs, step: float | None) -> list[Test]:
    """Return tests of a circuit's offset in its loop: that it fails nothing, and is not warned."""
    if plant is None:
        return []
    from opamp_synth.checks.closed_loop.dc import loop_offset
    from opamp_synth.checks.closed_loop.verification import screen_loop

    def status(context: Context) -> Status:
        bench, goal = context.bench, context.goal
        offset = loop_offset(bench, goal.sign, plant, specs, step)
        if plant.is_measured or specs.step_error is None or not step:
            return replace(offset, spec=None).status(0.0)
        return offset.status(screen_loop(bench, goal, plant, specs).metrics.step_error or 0.0)

    tests: list[Test] = [lambda c: status(c) != "fail", lambda c: status(c) not in ("fail", "warn")]
    return tests if step else tests[1:]


def specs_test(plant: Plant | None, specs: Specs) -> Test | None:
    """Return a test of whether a circuit's loop meets its specs, if there are any."""
    if plant is None or not specs.given:
        return None
    from opamp_synth.checks.closed_loop.verification import screen_loop

    return lambda context: screen_loop(context.bench, context.goal, plant, specs).ok


def choose_opamp(
    context: Context,
    *tiers: Iterable[OpAmp],
    prefer: Sequence[Test] = (),
    meets_specs: Test | None = None,
) -> tuple[OpAmp, Screening]:
    """Return the first choice that passes, or else the best.

    In each tier, parts that follow C(s) over the whole band come before those that need it
    narrowed, or need the specs to decide. Above that order come parts that pass each test of
    `prefer`, and then parts whose offset takes little of their swing.
    """
    trial = cache(lambda part: _Trial(part, context, meets_specs))
    # Where the parts alone miss the limit, a costlier op-amp is no cure.
    floor, limit = trial(next(chain(*tiers))).context.ideal_error, context.goal.max_error
    enough = limit if floor <= inside(limit) else floor + _BLAMELESS * limit

    @cache
    def has_hope() -> bool:
        """Nor is it where the loop misses its specs with ideal ones."""
        return trial(IDEAL).is_excused

    def passing(tier: Iterable[OpAmp]) -> Iterator[_Trial]:
        yield from (t for t in map(trial, tier) if t.context.error <= inside(enough) and t.has_room)
        if not context.goal.specs_decide or has_hope():
            rest = (t for t in map(trial, tier) if t.context.error > inside(enough))
            yield from (t for t in rest if t.is_excused and t.has_room)

    def first(*wishes: Test) -> _Trial | None:
        for tier in tiers:
            able = (t for t in passing(tier) if all(wish(t.context) for wish in wishes))
            if head := next(able, None):
                # A faster tier is no cure for ringing.
                return _first_stable(chain([head], able))
        return None

    if (found := first()) is None:
        # With specs to decide, a faster tier is worth having only where it meets them.
        pool = map(trial, tiers[0] if context.goal.specs_decide else chain(*tiers))
        found = ranked(pool, lambda t: (max(t.error, enough), not t.has_room))[0]
        found = next((t for tier in tiers for t in passing(tier)), found)
    else:
        granted: list[Test] = []
        for wish in (*prefer, _has_small_offset):
            if better := found if wish(found.context) else first(wish, *granted):
                found, granted = better, [*granted, wish]
    return found.opamp, found.screening


@dataclass(frozen=True)
class _Trial:
    """One op-amp in the circuit. Each figure is worked out once, and only if it is asked for."""

    opamp: OpAmp
    circuit: Context
    meets_specs: Test | None

    @cached_property
    def context(self) -> Context:
        return self.circuit.with_opamp(self.opamp)

    @cached_property
    def has_room(self) -> bool:
        return _has_room(self.context)

    @cached_property
    def error(self) -> float:
        return narrowed(self.context).error

    @cached_property
    def is_excused(self) -> bool:
        """Whether it passes, though it misses the limit somewhere in the whole band."""
        if self.context.goal.specs_decide:
            return self.meets_specs is None or self.meets_specs(self.context)
        return self.error <= inside(self.context.goal.max_error)

    @cached_property
    def screening(self) -> Screening:
        return screen(self.context)


def _first_stable(trials: Iterable[_Trial]) -> _Trial | None:
    least_margin = 0.0
    for trial in trials:
        if trial.screening.stable and (trial.screening.margin_deg or GOOD_MARGIN) >= least_margin:
            return trial
        # Margins rest on assumed figures, so changing parts for one must gain a good one.
        least_margin = GOOD_MARGIN
    return None


def _has_small_offset(context: Context) -> bool:
    return not Offset(context).is_notable


def _has_room(context: Context) -> bool:
    if context.bench.ic:
        return not any_fail(Regulation(context).judge({}).findings)
    return not (
        Clamp(context).out_of_reach or Offset(context).saturates or Headroom(context).exceeded
    )
