"""What the op-amps' offsets do: the output's offset, and an integrator's drift to the rail."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from opamp_synth.arrays import Floats
from opamp_synth.checks.context import NOTABLE_OFFSET, Check, Outcome, Results
from opamp_synth.circuit.catalogue import auto_choices
from opamp_synth.circuit.dynamics import step_response
from opamp_synth.circuit.offsets import (
    DcErrors,
    error_drives,
    offset_probes,
    output_rows,
    worst_signs,
)
from opamp_synth.circuit.testbench import Testbench
from opamp_synth.errors import InputError
from opamp_synth.findings import Finding, Status
from opamp_synth.messages import Message
from opamp_synth.records import dataclass
from opamp_synth.spice import decks
from opamp_synth.spice.runner import Job

OFFSET_DECK = "offset.cir"
DRIFT_DECK = "drift.cir"

# The drift is followed to this share of the swing, where the model is still linear.
_NEAR_RAIL = 0.95
# The run goes past that crossing, and stops short of the rail.
_OVERRUN = 1.04
# From a fast op-amp's response to thirty years, in seconds, three to a decade.
_DRIFT_TIMES = np.geomspace(1e-7, 1e9, 49)
_DRIFT_SAMPLES = 200


def offset_cures(
    bench: Testbench, cured: Callable[[Testbench], bool], others: Sequence[Message]
) -> Message:
    """Name a part that is `cured`, smaller resistors if they would help, and then the `others`."""
    cures = []
    with suppress(InputError):  # no part of the catalogue runs on this supply
        choices = auto_choices(bench.supply) if bench.supply else ()
        if part := next((part for part in choices if cured(bench.with_opamp(part))), None):
            cures.append(Message("dc.better_opamp", part=part.name))
    if DcErrors(bench, closed_loop=False).mostly_bias:
        cures.append(Message("dc.smaller_resistors"))
    return Message("dc.cures", cures=[*cures, *others])


class Offset(Check):
    """With the input at rest, and each op-amp's typical offset in its worst sign."""

    @property
    def shares(self) -> Floats:
        """How much of its swing each op-amp's offset takes."""
        return np.asarray(self.context.dc.in_use / np.maximum(self.context.bench.swings, 1e-12))

    @property
    def saturates(self) -> bool:
        """Whether offset alone takes an op-amp to its limit."""
        return bool((self.shares >= 1).any())

    @property
    def is_notable(self) -> bool:
        """Whether it takes enough of an op-amp's swing for a warning."""
        return bool((self.shares > NOTABLE_OFFSET).any())

    def jobs(self) -> dict[str, Job]:
        """Return the deck."""
        context, bench = self.context, self.context.generator
        if not context.dc.present:
            return {}
        probes = offset_probes(bench, worst_signs(context.dc.effects[-1]))
        circuit = decks.bench_circuit("Output offset", bench, "AC 0", context.bench.resets, probes)
        commands = ["op", f"print v({bench.output})", f"write offset.raw v({bench.output})"]
        vendor = decks.needs_vendor_syntax(bench)
        return {OFFSET_DECK: decks.control_job(circuit, commands, ["op"], vendor=vendor)}

    def judge(self, results: Results) -> Outcome:
        """Fail a circuit whose offset alone reaches a rail."""
        context, dc, bench = self.context, self.context.dc, self.context.bench
        if not dc.present:
            return Outcome((Finding("dc.no_offset", "skipped"),))
        volts = min(dc.at_output, float(bench.swings.max()))
        if OFFSET_DECK in results:
            simulated = results[OFFSET_DECK][0].real(bench.output)[0]
            volts = abs(float(simulated) - bench.rest[bench.output])
        share, worst = float(self.shares.max()), context.describe(int(self.shares.argmax()))
        cures = self._cures() if self.is_notable else None
        if self.saturates:
            values = {"opamp": worst, "cures": cures, "closed_loop": context.closed_loop}
            finding = Finding("dc.offset_saturates", "fail", **values)
        else:
            at_input = dc.at_input if context.closed_loop else None
            finding = Finding(
                "dc.offset",
                "warn" if cures else "pass",
                volts=volts,
                at_input=at_input,
                is_corrected=at_input is not None,
                has_resets=bool(bench.resets),
                share=share,
                opamp=worst,
                cures=cures,
            )
        return Outcome((finding,), {"offset_v": volts})

    def _cures(self) -> Message:
        def cured(bench: Testbench) -> bool:
            return not Offset(replace(self.context, bench=bench)).is_notable

        return offset_cures(self.context.bench, cured, [Message("dc.less_gain")])


@dataclass(frozen=True)
class _Run:
    """The predicted drift, until the first op-amp is near its limit."""

    signs: Floats
    amplifier: int
    seconds: float
    output_volts: float


class Drift(Check):
    """From discharged capacitors, with no input, no loop and no clamp."""

    @cached_property
    def _bench(self) -> Testbench:
        return self.context.generator.without_clamps()

    @cached_property
    def _limits(self) -> Floats:
        swings = self.context.bench.swings
        return _NEAR_RAIL * np.where(np.isfinite(swings), swings, self.context.swing)

    @cached_property
    def _run(self) -> _Run | None:
        network = self._bench.network
        drives = error_drives(network)
        # A step response at time t is close to the transfer function at s = 1/t.
        effects = network.solve(1 / _DRIFT_TIMES, drives)[:, network.outputs].real
        reached = np.argwhere(np.abs(effects).sum(axis=2) > self._limits)
        if not reached.size:
            return None
        row, amplifier = reached[0]
        signs = worst_signs(effects[row, amplifier])
        time = np.linspace(0, 5 * _DRIFT_TIMES[row], 2 * _DRIFT_SAMPLES + 1)
        states = step_response(network, (drives @ signs)[:, None], time)[:, : len(network.index)]
        outputs = states @ output_rows(self._bench, network).T
        used = np.abs(outputs[:, :-1]) / self._limits
        amplifier = np.argmax(used[np.argmax(used.max(axis=1) > 1)])
        seconds = _crossing(time, outputs[:, amplifier], self._limits[amplifier])
        if seconds is None:
            return None
        return _Run(signs, int(amplifier), seconds, float(np.interp(seconds, time, outputs[:, -1])))

    @property
    def _applies(self) -> bool:
        return bool(self.context.bench.integrators) and self.context.dc.present

    @property
    def seconds_to_rail(self) -> float:
        """The predicted time until an op-amp is near its limit; infinite if there is no drift."""
        return self._run.seconds if self._applies and self._run else math.inf

    def jobs(self) -> dict[str, Job]:
        """Return the deck."""
        if not self._applies or self._run is None:
            return {}
        bench, run = self._bench, self._run
        probes = offset_probes(bench, run.signs)
        circuit = decks.bench_circuit("Drift with no input", bench, "", bench.resets, probes)
        seconds = _OVERRUN * run.seconds
        job = decks.transient_job(circuit, bench, "drift", seconds, _DRIFT_SAMPLES, trend_only=True)
        return {DRIFT_DECK: job}

    def judge(self, results: Results) -> Outcome:
        """Report the rate, and the time to the rail."""
        context = self.context
        if not self._applies:
            return Outcome()
        if self._run is None:
            return Outcome((Finding("dc.no_drift", "pass"),))
        seconds, volts = self._reached(self._run, results)
        rate, seconds = abs(volts) / seconds, seconds / _NEAR_RAIL
        clamped = bool(context.bench.clamps)
        status: Status = "info" if context.closed_loop or clamped else "warn"
        opamp = context.describe(self._run.amplifier)
        finding = Finding(
            "dc.drift", status, rate=rate, seconds=seconds, opamp=opamp, clamped=clamped
        )
        return Outcome((finding,), {"drift_v_per_s": rate, "time_to_rail_s": seconds})

    def _reached(self, run: _Run, results: Results) -> tuple[float, float]:
        """Return when the op-amp is near its limit, and the output then."""
        if DRIFT_DECK in results:
            plot, bench = results[DRIFT_DECK][0], self._bench
            volts = decks.waveform(plot, bench, bench.amplifiers[run.amplifier].out, plot.scale)
            if seconds := _crossing(plot.scale, volts, self._limits[run.amplifier]):
                output = decks.waveform(plot, bench, bench.output, np.array([seconds]))
                return seconds, float(output[0])
        return run.seconds, run.output_volts


def _crossing(time: Floats, volts: Floats, limit: float) -> float | None:
    row = int(np.argmax(np.abs(volts) > limit))
    if not row:
        return None
    return float(np.interp(limit, np.abs(volts[row - 1 : row + 1]), time[row - 1 : row + 1]))
