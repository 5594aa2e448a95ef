"""The Monte Carlo run over the parts' tolerances, and what to make of it."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from opamp_synth.arrays import Complexes, Floats, quantile
from opamp_synth.checks.tolerance.interpolation import Interpolation
from opamp_synth.checks.tolerance.result import Spread, Tolerance
from opamp_synth.checks.tolerance.sampling import (
    ClosedForm,
    Population,
    draw,
    peak_errors,
    tolerances_of,
)
from opamp_synth.checks.tolerance.sensitivity import rank, tighten, worst_case
from opamp_synth.checks.tolerance.settings import ToleranceSettings
from opamp_synth.circuit.testbench import Testbench
from opamp_synth.errors import InputError
from opamp_synth.findings import Finding, Status
from opamp_synth.lti.goal import Goal
from opamp_synth.messages import Message, flag

Progress = Callable[[int, int], None]

# Enough trials for a smooth band in a plot, and for a 95th percentile good to a few percent.
_SPREAD_TRIALS = 500
_TIGHTENING_TRIALS = 2000
# Better grades are judged on a sixth of the frequencies.
_COARSE_POINTS = 34
_PARTS_NAMED = 3
# Keeps a quotient within single precision.
_TINY = 1e-20


def monte_carlo(
    bench: Testbench,
    goal: Goal,
    settings: ToleranceSettings,
    progress: Progress | None = None,
    closed_form: ClosedForm | None = None,
) -> Tolerance:
    """Scatter the parts, and report the error. `progress` is called with (done, total)."""
    if not settings.trials:
        raise InputError(f"A tolerance run needs at least one trial. Set {flag('trials')} 2000.")
    boards = Population(bench, goal, goal.omega, closed_form)
    tolerances = tolerances_of(boards.parts, settings)
    limit = goal.max_error if settings.yield_limit is None else settings.yield_limit
    first = next(draw(boards.parts, settings, min(settings.trials, _TIGHTENING_TRIALS)))
    shown = boards.ratios(first[:_SPREAD_TRIALS] * tolerances)
    # A yield that can fail a design is found at every frequency.
    is_exact = settings.trials <= 2 * _SPREAD_TRIALS or settings.min_yield is not None
    others = boards if is_exact else Interpolation(boards, shown, limit)
    errors, worst_board = _run(others, tolerances, settings, peak_errors(shown), progress)
    median, p95 = quantile(errors, 0.5), quantile(errors, 0.95)
    extreme, exhaustive = worst_case(boards, tolerances, worst_board)
    better = tighten(boards.thinned(goal.grid(_COARSE_POINTS)), tolerances, first, p95)
    result = Tolerance(
        trials=settings.trials,
        seed=settings.seed,
        distribution=settings.distribution,
        error_p50=median,
        error_p95=p95,
        # Near a sharp resonance the worst board can lie between the extremes.
        worst_case_error=max(extreme, float(errors.max())),
        exhaustive=exhaustive,
        yield_limit=limit,
        yield_fraction=float(np.mean(errors <= limit)),
        ranking=rank(boards, tolerances),
        tightening=better,
        spread=_spread(boards.omega, shown),
    )
    return replace(result, findings=_findings(result, settings.min_yield))


def _run(
    boards: Population | Interpolation,
    tolerances: Floats,
    settings: ToleranceSettings,
    known: Floats,
    progress: Progress | None,
) -> tuple[Floats, Floats]:
    """Return every trial's error, of which the first are `known`, and the worst's deviations."""
    errors, done = np.pad(known, (0, settings.trials - len(known))), 0
    worst_error, worst_board = -1.0, 0 * tolerances
    for deviations in draw(boards.parts, settings, settings.trials):
        block, start = errors[done : done + len(deviations)], 0 if done else len(known)
        if start < len(block):
            block[start:] = boards.errors(deviations[start:] * tolerances)
        if block.max() > worst_error:
            worst_error, worst_board = block.max(), deviations[block.argmax()]
        done += len(block)
        if progress:
            progress(done, settings.trials)
    return errors, worst_board


def _spread(omega: Floats, ratios: Complexes) -> Spread:
    ends = [round(share * (len(ratios) - 1)) for share in (0.05, 0.95)]
    # Angles are taken about the middle one, or a band near ±180° would wrap round.
    middle, rows = ratios.mean(axis=0), np.ascontiguousarray(ratios.T)
    turned = rows * np.exp(-1j * np.angle(middle)).astype(rows.dtype)[:, None]
    sizes = np.abs(rows)
    # The tangent of half an angle sorts as the angle does, and is far quicker to find.
    tangents = turned.imag / np.maximum(sizes + turned.real, _TINY)
    gain, tangent, error = (
        np.sort(values)[:, ends].T.astype(float) for values in (sizes, tangents, np.abs(rows - 1))
    )
    phase = np.degrees(2 * np.arctan(tangent) + np.angle(middle))
    return Spread(omega, 20 * np.log10(gain), phase, error)


def _findings(result: Tolerance, min_yield: float | None) -> tuple[Finding, ...]:
    """Return the spread and the yield. Only a yield below `min_yield` fails."""
    tightening = _tightening(result)
    spread = Finding(
        "tolerance.spread",
        "info",
        trials=result.trials,
        median=result.error_p50,
        p95=result.error_p95,
        worst=result.worst_case_error,
        leaders=[part.ref for part in result.ranking[:_PARTS_NAMED] if part.error > 0],
        tightening=tightening,
    )
    status: Status = "info"
    if min_yield is not None:
        status = "pass" if result.yield_fraction >= min_yield else "fail"
    values = {"share": result.yield_fraction, "limit": result.yield_limit, "least": min_yield}
    return spread, Finding("tolerance.yield", status, tightening=tightening, **values)


def _tightening(result: Tolerance) -> Message | None:
    """Say what better parts would do, if they would help."""
    if result.tightening is None:
        return None
    grades = result.tightening.tolerances
    first, *others = (
        Message("tolerance.grade", tolerance=grade, refs=[r for r in grades if grades[r] == grade])
        for grade in sorted(set(grades.values()), reverse=True)
    )
    change = {"before": result.error_p95, "after": result.tightening.error_p95}
    return Message("tolerance.tightening", first=first, others=others, **change)
