"""Good practice: what rules out a design that meets only the letter of its specs.

Each function takes many candidates. A flaw is zero when absent, and grows as a logarithm.
"""

import math

import numpy as np

from opamp_synth.arrays import Floats
from opamp_synth.tuning import second_order
from opamp_synth.tuning.candidates import Candidates
from opamp_synth.tuning.estimate_margins import Figures
from opamp_synth.tuning.problem import MOST_GAIN, Problem

FRAGILE = "thin stability margins"
STEP_ERROR = "a large steady-state error"
USUAL_STEP_ERROR = 5.0

_IDLE_STEP_ERROR = 40.0
_USUAL_SENSITIVITY = 2.0
_LONGEST_TAIL = 40.0  # settling time × the speed that suits the specs or the plant
_MOST_SLOWING = 8.0
_LOWEST_ZERO = 0.02  # of the crossover
_MOST_INTRUSION = 0.25
_USUAL_OPAMP_LAG = 0.15  # radians, at the crossover

# Parts within the widest ranges give corners between these, in rad/s.
_CORNERS = (1.2e-3, 2e8)
_LEAST_GAIN = 1e-5
_MOST_OPAMP_LAG = 0.5


def over(value: Floats | float, limit: Floats | float) -> Floats:
    """Return ln(value/limit) where the value is above the limit, and zero elsewhere."""
    return np.asarray(np.log(np.minimum(np.maximum(value / limit, 1), 1e12)))


def flaws(candidates: Candidates, figures: Figures) -> dict[str, Floats]:
    """Return each flaw that the specs do not speak of, under the words that name it."""
    problem = candidates.problem
    peak = np.maximum(figures["sensitivity"], figures["resonance"])
    found = {FRAGILE: over(peak, _sensitivity_limit(problem))}
    if problem.specs.step_error is None and problem.integrators >= 0:
        # A loop that hardly follows its setpoint is no loop, however well it meets the specs.
        idle = 8 * over(figures["step_error"], _IDLE_STEP_ERROR)
        found[STEP_ERROR] = over(figures["step_error"], 0.93 * USUAL_STEP_ERROR) + idle
    if problem.specs.settling is None and problem.has_step:
        pace = min(problem.speed, problem.asked_speed or math.inf)
        found["a long tail in its step"] = over(figures["settling"] * pace, _LONGEST_TAIL)
    if not problem.asked_speed:
        found["a sluggish loop"] = over(problem.speed / figures["crossover"], _MOST_SLOWING)
    if problem.integrators < 2 and not problem.unstable_poles:
        found["conditional stability"] = np.maximum(-figures["lowest_phase"] - 178, 0) / 30
    found["an op-amp near its limit"] = over(figures["opamp_lag"], _USUAL_OPAMP_LAG)
    if "intrusion" in figures:
        found["slower poles that dominate"] = over(figures["intrusion"], _MOST_INTRUSION)
    weak = spread = np.zeros(len(candidates.rows))
    for section, column in zip(candidates.kind.sections, candidates.columns, strict=True):
        if section.is_slow:
            zero = np.exp(candidates.rows[:, column]) * problem.speed
            weak = weak + over(_LOWEST_ZERO * figures["crossover"], zero)
        if section.ratios:
            ratio = np.exp(np.abs(candidates.rows[:, column + 1]))
            spread = spread + over(ratio, section.usual_spread)
    return found | {"a very slow zero": weak, "a pole very far from its zero": spread}


def _sensitivity_limit(problem: Problem) -> float:
    """Return the usual limit, unless the specs themselves ask for a livelier loop."""
    margin = problem.specs.pm
    if margin is None:
        zeta, _ = second_order.damping_for(problem.specs) or (second_order.DEFAULT_DAMPING, "")
        margin = second_order.phase_margin_for(zeta)
    return max(_USUAL_SENSITIVITY, 0.6 / math.sin(math.radians(max(margin, 5)) / 2))


def out_of_reach(candidates: Candidates, figures: Figures) -> Floats:
    """Return how far the corners and the gain lie beyond what parts and op-amps can do."""
    corners = np.hstack([candidates.zeros, candidates.poles]) * candidates.problem.speed
    corners = np.where(corners > 0, corners, 1.0)
    total = (over(_CORNERS[0], corners) + over(corners, _CORNERS[1])).sum(axis=1)
    total += over(_CORNERS[0] / 5, figures["crossover"])
    total += over(figures["peak_gain"], MOST_GAIN) + over(_LEAST_GAIN, figures["peak_gain"])
    return np.asarray(total + over(figures["opamp_lag"], _MOST_OPAMP_LAG))


def cost(candidates: Candidates, figures: Figures) -> Floats:
    """Among good designs, prefer little gain and bandwidth, and no slow corner or tail."""
    problem = candidates.problem
    total = np.log(figures["effort"]) + 0.5 * np.log(figures["crossover"] / problem.speed)
    total += 2 * over(figures["opamp_error"], 0.6 * problem.max_error)
    for section, column in zip(candidates.kind.sections, candidates.columns, strict=True):
        if section.is_slow:
            total -= 0.15 * np.minimum(candidates.rows[:, column], 0)
        if section.ratios:
            total += 0.03 * np.abs(candidates.rows[:, column + 1])
    if not problem.asked_speed:
        total += 2.5 * over(problem.speed / figures["crossover"], 2)
    if problem.has_step and problem.specs.settling is None:
        weight = 0.3 if problem.asked_speed else 2.0
        total += weight * over(figures["safe_settling"] * problem.speed, 5)
    return np.asarray(total)
