"""Stability, which an AC sweep cannot see: each op-amp's own loop, and the circuit's poles."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from opamp_synth.arrays import Complexes, Floats
from opamp_synth.checks.context import Check, Context, Outcome, Results
from opamp_synth.circuit import connectivity
from opamp_synth.circuit.dynamics import latching
from opamp_synth.circuit.netlist import GROUND, Part
from opamp_synth.circuit.testbench import GENERATOR_OHMS, STRAY_FARADS, Testbench
from opamp_synth.findings import Finding, Status, any_fail
from opamp_synth.lti.goal import AXIS_DAMPING, default_band
from opamp_synth.lti.roots import damping
from opamp_synth.lti.transfer import Transfer
from opamp_synth.records import dataclass
from opamp_synth.spice import decks
from opamp_synth.spice.rawfile import Plot
from opamp_synth.spice.runner import Job
from opamp_synth.units import TAU

DECK = "stability.cir"
# In degrees. Margins rest on an op-amp's second pole, which data sheets give roughly if at all,
# so the first is the least to trust. From the second up, a stage's edges hardly ring.
LEAST_MARGIN = 30.0
GOOD_MARGIN = 45.0

_POINTS_PER_DECADE = 20
# An op-amp's loop crosses over between these multiples of its gain-bandwidth.
_LOOP_BAND = (1e-6, 10)
# For a user's own linear model, whose bandwidth nothing states.
_ANY_LOOP_HZ = (1.0, 1e9)
# In degrees. A falling loop gain cannot truly lead by more.
_MOST_LEAD = 30.0
# A resonance this near one of the target's, as a log, is that one.
_NEARBY = math.log(1.3)
# A stray resonance this sharp could fall between the points of the loop gain's sweep.
_RINGING_DAMPING = 0.1
# An undamped target's pole may stray this far across the axis, and still be what was asked.
_MARGINAL_DAMPING = -0.01
# An op-amp takes part in a mode if it moves by this share of the most, and a few are named.
_MOVING_SHARE, _OPAMPS_NAMED = 0.01, 3

_SERIES_OHMS = (10, 22, 47, 100, 220, 470, 1000)
# In degrees. The stray capacitance is an assumed figure, so it never fails a circuit.
_NOTABLE_STRAY_MARGIN, _ALARMING_STRAY_MARGIN = 20.0, 10.0


@dataclass(frozen=True)
class Margin:
    """The phase margin of one op-amp, and where its loop gain crosses 1."""

    degrees: float
    amplifier: int
    omega: float


def _crossing_loops(bench: Testbench) -> dict[int, tuple[float, float]]:
    """Return the op-amps whose gain falls with frequency, each with the hertz to search."""
    found = {}
    for index, amp in enumerate(bench.amplifiers):
        if amp.probe:
            found[index] = _ANY_LOOP_HZ
        elif math.isfinite(gbw := amp.figures.gbw_hz):
            found[index] = gbw * _LOOP_BAND[0], gbw * _LOOP_BAND[1]
    return found


def _span(loops: dict[int, tuple[float, float]]) -> tuple[float, float]:
    return min(low for low, _ in loops.values()), max(high for _, high in loops.values())


def solved_margin(bench: Testbench, target: Transfer) -> Margin | None:
    """Return the least margin by the built-in solver; None if no loop crosses over."""
    if not (loops := _crossing_loops(bench)):
        return None
    low, high = _span(loops)
    omega = TAU * np.geomspace(low, high, round(_POINTS_PER_DECADE * math.log10(high / low)) + 1)
    return _least_margin(omega, bench.network.loop_gains(omega)[:, [*loops]], [*loops], target)


def _least_margin(
    omega: Floats, gains: Complexes, amplifiers: list[int], target: Transfer
) -> Margin | None:
    """Return the least margin over every crossover of loop gains (frequencies, amplifiers).

    The loop round a biquad pulls its op-amps' gains down at its resonance, by design. Crossings
    there say nothing of the op-amp's own loop, and are left to the check of the poles.
    """
    level = np.log(np.abs(gains) + 1e-300)
    margins = []
    for row, column in np.argwhere((level[:-1] > 0) != (level[1:] > 0)):
        before, after = level[row : row + 2, column]
        share = before / (before - after)
        crossover = float(omega[row] * (omega[row + 1] / omega[row]) ** share)
        first, second = gains[row : row + 2, column]
        turn = share * np.angle(second * np.conj(first))
        phase = float(np.angle(first * np.exp(1j * turn), deg=True))
        # A falling gain that seems to lead has lagged past −180°, or has positive feedback.
        degrees = phase - 180 if before > 0 and phase > _MOST_LEAD else 180 - abs(phase)
        if _intended_pole(target, crossover) is None:
            margins.append(Margin(degrees, amplifiers[column], crossover))
    return min(margins, key=lambda margin: margin.degrees, default=None)


def _loop_gains(plots: list[Plot], is_double: bool) -> Complexes:
    """Return the loop gains (frequencies, amplifiers) from the sweeps of `Stability.jobs`."""
    by_voltage = np.column_stack([plot["loop_gain"] for plot in plots[:: 1 + is_double]])
    if not is_double:
        return by_voltage
    # T = (Tv·Ti − 1)/(Tv + Ti + 2), where Ti = (1 − share)/share.
    share = np.column_stack([[*plot.vectors.values()][-1] for plot in plots[1::2]])
    return (by_voltage * (1 - share) - share) / (by_voltage * share + 1 + share)


def _intended_pole(target: Transfer, omega: float) -> complex | None:
    """Return the target's nearest resonant pole, if it has one near this frequency."""
    distances = {pole: abs(math.log(abs(pole) / omega)) for pole in target.poles if pole.imag > 0}
    nearest = min(distances, key=distances.__getitem__, default=None)
    return nearest if nearest is not None and distances[nearest] < _NEARBY else None


class Stability(Check):
    """The margins come from ngspice where it is used; the poles from the built-in solver."""

    @cached_property
    def margin(self) -> Margin | None:
        """The least margin by the built-in solver."""
        return solved_margin(self.context.generator, self.context.goal.target)

    @cached_property
    def stable(self) -> bool:
        """The built-in solver's verdict."""
        return not any_fail(self.judge({}).findings)

    @cached_property
    def latched(self) -> tuple[Finding, ...]:
        """The op-amps with positive feedback, which makes all else about them meaningless."""
        context, bench = self.context, self.context.bench
        refs = latching(bench.network, context.poles) if context.is_linear else []
        if not refs and (not context.is_linear or (context.poles.real > 0).any()):
            refs = _swapped(bench)
        owners = (
            next((amp.ref for amp in bench.amplifiers if ref.startswith(f"{amp.ref}.")), ref)
            for ref in refs
        )
        return tuple(Finding("stability.latches", "fail", ref=r) for r in dict.fromkeys(owners))

    def jobs(self) -> dict[str, Job]:
        """Return a deck with Middlebrook's voltage injection at each op-amp's − pin in turn.

        A vendor's model has input capacitance, and then only his double injection gives the loop
        gain: a second sweep injects a current, and finds the share that the pin takes.
        """
        context, bench = self.context, self.context.generator
        if self.latched or not context.is_linear or not (loops := _crossing_loops(bench)):
            return {}
        low, high = _span(loops)
        probes = [0.0] * len(bench.amplifiers)
        circuit = decks.bench_circuit(
            "Loop gain of each op-amp", bench, "AC 0", context.holds, probes
        )
        commands, expect = [], []
        for index in loops:
            amp = bench.amplifiers[index]
            name = decks.probe_name(bench.netlist, index)
            returned, applied = (
                "-".join("0" if node == GROUND else f"v({node})" for node in (minus, amp.plus))
                for minus in (amp.minus, decks.probed_pin(bench.netlist, index))
            )
            injections = {f"v{name}": ("loop_gain", f"-({returned})/({applied})")}
            if bench.has_vendor_model:
                circuit.I(name, amp.plus, amp.minus, "DC 0 AC 0")
                injections[f"i{name}"] = ("pin_share", f"i(v{name})")
            for source, (vector, formula) in injections.items():
                commands += [
                    f"alter @{source}[acmag] = 1",
                    f"ac dec {_POINTS_PER_DECADE} {low:.12g} {high * (1 + 1e-10):.12g}",
                    f"let {vector} = {formula}",
                    *(f"write stability.raw {vector}", "set appendwrite", "destroy all"),
                    f"alter @{source}[acmag] = 0",
                ]
                expect.append("ac")
        vendor = decks.needs_vendor_syntax(bench)
        return {DECK: decks.control_job(circuit, commands, expect, vendor=vendor)}

    def judge(self, results: Results) -> Outcome:
        """Judge the margins and the poles."""
        context = self.context
        if self.latched or not context.is_linear:
            return Outcome(self.latched)
        margin = self.margin
        if plots := results.get(DECK):
            gains = _loop_gains(plots, context.bench.has_vendor_model)
            amplifiers = [*_crossing_loops(context.bench)]
            margin = _least_margin(TAU * plots[0].scale, gains, amplifiers, context.goal.target)
        figures = {"stage_margin_deg": margin.degrees if margin else None}
        if margin is None and context.bench.ic:
            return Outcome((self._poles_finding,), figures)
        return Outcome((self._margin_finding(margin), self._poles_finding), figures)

    def _margin_finding(self, margin: Margin | None) -> Finding:
        if margin is None:
            is_blind = self.context.bench.has_vendor_model
            return Finding("stability.no_crossover", "warn" if is_blind else "skipped")
        status: Status = "pass" if margin.degrees >= GOOD_MARGIN else "warn"
        return Finding(
            "stability.margin",
            status if margin.degrees >= LEAST_MARGIN else "fail",
            degrees=margin.degrees,
            opamp=self.context.describe(margin.amplifier),
            omega=margin.omega,
            generator_ohms=GENERATOR_OHMS if self.context.bench.assumes_generator else None,
            least=LEAST_MARGIN,
            by_model=bool(self.margin and margin.degrees < GOOD_MARGIN <= self.margin.degrees),
        )

    @cached_property
    def _poles_finding(self) -> Finding:
        context = self.context
        found = list(self._pole_troubles(context.generator_poles, _RINGING_DAMPING))
        found += self._pole_troubles(context.poles, 0.0)
        healthy = Finding("stability.poles", "pass")
        return min(found, key=lambda finding: finding.status != "fail", default=healthy)

    def _is_integrator(self, omega: float) -> bool:
        """Positive feedback can make an integrator, whose pole then lies to either side of 0."""
        target = self.context.goal.target
        return bool(target.integrators) and omega < default_band(target)[0]

    def _pole_troubles(self, poles: Complexes, least_stray_damping: float) -> Iterator[Finding]:
        for pole in map(complex, poles[poles.imag >= 0]):
            wanted, zeta = _intended_pole(self.context.goal.target, abs(pole)), damping(pole)
            omega = abs(pole)
            if wanted and abs(damping(wanted)) < AXIS_DAMPING and zeta > _MARGINAL_DAMPING:
                doubling = math.log(2) / pole.real if zeta < -1e-9 else None
                yield Finding("stability.undamped", "warn", omega=omega, doubling=doubling)
            elif zeta <= 0 and not pole.imag and self._is_integrator(omega):
                yield Finding("stability.creeps", "warn", seconds=1 / omega)
            elif zeta <= 0 and not pole.imag:
                where = _moving_opamps(self.context, pole)
                yield Finding("stability.runs_away", "fail", seconds=1 / omega, where=where)
            elif zeta <= 0:
                where = _moving_opamps(self.context, pole)
                values = {"omega": omega, "where": where, "is_wanted": bool(wanted)}
                yield Finding("stability.oscillates", "fail", **values)
            elif wanted and zeta < damping(wanted) / 2:
                qualities = {"q": 0.5 / zeta, "wanted_q": 0.5 / damping(wanted)}
                yield Finding("stability.sharp_resonance", "warn", omega=omega, **qualities)
            elif not wanted and zeta < least_stray_damping:
                yield Finding("stability.stray_resonance", "fail", omega=omega, q=0.5 / zeta)


def _swapped(bench: Testbench) -> list[str]:
    """Return the op-amps whose feedback goes to the + input alone."""
    direct = connectivity.signal_paths(bench.wired, connectivity.AT_AC, through_amplifiers=False)
    anyhow = connectivity.signal_paths(bench.wired, connectivity.AT_AC)
    return [
        amp.ref
        for amp in bench.amplifiers
        if amp.plus in connectivity.fed_back(amp, direct)
        and amp.minus not in connectivity.fed_back(amp, anyhow)
    ]


def _moving_opamps(context: Context, pole: complex) -> list[str]:
    """Near a pole, the response to any disturbance has that mode's shape."""
    network = context.bench.network
    mode = network.solve(np.array([pole * 1.0001]), np.ones((len(network.index), 1)))[0, :, 0]
    sizes = np.abs(mode[network.outputs])
    moving = np.flatnonzero(sizes > _MOVING_SHARE * sizes.max(initial=0))
    return [context.bench.amplifiers[index].ref for index in moving[:_OPAMPS_NAMED]]


@dataclass(frozen=True)
class Hazards(Check):
    """What would spoil a good margin on the bench: a stiff source, or stray capacitance."""

    margin: Margin | None
    """The least margin with neither."""

    def judge(self, results: Results) -> Outcome:
        """Speak only of a hazard that matters for this circuit."""
        return Outcome((*self._stiff_source(), *self._strays()))

    def _worse_than(self, degrees: float, bench: Testbench) -> Margin | None:
        """Return the bench's margin if it is below `degrees`, and clearly below the usual one."""
        margin = solved_margin(bench, self.context.goal.target)
        if margin and self.margin and margin.degrees < min(degrees, self.margin.degrees - 1):
            return margin
        return None

    def _stiff_source(self) -> Iterator[Finding]:
        """A generator's resistance damps an input capacitor; another op-amp's does not."""
        context, bench = self.context, self.context.bench
        if bench.assumes_generator and (margin := self._worse_than(GOOD_MARGIN, bench)):
            cures = (
                ohms
                for ohms in _SERIES_OHMS
                if not self._worse_than(GOOD_MARGIN, replace(bench, source_ohms=ohms))
            )
            # In a loop, what drives the input is most often another op-amp.
            likely = context.closed_loop and margin.degrees < LEAST_MARGIN
            yield Finding(
                "stability.stiff_source",
                "warn" if likely else "info",
                opamp=context.describe(margin.amplifier),
                degrees=margin.degrees,
                series_ohms=next(cures, None),
            )

    def _strays(self) -> Iterator[Finding]:
        bench = self.context.generator
        strays = (
            Part(f"Cstray{amp.ref}", STRAY_FARADS, (amp.minus, GROUND))
            for amp in bench.amplifiers
            if amp.role == "signal"
        )
        if margin := self._worse_than(_NOTABLE_STRAY_MARGIN, bench.adding(strays)):
            yield Finding(
                "stability.stray_capacitance",
                "warn" if margin.degrees < _ALARMING_STRAY_MARGIN else "info",
                farads=STRAY_FARADS,
                opamp=self.context.describe(margin.amplifier),
                degrees=margin.degrees,
            )
