"""From C(s) to a verified circuit."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

from opamp_synth.checks.assessment import assess
from opamp_synth.checks.context import Constraint, Context
from opamp_synth.checks.tolerance.monte_carlo import Progress
from opamp_synth.errors import InputError
from opamp_synth.flow.options import DESIGN, OPTIONS, Options
from opamp_synth.flow.realise import Realisation, realise, tolerances_of
from opamp_synth.flow.result import Result
from opamp_synth.flow.spec_file import is_spec_file, with_spec_file
from opamp_synth.lti.doubts import doubts_about
from opamp_synth.lti.reading import read_transfer
from opamp_synth.messages import flag
from opamp_synth.report.datafiles import plain
from opamp_synth.results import Alternative
from opamp_synth.synthesis.fit import ideal_values
from opamp_synth.synthesis.request import Request
from opamp_synth.synthesis.spread import spread
from opamp_synth.synthesis.synthesise import alternatives
from opamp_synth.topologies.response import response
from opamp_synth.units import quote

if TYPE_CHECKING:
    from opamp_synth.tuning.result import Tuning

# design.json holds the plants themselves.
_STORED_AS_READ = ("plant", "sensor", "vary")
# Enough to draw the spread while a slider moves.
_DRAFT_TRIALS = 100


def build(target: Any, *, progress: Progress | None = None, **options: object) -> Result:
    """Realise a compensator with standard parts, and verify it.

    `target` is text, a named form, `(num, den)`, a SciPy or python-control system, or the path
    of a TOML spec. The options are the command's, with `_` for `-`; a float frequency is in
    rad/s and a float error is a fraction. `progress(done, total)` follows the tolerance run.

    A circuit that misses a limit comes back with `passed` false. Bad input raises InputError,
    and a failed simulation raises SimulatorError.
    """
    return finish(_realised(target, options), progress=progress)


def draft(target: Any, **options: object) -> Result:
    """Return `build`'s circuit quickly, with its response, spread and loop. It never passes."""
    realised = _realised(target, options)
    trials = min(realised.options.trials, _DRAFT_TRIALS)
    quick = replace(realised.options, simulator="builtin", trials=trials, alternatives=False)
    return finish(replace(realised, options=quick), is_draft=True)


def _realised(target: Any, options: dict[str, object]) -> Realisation:
    if is_spec_file(target):
        path, options = target, with_spec_file(target, options)
        if (target := options.pop("target", None)) is None:
            raise InputError(f'{path} has no target. Add a line like target = "2.6(s+5)/(s+20)".')
    if isinstance(target, str) and target.strip().lower().endswith((".json", ".cir", ".csv")):
        raise InputError(
            f"{quote(target)} is a file, and build takes C(s) or a .toml spec. To pin parts, "
            f"repeat the first command with {flag('fix')}; to verify a file, use check."
        )
    parsed = Options.parse(**options)
    if misplaced := [name for name in parsed.given if OPTIONS[name]["group"] == DESIGN]:
        raise InputError(f"{flag(misplaced[0])} is an option of design. Leave it out of build.")
    with doubts_about("target") as doubts:
        realised = realise(read_transfer(target), parsed)
    return replace(realised, findings=(*doubts, *realised.findings))


def finish(
    realised: Realisation,
    tuning: Tuning | None = None,
    progress: Progress | None = None,
    is_draft: bool = False,
) -> Result:
    """Run every check on a board, and gather the result."""
    board, options = realised.board, realised.options
    screened = realised.screening and realised.screening.bench
    bench = screened if screened and screened == board.testbench else board.testbench
    context = Context(bench, realised.goal, constraint=_constraint(options))
    conditions = options.conditions(realised.plant, realised.stock)
    simulation = replace(conditions.simulation, is_draft=is_draft)
    conditions = replace(conditions, simulation=simulation, holds_step=tuning is not None)
    found = assess(context, conditions, progress, board.closed_form)
    goal = found.goal
    return Result(
        **vars(found),
        board=board,
        request=realised.request or _series_request(realised),
        asked=realised.asked,
        error=goal.error(response(board.circuit, goal.omega)),
        tuning=tuning,
        ideal_values={} if is_draft else ideal_values(board.circuit, goal),
        stock=realised.stock,
        synthesis_findings=realised.findings,
        alternatives=_alternatives(realised),
        options={n: plain(v) for n, v in options.given.items() if n not in _STORED_AS_READ},
    )


def _series_request(realised: Realisation) -> Request | None:
    """Return the resistors that a stored design was made from, unless they were a stock list."""
    options = realised.options
    if options.stock is not None:
        return None
    return Request(
        realised.goal,
        resistors=options.resistors,
        r_range=options.r_range,
        pairs=not options.no_pairs,
        pins=options.fix or {},
    )


def _constraint(options: Options) -> Constraint | None:
    if options.stock is not None:
        return "stock"
    return "pins" if options.fix and not options.no_pairs else None


def _alternatives(realised: Realisation) -> tuple[Alternative, ...]:
    if not realised.options.alternatives or realised.request is None:
        return ()
    tolerances = tolerances_of(realised.options)
    request = replace(realised.request, pins={}, tolerances=tolerances, textbook_first=False)
    return tuple(
        Alternative(
            found.circuit.topology,
            ", ".join(stage.title for stage in found.circuit.stages),
            len(found.circuit.stages),
            found.part_count,
            found.error,
            spread(found.circuit, replace(request.goal, sign=found.sign), tolerances, fine=True),
        )
        for found in alternatives(request)
    )
