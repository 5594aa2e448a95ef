"""Reach a verdict on a measurement: a match, a fault, or too little to go on."""

from dataclasses import dataclass, replace

import numpy as np

from opamp_synth.bench import coverage
from opamp_synth.bench.diagnosis import Trial, fit_healthy, is_explained, try_faults
from opamp_synth.bench.fitting import Fit, Fitter
from opamp_synth.bench.suspects import Suspect, suspects
from opamp_synth.target.goal import Goal
from opamp_synth.units import TAU

_ONLY_NOISE_DB = 3.0
_OPENING = "Tolerances and noise do not explain the measurement"


@dataclass(frozen=True)
class Verdict:
    """`best` is the first suspect's fit."""

    outcome: str
    text: str
    suspects: tuple[Suspect, ...] = ()
    best: Trial | None = None
    warning: str = ""


_MATCH = Verdict("match", "Part tolerances and measurement noise explain the measurement.")


def judge(goal: Goal, fitter: Fitter) -> Verdict:
    """A fault can show in any part of the sweep, but a match needs the whole band accounted for."""
    thin = coverage.too_thin(goal, fitter.seen)
    if len(np.unique(fitter.seen.omega)) < coverage.FEWEST_POINTS:
        return Verdict("inconclusive", thin)
    healthy = fit_healthy(fitter)
    if _proves(goal, fitter, healthy):
        return _MATCH
    trials = try_faults(fitter, healthy.noise)
    best, found = trials[0], suspects(fitter, trials)
    # A broken circuit may well give nothing but noise; no other fault can be read from that.
    if coverage.noise_db(best.fit) > _ONLY_NOISE_DB and best.fault.kind not in ("open", "short"):
        return Verdict("inconclusive", coverage.too_vague(goal, fitter, best.fit))
    if is_explained(healthy) and (
        not found[0].explains or is_explained(fit_healthy(fitter, best.fit.noise))
    ):
        return Verdict("inconclusive", thin or coverage.too_vague(goal, fitter, healthy))
    if found[0].explains:
        ties = sum(suspect.tied for suspect in found)
        told = f"The data cannot tell {ties + 1} faults apart: check each of them."
        return Verdict(
            "fault", f"{_OPENING}. {told if ties else 'A single fault does.'}", found, best, thin
        )
    if _band_alone_proves(goal, fitter):
        warning = (
            "Outside the band the measurement departs from the design. AC coupling or a "
            "cable's capacitance can do that."
        )
        return replace(_MATCH, warning=warning)
    text = f"{_OPENING}, and no single fault does; the closest are listed. {_advice(fitter)}"
    return Verdict("fault", text, found, best, thin)


def _proves(goal: Goal, fitter: Fitter, healthy: Fit) -> bool:
    return is_explained(healthy) and not (
        coverage.too_thin(goal, fitter.seen) or coverage.too_vague(goal, fitter, healthy)
    )


def _band_alone_proves(goal: Goal, fitter: Fitter) -> bool:
    inside = replace(fitter, seen=fitter.seen.only(goal.judges(fitter.seen.omega)))
    return not coverage.too_thin(goal, inside.seen) and _proves(goal, inside, fit_healthy(inside))


def _advice(fitter: Fitter) -> str:
    """Try the usual slips in writing a measurement down."""
    seen = fitter.seen
    slips = {
        "the phase had the opposite sign": replace(seen, measured=seen.measured.conj()),
        "the frequencies were rad/s and not Hz": replace(seen, omega=seen.omega / TAU),
        "the frequencies were Hz and not rad/s": replace(seen, omega=seen.omega * TAU),
        "input and output were exchanged": replace(seen, measured=-seen.measured),
    }
    for slip, mended in slips.items():
        fit = fit_healthy(replace(fitter, seen=mended))
        if is_explained(fit) and coverage.noise_db(fit) < coverage.MOST_NOISE_DB:
            return f"It would match if {slip}: check how it was taken."
    return (
        "Check the supplies, the wiring list, that no stage clips, and that this is the right "
        "design and channel."
    )
