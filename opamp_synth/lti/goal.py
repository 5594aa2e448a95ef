"""What a circuit is judged against: a response, a band and a limit on the error."""

import math
from dataclasses import replace
from functools import cached_property, lru_cache

import numpy as np

from opamp_synth.arrays import Complexes, Floats, Mask
from opamp_synth.errors import InputError
from opamp_synth.lti.roots import RESONANT_DAMPING, damping
from opamp_synth.lti.transfer import Factored, Transfer
from opamp_synth.messages import flag
from opamp_synth.records import dataclass
from opamp_synth.units import TAU

Band = tuple[float, float]

# A relative error has no meaning where the target is zero or infinite. So around a root on the
# imaginary axis a gap is left out, which floors |C| at its value at the gap's edges.
AXIS_DAMPING = 1e-3
AXIS_GAP = 0.05

# Extra points about a resonance, in ln ω over its damping: closest where the phase turns fastest.
_ACROSS_RESONANCE = (-3, -2, -1.4, -1, -0.7, -0.45, -0.2, 0, 0.2, 0.45, 0.7, 1, 1.4, 2, 3)
# Away from resonances the error bends over about a decade, so these cannot miss its peak.
_FEWEST_POINTS = 201
_POINTS_PER_DECADE = 30
# Frequencies this near are one, so a point on an edge counts whichever way it was rounded.
_ROUND_OFF = 1e-9
# A narrowed band still reaches this far past the highest corner, where nine tenths of its gain
# change is done; or, for a plain integrator, this far past unity gain.
_PAST_CORNER = 3
_PAST_UNITY = 10

# One build asks for the same few grids again and again.
_log_grid = lru_cache(maxsize=16)(np.geomspace)


@dataclass(frozen=True)
class Goal:
    """The circuit should be `sign` × `target` to within `max_error` over `band` (rad/s)."""

    target: Transfer
    sign: int
    band: Band
    max_error: float
    specs_decide: bool = False
    """If so, a loop's specs give the verdict, and `max_error` is only an aim."""
    least_top: float | None = None
    """How far the band's top may come down for a slow op-amp. None holds the band as it is."""
    narrowed_from: float | None = None
    """The default band's top, where it has come down."""
    crossover: float | None = None
    """A loop's, where the circuit must stay near the target however far the top comes down."""

    def up_to(self, top: float) -> "Goal":
        """Return the same with the band's top brought down, and a record of that."""
        return replace(self, band=(self.band[0], top), least_top=None, narrowed_from=self.band[1])

    @property
    def band_hz(self) -> Band:
        """The band in hertz."""
        return self.band[0] / TAU, self.band[1] / TAU

    @cached_property
    def axis_frequencies(self) -> tuple[float, ...]:
        """Where the target has an undamped zero or pole inside the band, in rad/s."""
        roots = [root for root in self.target.zeros + self.target.poles if root.imag > 0]
        found = {abs(root) for root in roots if abs(damping(root)) < AXIS_DAMPING}
        return tuple(sorted(w for w in found if self.band[0] <= w <= self.band[1]))

    @cached_property
    def omega(self) -> Floats:
        """The frequencies at which the error is judged, in rad/s."""
        decades = math.log10(self.band[1] / self.band[0])
        return self.grid(max(_FEWEST_POINTS, round(_POINTS_PER_DECADE * decades)))

    def grid(self, points: int) -> Floats:
        """Return a log grid over the band, made finer across each sharp resonance."""
        pieces = [_log_grid(*self.band, points)]
        for root in self.target.zeros + self.target.poles:
            if root.imag > 0 and AXIS_DAMPING <= abs(damping(root)) < RESONANT_DAMPING:
                pieces.append(abs(root) * np.exp(abs(damping(root)) * np.array(_ACROSS_RESONANCE)))
        pieces += [w * np.array([1 - AXIS_GAP, 1 + AXIS_GAP]) for w in self.axis_frequencies]
        omega = np.sort(np.concatenate(pieces))
        # A resonance can fall on the grid, and round-off must not decide whether it counts twice.
        omega = omega[np.diff(omega, prepend=0) > _ROUND_OFF * omega]
        if not (judged := self.judges(omega)).any():
            raise InputError(
                f"All of the band is within {AXIS_GAP:.0%} of an undamped pole or zero, where the "
                f"error is not judged. Widen {flag('band')}."
            )
        return omega[judged]

    def judges(self, omega: Floats) -> Mask:
        """Tell which frequencies count: those in the band and outside the gaps."""
        low, high = self.band
        counted = (omega >= low * (1 - _ROUND_OFF)) & (omega <= high * (1 + _ROUND_OFF))
        for centre in self.axis_frequencies:
            counted &= np.abs(omega / centre - 1) >= AXIS_GAP * (1 - _ROUND_OFF)
        return counted

    def wanted(self, omega: Floats | None = None) -> Complexes:
        """Return the response that the circuit should have, on `self.omega` by default."""
        return self.sign * self.target.response(self.omega if omega is None else omega)

    def wanted_phase(self, omega: Floats) -> Floats:
        """Return its phase in degrees, continuous however coarse `omega` is.

        An inversion counts as +180°.
        """
        wanted = Factored.of(self.target).scaled(self.sign)
        return np.degrees(wanted.log_response(omega).imag + TAU * (wanted.gain < 0))

    def error(self, response: Complexes, omega: Floats | None = None) -> float:
        """Return the largest |H/C − 1|; a response that is not finite has infinite error."""
        if not np.isfinite(response).all():
            return math.inf
        return float(np.abs(response / self.wanted(omega) - 1).max())


def default_band(target: Transfer) -> Band:
    """Return a decade past the outer corners.

    With no corners: two decades each side of unity gain for an integrator, and 1 Hz to 1 kHz
    for a plain gain.
    """
    if target.corners:
        return target.corners[0] / 10, target.corners[-1] * 10
    if unity := _unity_frequency(target):
        return unity / 100, unity * 100
    return TAU, 1000 * TAU


def least_top(target: Transfer) -> float:
    """Return how far the top of a default band may come down. A plain gain's may not."""
    if target.corners:
        return _PAST_CORNER * target.corners[-1]
    return _PAST_UNITY * (_unity_frequency(target) or math.inf)


def _unity_frequency(target: Transfer) -> float | None:
    slope = len(target.den) - len(target.num)
    return abs(target.gain) ** (1 / slope) if slope else None
