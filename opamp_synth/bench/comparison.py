"""Hold a measurement against a design."""

import math
from dataclasses import dataclass, replace

import numpy as np

from opamp_synth.arrays import Complexes, Floats
from opamp_synth.bench import coverage
from opamp_synth.bench.diagnosis import Suspect, fit_healthy, is_explained, suspects, try_faults
from opamp_synth.bench.fitting import Fit, Fitter
from opamp_synth.bench.measurement import Measurement
from opamp_synth.bench.observation import observe
from opamp_synth.circuit.board import Board
from opamp_synth.target.goal import Goal
from opamp_synth.units import TAU, format_hz, format_percent
from opamp_synth.verify.tolerance.settings import ToleranceSettings

DEFAULT_ACCURACY_DB = 0.1
_PLOT_POINTS = 400
_WELL_COVERED = 0.9


@dataclass(frozen=True, eq=False)
class Curves:
    """What a plot shows beside the measurement. `spread` is ln H's reach within tolerances."""

    omega: Floats
    designed: Complexes
    spread: Complexes
    suspected: Complexes | None


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """`outcome` is "match", "fault", "inconclusive" or "design misses"; `verdict` says why.

    `error` is the largest measured |H/C − 1| in the band, of the magnitudes alone where there
    is no phase, and None where no point lies in the band.
    """

    outcome: str
    verdict: str
    error: float | None
    suspects: tuple[Suspect, ...]
    warnings: tuple[str, ...]
    measurement: Measurement
    goal: Goal
    curves: Curves

    @property
    def passed(self) -> bool:
        """Whether the data show a sound build of a design that is within its limits."""
        return self.outcome == "match"

    @property
    def points(self) -> int:
        """How many points were read."""
        return len(self.measurement.omega)

    @property
    def points_in_band(self) -> int:
        """How many of them the error is judged on."""
        return int(self.goal.judges(self.measurement.omega).sum())

    @property
    def label(self) -> str:
        """The outcome in one word."""
        return {"match": "PASS", "inconclusive": "UNPROVEN"}.get(self.outcome, "FAIL")

    @property
    def reading(self) -> str:
        """What was read."""
        low, high = (format_hz(omega / TAU) for omega in self.measurement.omega[[0, -1]])
        what = "gain" if self.measurement.phase_deg is None else "gain and phase"
        return f"{self.points} points of {what} from {low} to {high}"

    @property
    def distance(self) -> str:
        """How far the measurement is from the target."""
        low, high = map(format_hz, self.goal.band_hz)
        if self.error is None:
            return f"unknown: no point is in the band, {low} to {high}"
        return (
            f"{format_percent(self.error)} from the target at worst, over the "
            f"{self.points_in_band} points in the band, {low} to {high}"
        )

    def to_dict(self) -> dict[str, object]:
        """Return the JSON form."""
        return {
            "passed": self.passed,
            "points": self.points,
            "error": self.error,
            "suspects": [suspect.to_dict() for suspect in self.suspects],
            "outcome": self.outcome,
            "verdict": self.verdict,
            "points_in_band": self.points_in_band,
            "warnings": list(self.warnings),
        }

    def __repr__(self) -> str:
        return f"<Comparison: {self.verdict}>"


@dataclass(frozen=True)
class _Judgement:
    outcome: str
    verdict: str
    suspects: tuple[Suspect, ...] = ()
    suspected: Complexes | None = None
    warning: str = ""


_MATCH = _Judgement("match", "Part tolerances and measurement noise explain the measurement.")


def compare_measurement(
    board: Board,
    goal: Goal,
    tolerances: ToleranceSettings,
    measurement: Measurement,
    accuracy_db: float = DEFAULT_ACCURACY_DB,
    misses: tuple[str, ...] = (),
) -> Comparison:
    """Judge the measurement. `misses` are the limits that the design itself does not meet."""
    seen = observe(board, goal, measurement)
    fitter = Fitter(board, tolerances, accuracy_db / coverage.DB_PER_NEPER, seen)
    ends = (*measurement.omega[[0, -1]], *goal.band)
    omega = np.union1d(np.geomspace(min(ends), max(ends), _PLOT_POINTS), goal.omega)
    judged = _judge(goal, fitter, omega)
    warnings = [*measurement.notes, judged.warning, *_blind_spots(goal, fitter, judged)]
    if misses:
        missed = f"The design itself misses a limit: {' '.join(misses)}"
        if judged.outcome == "match":
            judged = _Judgement("design misses", f"The circuit is built as designed. {missed}")
        else:
            warnings.append(missed)
    return Comparison(
        judged.outcome,
        judged.verdict,
        _error(goal, measurement),
        judged.suspects,
        tuple(filter(None, warnings)),
        measurement,
        goal,
        _curves(fitter, omega, judged.suspected),
    )


def _judge(goal: Goal, fitter: Fitter, omega: Floats) -> _Judgement:
    thin = coverage.too_thin(goal, fitter.seen)
    if len(np.unique(fitter.seen.omega)) < coverage.FEWEST_POINTS:
        return _Judgement("inconclusive", thin)
    healthy = fit_healthy(fitter)
    if _proves(goal, fitter, healthy):
        return _MATCH
    trials = try_faults(fitter, healthy.noise)
    best, found = trials[0], suspects(fitter, trials)
    if is_explained(healthy) and (
        not found[0].explains or is_explained(fit_healthy(fitter, best.fit.noise))
    ):
        return _Judgement("inconclusive", thin or coverage.too_vague(goal, fitter, healthy))
    if not found[0].explains and _band_alone_proves(goal, fitter):
        warning = (
            "Outside the band the measurement departs from the design. AC coupling or a "
            "cable's capacitance can do that."
        )
        return replace(_MATCH, warning=warning)
    suspected = np.exp(fitter.predict(best.fault, best.fit.unknowns[None], omega)[0])
    return _Judgement("fault", _accusation(found), found, suspected, thin)


def _proves(goal: Goal, fitter: Fitter, healthy: Fit) -> bool:
    return is_explained(healthy) and not (
        coverage.too_thin(goal, fitter.seen) or coverage.too_vague(goal, fitter, healthy)
    )


def _band_alone_proves(goal: Goal, fitter: Fitter) -> bool:
    inside = replace(fitter, seen=fitter.seen.only(goal.judges(fitter.seen.omega)))
    return not coverage.too_thin(goal, inside.seen) and _proves(goal, inside, fit_healthy(inside))


def _accusation(found: tuple[Suspect, ...]) -> str:
    opening = "Tolerances and noise do not explain the measurement"
    if not found[0].explains:
        return (
            f"{opening}, and no single fault does; the closest are listed. Check the supplies, "
            "the wiring list, that no stage clips, and that this is the right design and channel."
        )
    if ties := sum(suspect.tied for suspect in found):
        return f"{opening}. The data cannot tell {ties + 1} faults apart: check each of them."
    return f"{opening}. A single fault does."


def _blind_spots(goal: Goal, fitter: Fitter, judged: _Judgement) -> list[str]:
    spots = []
    if not fitter.seen.has_phase:
        spots.append("The measurement has no phase, so a wrong sign would go unseen.")
    share = coverage.band_share(goal, fitter.seen)
    if judged.outcome == "match" and share < _WELL_COVERED:
        spots.append(
            f"The measurement covers {share:.0%} of the band; the rest is inferred from the "
            f"circuit. {coverage.sweep_advice(goal)}"
        )
    return spots


def _error(goal: Goal, measurement: Measurement) -> float | None:
    inside = goal.judges(measurement.omega)
    if not inside.any():
        return None
    ratio = measurement.response[inside] / goal.wanted(measurement.omega[inside])
    error = float(np.abs((np.abs(ratio) if measurement.phase_deg is None else ratio) - 1).max())
    return error if math.isfinite(error) else None


def _curves(fitter: Fitter, omega: Floats, suspected: Complexes | None) -> Curves:
    """The spread adds up each part's own effect at its limit, as the worst corner does."""
    limits = np.diag(fitter.bounds[1])[: len(fitter.refs)]
    designed, *moved = fitter.predict(fitter.healthy, np.vstack([0 * limits[0], limits]), omega)
    change = np.log(np.exp(np.array(moved) - designed))
    spread = np.abs(change.real).sum(axis=0) + 1j * np.abs(change.imag).sum(axis=0)
    return Curves(omega, np.exp(designed), spread, suspected)
