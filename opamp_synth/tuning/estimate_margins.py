"""Frequency-domain figures of many loops at once, good enough to steer a search.

Verdicts never rest on these: the chosen circuit is measured by `verify.loop`.
"""

import math

import numpy as np

from opamp_synth.arrays import Floats, Integers, Mask
from opamp_synth.tuning.candidates import Candidates
from opamp_synth.units import DB_PER_NEPER, TAU

Figures = dict[str, Floats]
"""A value for each candidate, by name; those that specs judge have the specs' names and units."""

# Past this many radians a delay turns the phase faster than the grid can follow.
_DELAY_RESOLVED = 4.0


def estimate_margins(candidates: Candidates) -> Figures:
    """Return margins, error constants, and what the loop asks of the circuit."""
    problem = candidates.problem
    omega = problem.omega
    ideal = candidates.shape(1j * omega / problem.speed) * candidates.gains[:, None]
    # As if one op-amp gave all the gain, which is the worst that a circuit can do.
    slowing = 1 + (1 + ideal) * (1j * omega / problem.gbw)
    own, loop = np.abs(ideal), ideal / slowing * np.exp(problem.logs)
    size, phase = np.log(np.abs(loop)), np.angle(ideal) - np.angle(slowing) + problem.logs.imag
    blurred = omega * problem.bare.open.delay > _DELAY_RESOLVED
    distance = np.maximum(np.where(blurred, 1 - np.abs(loop), np.abs(1 + loop)), 1e-6)

    figures = _at_gain_crossovers(np.log(omega), size, phase, problem.speed)
    crossover = figures["crossover"][:, None]
    in_band = (omega >= crossover / 100) & (omega <= crossover * 10)
    lateness = (1 + own) * omega / problem.gbw
    far = blurred | (omega == omega[-1])
    figures |= {
        "gm": _gain_margin(size, phase),
        "sensitivity": 1 / distance.min(axis=1),
        "resonance": (np.abs(loop) / distance).max(axis=1),
        "effort": (own / distance).max(axis=1),
        "lowest_phase": np.degrees(np.where(size > 0, phase, 0).min(axis=1)),
        "peak_gain": np.where(omega >= crossover, own, 0).max(axis=1),
        "opamp_error": np.where(in_band, lateness, 0).max(axis=1),
        "opamp_lag": np.where(omega <= crossover, lateness, 0).max(axis=1),
        "far_gain": np.where(far, np.log(own) + problem.logs.real, -np.inf).max(axis=1),
    }
    return figures | _error_constants(candidates)


def _crossing(values: Floats, y: Floats, where: tuple[Integers, ...], level: Floats) -> Floats:
    """Interpolate `values` where `y` reaches `level`, in the intervals that start at `where`."""
    after = where[0], where[1] + 1
    part = (level - y[where]) / (y[after] - y[where])
    return np.asarray(values[where] + part * (values[after] - values[where]))


def _per_row(mask: Mask, values: Floats, default: float) -> Floats:
    """Spread values found under a mask back over its shape."""
    table = np.full(mask.shape, default, dtype=float)
    table[mask] = values
    return table


def _at_gain_crossovers(log_omega: Floats, size: Floats, phase: Floats, speed: float) -> Figures:
    mask = (size[:, :-1] > 0) != (size[:, 1:] > 0)
    where, unity = np.nonzero(mask), np.zeros(1)
    margin = np.degrees(_crossing(phase, size, where, unity)) + 180
    at = _crossing(np.broadcast_to(log_omega, size.shape), size, where, unity)
    # The poles are those of the ideal loop, so only this sign shows that the op-amp upsets it.
    lost = (margin < 0) & (margin > -90)
    margins = _per_row(mask, np.where(lost, margin, np.abs((margin + 180) % 360 - 180)), 180)
    places, crosses = _per_row(mask, at, -np.inf), mask.any(axis=1)
    tightest = places[np.arange(len(size)), margins.argmin(axis=1)]
    return {
        "pm": np.where(crosses, margins.min(axis=1), 0),
        "unwrapped_pm": np.where(crosses, _per_row(mask, margin, np.inf).min(axis=1), -180),
        "crossover": np.where(crosses, np.exp(places.max(axis=1)), speed),
        "tightest_crossover": np.exp(np.where(crosses, tightest, log_omega[0])),
    }


def _gain_margin(size: Floats, phase: Floats) -> Floats:
    turn = np.floor(phase / TAU + 0.5)
    mask = turn[:, :-1] != turn[:, 1:]
    level = TAU * (np.maximum(turn[:, :-1], turn[:, 1:])[mask] - 0.5)
    margins = _per_row(mask, np.abs(_crossing(size, phase, np.nonzero(mask), level)), np.inf)
    at_ends = np.where(np.cos(phase[:, [0, -1]]) < -0.99, np.abs(size[:, [0, -1]]), np.inf)
    return np.asarray(DB_PER_NEPER * np.minimum(margins.min(axis=1), at_ends.min(axis=1)))


def _error_constants(candidates: Candidates) -> Figures:
    problem, count = candidates.problem, len(candidates.rows)
    kind = problem.integrators + candidates.kind.integrates
    poles = np.where(candidates.poles > 0, candidates.poles, 1 / problem.speed)
    plant = problem.bare.open.gain * problem.sign
    if problem.plant.is_measured:
        plant = math.exp(problem.logs.real[0]) * problem.omega[0] ** problem.integrators
    constant = candidates.gains * candidates.zeros.prod(axis=1) / poles.prod(axis=1) * plant
    return {
        "kv": np.abs(constant) if kind == 1 else np.full(count, np.inf if kind > 1 else 0.0),
        "step_error": np.full(count, 100.0 * (kind < 0)) if kind else 100 / np.abs(1 + constant),
    }
