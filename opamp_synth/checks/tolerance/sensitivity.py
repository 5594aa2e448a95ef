"""Sensitivities: the worst case within the tolerances, and the parts worth a better grade."""

import numpy as np

from opamp_synth.arrays import Complexes, Floats, quantile
from opamp_synth.checks.tolerance.result import Influence, Tightening
from opamp_synth.checks.tolerance.sampling import Population
from opamp_synth.circuit import purchasing

# 2^10 extremes take half as long as the default Monte Carlo run.
MOST_PARTS_TRIED_IN_FULL = 10
# The directions in which H/C is pushed; the nearest is within 2% of any other.
_DIRECTIONS = np.exp(2j * np.pi * np.arange(16) / 16)
# So many of the best first-order extremes are improved a part at a time.
_CLIMBS = 3

# Each grade's rough extra cost, in relation to the others.
_COSTS = {"R": {0.01: 1.0, 0.001: 4.0}, "C": {0.05: 2.0, 0.025: 4.0, 0.01: 6.0}}
# A tightening helps if it takes the 95th percentile down to this fraction,
_AIM = 0.5
# or, where no choice of grades can, most of the way to the best that they allow.
_MOST_OF_THE_WAY = 0.8
# It is mentioned only if it leaves less than this share.
_WORTH_SAYING = 0.8
# Enough trials to order the parts; the choice is then judged on more.
_SEARCH_TRIALS = 300


def effects(boards: Population, tolerances: Floats) -> tuple[Complexes, Complexes]:
    """Return the nominal H/C, and H/C with each part alone high and low: (2, parts, omega)."""
    alone = np.diag(tolerances)
    ratios = boards.ratios(np.vstack([0 * tolerances, alone, -alone]))
    return ratios[0], ratios[1:].reshape(2, len(tolerances), -1)


def worst_case(boards: Population, tolerances: Floats, start: Floats) -> tuple[float, bool]:
    """Return the worst error, and whether every corner was tried.

    `start` is the worst trial's deviations, from which a search also climbs.
    """
    free = np.flatnonzero(tolerances)
    if len(free) > MOST_PARTS_TRIED_IN_FULL:
        return search_extremes(boards, tolerances, start), False
    signs = np.zeros((2 ** len(free), len(tolerances)))
    signs[:, free] = 1 - 2 * (np.arange(len(signs))[:, None] >> np.arange(len(free)) & 1)
    return float(boards.errors(signs * tolerances).max()), True


def search_extremes(boards: Population, tolerances: Floats, start: Floats) -> float:
    """Find the worst corner without trying them all.

    To first order each part adds a fixed complex step to H/C at one frequency, and the corner
    that goes furthest in a direction follows from the steps' signs. The best such corners are
    evaluated exactly, then improved a part at a time.
    """
    nominal, (high, low) = effects(boards, tolerances)
    steps = (high - low).T / 2
    along = (_DIRECTIONS[:, None, None] * steps).real
    reach = np.abs(along).sum(axis=2) + (_DIRECTIONS[:, None] * (nominal - 1)).real
    # The error grows faster than linearly, so a direction that is second best may win.
    by_frequency = along[reach.argmax(axis=0), np.arange(len(nominal))]
    by_direction = along[np.arange(len(_DIRECTIONS)), reach.argmax(axis=1)]
    corners = np.unique(np.where(np.vstack([by_frequency, by_direction]) < 0, -1.0, 1.0), axis=0)
    best = corners[np.argsort(-boards.errors(corners * tolerances))[:_CLIMBS]]
    return max(_climb(boards, tolerances, signs) for signs in (*best, np.where(start < 0, -1, 1)))


def _climb(boards: Population, tolerances: Floats, signs: Floats) -> float:
    flips = np.vstack([np.ones(len(signs)), 1 - 2 * np.eye(len(signs))])
    while True:
        errors = boards.errors(signs * flips * tolerances)
        if not errors.max() > errors[0] * (1 + 1e-5):
            return float(errors.max())
        signs = signs * flips[errors.argmax()]


def rank(boards: Population, tolerances: Floats) -> tuple[Influence, ...]:
    """Return the parts, by how far each alone can move the response."""
    nominal, moved = effects(boards, tolerances)
    sizes = np.abs(moved - nominal).max(axis=(0, 2))
    parts = zip(boards.parts, tolerances.tolist(), sizes.tolist(), strict=True)
    found = (Influence(part.ref, tolerance, size) for part, tolerance, size in parts)
    return tuple(sorted(found, key=lambda influence: -round(influence.error, 6)))


def tighten(
    boards: Population, tolerances: Floats, deviations: Floats, error_p95: float
) -> Tightening | None:
    """Return the cheapest grades that help, judged on the same trials."""
    steps = _upgrades(boards, tolerances, deviations[:_SEARCH_TRIALS])
    before, best = steps[0][1], min(estimate for _, estimate in steps)
    aim = max(_AIM * before, before - _MOST_OF_THE_WAY * (before - best))
    chosen = next(grades for grades, estimate in steps if estimate <= aim)
    parts = zip(boards.parts, tolerances, chosen.tolist(), strict=True)
    # `error_p95` may be of more frequencies, so even the same parts could seem better here.
    if not (upgraded := {part.ref: new for part, old, new in parts if new < old}):
        return None
    after = quantile(boards.errors(deviations * chosen), 0.95)
    return Tightening(upgraded, after) if after < _WORTH_SAYING * error_p95 else None


def _upgrades(
    boards: Population, tolerances: Floats, deviations: Floats
) -> list[tuple[Floats, float]]:
    """Improve one part after another, most variance removed for the cost first.

    Each set of grades comes with its 95th percentile to first order.
    """
    nominal, (high, low) = effects(boards, tolerances)
    slopes = (high - low) / 2 / np.where(tolerances, tolerances, 1)[:, None]
    offers = [
        (index, grade, _COSTS[part.kind][grade])
        for index, part in enumerate(boards.parts)
        for grade in purchasing.grades(part.kind, part.value)
    ]
    grades, steps = tolerances.copy(), []
    miss = nominal - 1 + (deviations * grades) @ slopes
    while True:
        size = np.abs(miss)
        errors = np.sort(size.max(axis=1))
        steps.append((grades.copy(), float(errors[int(0.95 * len(errors))])))
        if not (offers := [offer for offer in offers if offer[1] < grades[offer[0]]]):
            return steps
        # Weigh the frequencies by how much of the error is there now.
        weight = np.abs(slopes) ** 2 @ ((size**2).mean(axis=0) / (errors[-1] ** 2 or 1)) ** 4
        index, grade, _ = max(
            offers, key=lambda o: weight[o[0]] * (grades[o[0]] ** 2 - o[1] ** 2) / o[2]
        )
        miss += np.outer(deviations[:, index] * (grade - grades[index]), slopes[index])
        grades[index] = grade
