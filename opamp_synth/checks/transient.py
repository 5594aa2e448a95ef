"""Runs in time: a step and a sine against the linear prediction, and wind-up against a clamp."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from opamp_synth.arrays import Floats
from opamp_synth.checks.context import Check, Context, Outcome, Results, Trace
from opamp_synth.checks.dc import Drift
from opamp_synth.checks.headroom import Headroom, first_limit
from opamp_synth.circuit.dynamics import sine_response, step_response
from opamp_synth.circuit.netlist import GROUND, Part
from opamp_synth.circuit.testbench import Testbench
from opamp_synth.circuit.zener import FORWARD_VOLTS, LOWEST_CLAMP
from opamp_synth.findings import Finding, Status
from opamp_synth.lti.roots import RESONANT_DAMPING, damping
from opamp_synth.messages import Message
from opamp_synth.records import dataclass
from opamp_synth.spice import decks
from opamp_synth.spice.centring import ground_note
from opamp_synth.spice.runner import Job
from opamp_synth.units import TAU

CLAMP_DECK = "clamp.cir"

# Enough for a smooth plot. A step rises in a hundredth of its run.
_SAMPLES, _RISE_SAMPLES = 400, 4
_SINE_CYCLES = 3
# A step is followed for this many of the slowest time constants, to within 1% of its end.
_TIME_CONSTANTS = 5
# A run follows no more cycles of a resonance than its samples can resolve.
_RINGING_CYCLES = 6
_STEPS_PER_CYCLE = 250
# With a vendor's model, a run ends before this share of the time that drift takes to a rail.
_DRIFT_SHARE = 0.25
# As shares of the peak. Integration error stays below the first; the second is plain to see.
_FOLLOWS, _STRAYS = 0.03, 0.15
# The bound on that error that sets the time step, and the most steps to a sample.
_INTEGRATION_ERROR, _FINEST = 0.01, 25

# Two small Zener diodes in series, with no bias. An assumed figure.
_ZENER_PAIR_FARADS = 50e-12
# With no clamp, the run would take each integrator to this many times the clamp's voltage.
_OVERDRIVE = 4


@dataclass(frozen=True)
class _Stimulus:
    """A signal, its SPICE form, and the predicted output."""

    name: str
    title: Message
    source: str
    time: Floats
    input: Floats
    predicted: Floats

    @property
    def steps(self) -> int:
        """The time steps that keep ngspice's own error small, which would pass for distortion.

        Gear's rule errs by a third of the third difference in each step. The corners of a ramp
        do not count, as ngspice starts afresh at each.
        """
        third = np.abs(np.diff(self.predicted, 3))
        third[_RISE_SAMPLES - 2 : _RISE_SAMPLES] = 0
        error = third.sum() / 3 / max(np.abs(self.predicted).max(), 1e-12)
        return _SAMPLES * int(np.clip(np.ceil(np.sqrt(error / _INTEGRATION_ERROR)), 1, _FINEST))


def _quiet_circuit(bench: Testbench, title: str, signal: str) -> Any:
    """Return the bench with the op-amps' offset and bias taken out: those have their own checks."""
    resets = bench.resets
    if not bench.has_vendor_model:
        amplifiers = tuple(
            replace(amp, model=amp.model and replace(amp.model, offset=0.0, bias=0.0))
            for amp in bench.amplifiers
        )
        bench = replace(bench, netlist=replace(bench.netlist, amplifiers=amplifiers))
    probes = [-amp.figures.offset for amp in bench.amplifiers] * bench.has_vendor_model
    circuit = decks.bench_circuit(title, bench, signal, resets, probes)
    circuit.raw_spice += ground_note(bench)
    biased = bench.amplifiers if probes else ()
    pins = ((pin, amp) for amp in biased for pin in (amp.plus, amp.minus) if pin != GROUND)
    for number, (pin, amp) in enumerate(pins, start=1):
        circuit.I(f"cancel_bias{number}", GROUND, pin, f"DC {amp.figures.bias:.12g}")
    return circuit


def _step(
    context: Context, name: str, title: Message, volts: float, time: Floats, states: Floats
) -> _Stimulus:
    """Return a step of `volts`, given the response to one of a volt."""
    bench, network = context.in_time, context.generator.network
    rise = time[_RISE_SAMPLES]
    source = f"PWL(0 {bench.level:.12g} {rise:.12g} {bench.level + volts:.12g})"
    predicted = volts * states[:, network.index[bench.output]]
    return _Stimulus(name, title, source, time, volts * np.minimum(time / rise, 1), predicted)


def _round_down(value: float) -> float:
    """Return the nearest 1, 2 or 5 times a power of ten that is not above the value."""
    decade = 10.0 ** math.floor(math.log10(value))
    return next((digit * decade for digit in (5, 2) if digit * decade <= value), decade)


class _InTime(Check):
    @property
    def simulated(self) -> Testbench:
        return self.context.in_time


@dataclass(frozen=True)
class Transient(_InTime):
    """Each signal is at most half of what the circuit can take, unless the user's is too large."""

    headroom: Headroom

    @cached_property
    def _longest(self) -> float:
        poles = self.context.generator_poles
        ringing = [abs(p) for p in poles if damping(p) < RESONANT_DAMPING / 2]
        return _RINGING_CYCLES * TAU / max(ringing) if ringing else math.inf

    @cached_property
    def _seconds(self) -> float:
        """The longest run. A vendor's offsets never cancel exactly, so it ends before they tell."""
        if not self.context.bench.has_vendor_model:
            return self._longest
        return min(self._longest, _DRIFT_SHARE * Drift(self.context).seconds_to_rail)

    @cached_property
    def _stimuli(self) -> tuple[_Stimulus, _Stimulus]:
        return self._step(), self._sine()

    def _step(self) -> _Stimulus:
        goal, network = self.context.goal, self.context.generator.network
        low, high = goal.band
        slowest = next((w for w in goal.target.corners if low <= w <= high), math.sqrt(low * high))
        time = np.linspace(0, min(_TIME_CONSTANTS / slowest, self._seconds), _SAMPLES + 1)
        states = step_response(network, network.unit_input, time, _RISE_SAMPLES)
        volts = self._safe_volts(states, time)
        title = Message("signal.a_step", volts=volts, rise=time[_RISE_SAMPLES])
        return _step(self.context, "step", title, volts, time, states)

    def _sine(self) -> _Stimulus:
        context, bench = self.context, self.context.generator
        omega = float(context.omega[self.headroom.limit.row])
        if not self.headroom.exceeded:
            omega = max(omega, _SINE_CYCLES * TAU / self._seconds)
        time = np.linspace(0, _SINE_CYCLES * TAU / omega, _SAMPLES + 1)
        states = sine_response(bench.network, omega, time)
        volts = self._safe_volts(states, time)
        if context.amplitude and self.headroom.exceeded:
            # Enough to show the distortion; far more only makes the run slow.
            volts = min(context.amplitude, 2 * self.headroom.limit.volts)
        return _Stimulus(
            "sine",
            Message("signal.a_sine", volts=volts, omega=omega),
            f"SIN({context.in_time.level:.12g} {volts:.12g} {omega / TAU:.12g})",
            time,
            volts * np.sin(omega * time),
            volts * states[:, bench.network.index[bench.output]],
        )

    def _safe_volts(self, states: Floats, time: Floats) -> float:
        context, network = self.context, self.context.generator.network
        known, ohms = len(network.index), network.figure("output_ohms")
        unknowns, behind, inner = np.split(states, [known, known + len(ohms)], axis=1)
        current = (behind - unknowns[:, network.outputs]) / np.where(ohms, ohms, math.inf)
        limit = first_limit(context, unknowns, inner, np.gradient(inner, time, axis=0), current)
        # Op-amps with no rails are kept to a usual swing all the same.
        peak = float(np.abs(inner).max(initial=1))
        half = _round_down(min(limit.volts, context.swing / peak) / 2)
        return min(half, context.amplitude or math.inf)

    def jobs(self) -> dict[str, Job]:
        """Return the decks; a vendor's model also runs with no input, to subtract its drift."""
        bench, jobs = self.context.in_time, {}
        for signal in self._stimuli:
            seconds, sources = signal.time[-1], {signal.name: signal.source}
            cycles = _RINGING_CYCLES * seconds / self._longest
            # An overdriven sine keeps its frequency, however many cycles of ringing that spans.
            trend_only = cycles > _RINGING_CYCLES + 1
            steps = _SAMPLES if trend_only else max(signal.steps, round(_STEPS_PER_CYCLE * cycles))
            if self.context.bench.has_vendor_model:
                sources[f"{signal.name}-rest"] = ""
            for name, source in sources.items():
                circuit = _quiet_circuit(bench, f"Response to a {signal.name}", source)
                jobs[f"{name}.cir"] = decks.transient_job(
                    circuit, bench, name, seconds, steps, trend_only
                )
        return jobs

    def judge(self, results: Results) -> Outcome:
        """Compare each run with its prediction."""
        bench, findings, traces = self.context.in_time, [], []
        for index, name in enumerate(("step", "sine")):
            wanted = [f"{name}.cir", *[f"{name}-rest.cir"] * bench.has_vendor_model]
            if not all(deck in results for deck in wanted):
                findings.append(Finding("signal.not_run", "skipped", run=name, tried=bool(results)))
                continue
            signal = self._stimuli[index]
            output, *rest = (
                decks.waveform(results[deck][0], bench, bench.output, signal.time)
                for deck in wanted
            )
            output = output - (rest[0] if rest else output[0])
            findings.append(self._finding(signal, output))
            title = str(signal.title)
            traces.append(Trace(name, title, signal.time, signal.input, output, signal.predicted))
        return Outcome(tuple(findings), traces=tuple(traces))

    def _finding(self, signal: _Stimulus, output: Floats) -> Finding:
        peak = float(np.abs(signal.predicted).max())
        gap = float(np.abs(output - signal.predicted).max()) / max(peak, 1e-12)
        status: Status = "pass" if gap <= _FOLLOWS else "warn" if gap <= _STRAYS else "fail"
        values = {"signal": signal.title, "peak": peak, "gap": gap, "follows": status == "pass"}
        if signal.name == "step":
            return Finding("signal.step", status, **values)
        return Finding("signal.sine", "info" if self.headroom.exceeded else status, **values)


class Clamp(_InTime):
    """Shows that the Zener clamps hold the integrators when a steady input winds them up."""

    @cached_property
    def _level(self) -> float:
        pairs = self.context.bench.clamps.values()
        return max(diode.value for pair in pairs for diode in pair) + FORWARD_VOLTS

    @property
    def out_of_reach(self) -> bool:
        """Whether an op-amp meets its rail before the diodes conduct."""
        bench = self.context.bench
        return bool(bench.clamps) and bool(self._level >= bench.swings[[*bench.clamps]].min())

    @cached_property
    def _stimulus(self) -> _Stimulus:
        """A step, for a time in which it would take every integrator well past its clamp."""
        context, network = self.context, self.context.generator.network
        low, high = context.goal.band
        times = np.geomspace(0.1 / high, 1e6 / low, 80)
        # A step response at time t is close to the transfer function at s = 1/t.
        gains = np.abs(network.solve(1 / times, network.unit_input)[:, network.outputs, 0])
        weakest = gains[:, [*context.bench.clamps]].min(axis=1)
        middle = np.searchsorted(times, 1 / np.sqrt(low * high))
        # In mid-band nothing is near a limit yet, so that the plot shows the ramp.
        volts = _round_down(0.3 * min(self._level, context.swing) / max(1, gains[middle].max()))
        # With a DC gain limit, a small input would never get there.
        needed = 2 * _OVERDRIVE * self._level / max(weakest[-1], 1e-12)
        volts = float(f"{min(max(volts, needed), 0.9 * context.swing):.2g}")
        enough = min(_OVERDRIVE * self._level / volts, 0.9 * weakest[-1])
        wound_up = (weakest >= enough) & (times >= times[middle])
        time = np.linspace(0, times[np.argmax(wound_up)], _SAMPLES + 1)
        states = step_response(network, network.unit_input, time, _RISE_SAMPLES)
        return _step(context, "clamp", Message("signal.wind_up"), volts, time, states)

    def jobs(self) -> dict[str, Job]:
        """Return the deck."""
        if not self.context.bench.clamps or self.out_of_reach:
            return {}
        signal, bench = self._stimulus, self.context.in_time
        circuit = _quiet_circuit(bench, str(signal.title), signal.source)
        seconds = signal.time[-1]
        return {CLAMP_DECK: decks.transient_job(circuit, bench, "clamp", seconds, _SAMPLES, True)}

    def judge(self, results: Results) -> Outcome:
        """Fail a clamp that does not hold, or that was asked for and is out of reach."""
        bench = self.context.in_time
        if not bench.clamps:
            return Outcome()
        if self.out_of_reach:
            swing = float(bench.swings[[*bench.clamps]].min())
            values = {"level": self._level, "swing": swing, "none_fits": swing <= LOWEST_CLAMP}
            # In a user's own netlist the pair is only idle, and may be there for protection.
            idle: Status = "warn" if bench.netlist.text else "fail"
            return Outcome((Finding("signal.clamp_out_of_reach", idle, **values),))
        if CLAMP_DECK not in results:
            skipped = Finding("signal.not_run", "skipped", run="clamp", tried=bool(results))
            return Outcome((skipped, *self._capacitance()))
        signal, plot = self._stimulus, results[CLAMP_DECK][0]
        nodes = [bench.output, *(bench.amplifiers[index].out for index in bench.clamps)]
        output, *clamped = (decks.waveform(plot, bench, node, signal.time) for node in nodes)
        held = float(np.abs(clamped).max())
        status: Status = "warn"
        if held < self._level - FORWARD_VOLTS:
            advice = Message("signal.clamp_not_reached")
        elif held > self._level + FORWARD_VOLTS:
            status, advice = "fail", Message("signal.clamp_does_not_hold", level=self._level)
        else:
            advice = Message("signal.clips_before_clamp")
            status = "warn" if abs(output[-1]) > 0.95 * bench.swings.min() else "pass"
        finding = Finding(
            "signal.clamp",
            status,
            volts=float(signal.input[-1]),
            held=held,
            output=abs(float(output[-1])),
            cure=None if status == "pass" else advice,
            can_lower=self._level > LOWEST_CLAMP,
        )
        title = str(signal.title)
        trace = Trace("clamp", title, signal.time, signal.input, output, signal.predicted)
        return Outcome((finding, *self._capacitance()), {"clamp_v": held}, (trace,))

    def _capacitance(self) -> Iterator[Finding]:
        context, bench = self.context, self.context.bench
        clamped = (bench.amplifiers[index] for index in bench.clamps)
        added = (Part(f"Czener{a.ref}", _ZENER_PAIR_FARADS, (a.minus, a.out)) for a in clamped)
        error = context.error_of(bench.adding(added))
        if context.error <= context.goal.max_error < error:
            yield Finding(
                "signal.clamp_capacitance", "warn", farads=_ZENER_PAIR_FARADS, error=error
            )
