"""Random part values, and the response of many boards at once."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from opamp_synth.arrays import Complexes, Floats
from opamp_synth.checks.tolerance.settings import ToleranceSettings
from opamp_synth.circuit.netlist import Part
from opamp_synth.circuit.opamp import IDEAL
from opamp_synth.circuit.purchasing import NORMAL_SIGMAS
from opamp_synth.circuit.scatter import Scatter
from opamp_synth.circuit.testbench import Testbench
from opamp_synth.lti.goal import Goal

ClosedForm = Callable[[Complexes, Mapping[str, Any], Any], Sequence[Complexes]]
"""A template's own formula: from s, part values and 1/A(s), each stage's gain, the output last."""

# Drawing in blocks keeps the memory of a long run flat.
_BLOCK_TRIALS = 20_000
# Trials times frequencies in one array: small enough that the temporaries stay in cache.
_CHUNK_VALUES = 14_000
# Products of three such gains still fit in single precision.
_SINGLE_PRECISION_DECADES = 12
# NumPy copies broadcast operands into its buffer unless that is shorter than a row of them.
_BUFFER_VALUES = 32


def draw(parts: Sequence[Part], settings: ToleranceSettings, trials: int) -> Iterator[Floats]:
    """Yield blocks of deviations from −1 to 1: a row for each trial, a column for each part.

    A shorter run is the start of a longer one. A normal part's tolerance is 3σ, and none is
    outside it.
    """
    generator = np.random.default_rng(settings.seed)
    for start in range(0, trials, _BLOCK_TRIALS):
        yield deviations(generator, settings, (min(_BLOCK_TRIALS, trials - start), len(parts)))


def deviations(
    generator: np.random.Generator, settings: ToleranceSettings, shape: tuple[int, ...]
) -> Floats:
    """Return random numbers from −1 to 1, in the settings' distribution."""
    if settings.distribution == "normal":
        return np.clip(generator.standard_normal(shape) / NORMAL_SIGMAS, -1, 1)
    return generator.uniform(-1, 1, shape)


def sample_speeds(tolerance: float, settings: ToleranceSettings, trials: int) -> Floats:
    """Return each trial's factor on the op-amps' bandwidth, which a board's op-amps share."""
    # A stream of its own leaves the parts' values those of the response's run.
    generator = np.random.default_rng([settings.seed, 1])
    return 1 + tolerance * deviations(generator, settings, (trials,))


def tolerances_of(parts: Sequence[Part], settings: ToleranceSettings) -> Floats:
    """Return each part's tolerance."""
    return np.array([settings.of(part) for part in parts])


def sample_values(
    parts: Sequence[Part], settings: ToleranceSettings, trials: int
) -> dict[str, Floats]:
    """Return each part's value in the first `trials` trials."""
    drawn = np.concatenate(list(draw(parts, settings, trials)))
    factors = (1 + drawn * tolerances_of(parts, settings)).T
    return {part.ref: part.value * row for part, row in zip(parts, factors, strict=True)}


def peak_errors(ratios: Complexes) -> Floats:
    """Return the largest |H/C − 1| in each row."""
    sizes = np.abs(ratios - 1)
    # Along short rows, `argmax` is three times as quick as `max`.
    return np.asarray(sizes[np.arange(len(sizes)), sizes.argmax(axis=1)])


class Population:
    """A circuit's response over its target at `omega`, for any relative changes of `parts`.

    The nodal equations serve any netlist. A closed form is several times faster. It knows the
    op-amps' gain; their output resistance, the source and the load are carried over from the
    exact nominal response.
    """

    def __init__(
        self, bench: Testbench, goal: Goal, omega: Floats, closed_form: ClosedForm | None = None
    ) -> None:
        self.parts, self.omega = bench.signal_parts, omega
        self._bench, self._goal, self._closed_form = bench, goal, closed_form
        self._scale = 1 / goal.wanted(omega)
        if closed_form is None:
            self._respond = Scatter(bench, omega).responses
            self._value_type: type = float
            return
        s = np.asarray(1j * omega, dtype=complex)
        inverse_gain = (bench.amplifiers[0].figures if bench.amplifiers else IDEAL).inverse_gain(s)
        stages = closed_form(s, {}, inverse_gain)
        # Single precision is a third faster, and six digits are plenty, if the gains fit in it.
        fits = np.abs(np.log10(np.abs(stages))).max() < _SINGLE_PRECISION_DECADES
        kind = np.complex64 if fits else np.complex128
        nominal = stages[-1] * bench.error_gains({})[0]
        self._scale = (self._scale * bench.response(omega) / nominal).astype(kind)
        s, inverse_gain = s.astype(kind), inverse_gain.astype(kind)
        # Real values would be converted again at every frequency.
        self._value_type = kind

        def respond(values: Mapping[str, Any]) -> Complexes:
            np.setbufsize(_BUFFER_VALUES)
            output = closed_form(s, values, inverse_gain)[-1]
            return output * bench.error_gains(values)[0] if bench.second_input else output

        self._respond = respond

    def thinned(self, keep: Floats) -> Population:
        """Return the same at the frequencies nearest above those of `keep`."""
        index = np.minimum(np.searchsorted(self.omega, keep * (1 - 1e-9)), len(self.omega) - 1)
        return Population(self._bench, self._goal, self.omega[index], self._closed_form)

    def ratios(self, changes: Floats) -> Complexes:
        """Return H/C, with a row for each row of `changes` and a column for each frequency."""
        return np.concatenate(list(self._chunks(changes)))

    def errors(self, changes: Floats) -> Floats:
        """Return the largest |H/C − 1| for each row of `changes`."""
        return np.concatenate([peak_errors(some) for some in self._chunks(changes)], dtype=float)

    def _chunks(self, changes: Floats) -> Iterator[Complexes]:
        nominal, rows = [part.value for part in self.parts], _CHUNK_VALUES // len(self.omega) + 1
        table: Any = ((1 + changes) * nominal).T.astype(self._value_type, order="C")
        for start in range(0, len(changes), rows):
            columns = table[:, start : start + rows, None]
            values = {part.ref: column for part, column in zip(self.parts, columns, strict=True)}
            with np.errstate():  # Leaving it restores the buffer's size.
                ratios = self._respond(values) * self._scale
            yield ratios
