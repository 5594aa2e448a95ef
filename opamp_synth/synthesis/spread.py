"""The spread of a circuit: the 95th percentile of its error on boards made with real parts.

This is a small quasi-Monte Carlo run with ideal op-amps, quick enough to rank circuits by. Its
points are fixed, so the choice of circuit does not depend on the seed of the tolerance run.
"""

import functools
import itertools
import math
from collections.abc import Mapping

import numpy as np

from opamp_synth.arrays import Complexes, Floats
from opamp_synth.circuit.purchasing import NORMAL_SIGMAS
from opamp_synth.lti.goal import Goal
from opamp_synth.records import dataclass
from opamp_synth.ties import least_of_each
from opamp_synth.topologies.response import response
from opamp_synth.topologies.stages import Circuit

# Boards and frequencies: enough to sort wirings to about 3%, and to print a figure.
_ROUGH = (128, 15)
_FINE = (2048, 61)
# Sets of values differ by less, so they get more boards, of which the worst fifth are kept.
_TAIL_BOARDS = 512
_TAIL_KEPT = 100
# The mean of the errors between these ranks is steadier than the one at 95%.
_RANKS = (0.93, 0.97)


@dataclass(frozen=True)
class Tolerances:
    """How far resistors and capacitors may be from their nominal values, as fractions."""

    resistors: float = 0.01
    capacitors: float = 0.05
    normal: bool = False

    @property
    def exact(self) -> bool:
        """Whether every part has its nominal value."""
        return not (self.resistors or self.capacitors)


def spread(circuit: Circuit, goal: Goal, tolerances: Tolerances, fine: bool = False) -> float:
    """Return the error that 95% of boards stay within. The goal has the circuit's sign."""
    boards, points = _FINE if fine else _ROUGH
    omega = goal.grid(points)
    nominal = {part.ref: part.value for part in circuit.elements()}
    ratios = _responses(circuit, nominal, omega, tolerances, boards) / goal.wanted(omega)
    return float(_percentile(np.abs(ratios - 1).max(axis=1), boards))


class Tail:
    """The worst boards of one wiring, from which the spread of any nearby values follows.

    Rounding a part hardly changes how the others matter. So each board is off from any set's
    nominal response by the same factor, and only the worst boards can reach the 95th percentile.
    """

    def __init__(
        self, circuit: Circuit, values: Mapping[str, float], omega: Floats, tolerances: Tolerances
    ) -> None:
        boards = _responses(circuit, values, omega, tolerances, _TAIL_BOARDS)
        factors = boards / response(circuit, omega, values)
        errors = np.abs(factors - 1).max(axis=1)
        self.floor = float(_percentile(errors, _TAIL_BOARDS))
        """The spread with no nominal error."""
        worst = least_of_each(-errors, np.zeros(len(errors), dtype=np.intp), _TAIL_KEPT)
        self._factors = factors[worst].T

    def spreads(self, ratios: Complexes) -> Floats:
        """Return the spread for each row of nominal responses over the target."""
        errors = np.zeros((len(ratios), self._factors.shape[1]))
        for ratio, factors in zip(ratios.T, self._factors, strict=True):
            np.maximum(errors, np.abs(ratio[:, None] * factors - 1), out=errors)
        return _percentile(errors, _TAIL_BOARDS)


def _responses(
    circuit: Circuit,
    nominal: Mapping[str, float],
    omega: Floats,
    tolerances: Tolerances,
    boards: int,
) -> Complexes:
    values = {}
    # Capacitors come first, so that they stray alike in the circuits that are compared.
    for axis, part in enumerate(sorted(circuit.elements(), key=lambda part: part.kind)):
        tolerance = tolerances.resistors if part.kind == "R" else tolerances.capacitors
        deviations = _deviations(axis, boards, tolerances.normal)
        values[part.ref] = nominal[part.ref] * (1 + tolerance * deviations)
    return response(circuit, omega, values)


def _percentile(errors: Floats, boards: int) -> Floats:
    """Return the 95th percentile along the last axis, which holds the worst of so many boards."""
    first, last = (round((1 - rank) * boards) for rank in _RANKS)
    return np.asarray(np.sort(errors)[..., -first:-last].mean(axis=-1))


@functools.cache
def _deviations(axis: int, boards: int, normal: bool) -> Floats:
    """Return one axis of a Latin hypercube from −1 to 1, ordered by a Kronecker sequence."""
    shares = (np.arange(boards) + 0.5) / boards
    levels = 2 * shares - 1
    if normal:
        from statistics import NormalDist

        levels = np.clip([NormalDist(0, 1 / NORMAL_SIGMAS).inv_cdf(p) for p in shares], -1, 1)
    primes = (n for n in itertools.count(2) if all(n % d for d in range(2, math.isqrt(n) + 1)))
    step = math.sqrt(next(itertools.islice(primes, axis, None)))
    half = levels[::2][np.argsort(np.argsort(np.arange(1, boards // 2 + 1) * step % 1))]
    # Each board has its mirror image, so that no direction of nominal error is favoured.
    return np.concatenate([half, -half])[:, None]
