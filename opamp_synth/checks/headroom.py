"""The largest input before an op-amp clips, slews or runs out of current, or a diode conducts."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from opamp_synth.arrays import Floats
from opamp_synth.checks.context import Check, Context, Outcome, Results, describe
from opamp_synth.circuit.connectivity import driven
from opamp_synth.circuit.diodes import DiodePath, diode_paths
from opamp_synth.circuit.netlist import GROUND, Amplifier, Part
from opamp_synth.circuit.nodal import Network
from opamp_synth.findings import Finding, Status
from opamp_synth.messages import Message
from opamp_synth.records import dataclass
from opamp_synth.units import TAU

# What happens, and what to change, for each cause.
_CAUSES = {
    "swing": (Message("signal.clips"), Message("signal.more_swing")),
    "slew": (Message("signal.slews"), Message("signal.more_slew")),
    "current": (Message("signal.current_limits"), Message("signal.less_current")),
    "clamp": (Message("signal.clamps"), Message("signal.higher_clamp")),
    "input range": (Message("signal.leaves_range"), Message("signal.higher_supply")),
    "diode": (Message("signal.conducts"), Message("signal.move_diode")),
}


@dataclass(frozen=True)
class Limit:
    """At `volts` of input, `device` meets `cause`; `row` is the frequency's or time's index."""

    volts: float
    device: Amplifier | Part | None = None
    cause: str = ""
    row: int = 0

    @property
    def words(self) -> dict[str, object]:
        """The values that say which `device` it is, what `happens` to it, and what to `change`."""
        if self.device is None:
            return {}
        device = self.device.ref if isinstance(self.device, Part) else describe(self.device)
        happens, change = _CAUSES[self.cause]
        return {"device": device, "happens": happens, "change": change}


def first_limit(
    context: Context,
    unknowns: Any,
    inner: Any,
    rate: Any,
    current: Any,
    network: Network | None = None,
    standing: Floats | float = 0.0,
) -> Limit:
    """Return the first limit that a growing input meets, from what one volt of it gives.

    Each array has a row for each frequency or time. `inner` is each op-amp's voltage behind its
    output resistance, which is what the rails limit, and `rate` is how fast that changes. The
    unknowns are the `network`'s, by default the generator's. `standing` volts are at each output
    already, beyond the offsets.
    """
    bench, network = context.bench, network or context.generator.network
    amplifiers = bench.amplifiers
    clamps = np.full(len(amplifiers), np.inf)
    for index, pair in bench.clamps.items():
        clamps[index] = min(diode.value for diode in pair)
    paths = _unclamped_paths(context)
    diodes = [path.diode for path in paths]
    room = np.array([p.volts - (bench.rest[p.start] - bench.rest[p.end]) for p in paths])
    plus_inputs = network.across((amp.plus, GROUND) for amp in amplifiers)
    demands = {
        "swing": (inner, bench.loaded_swings - context.dc.in_use - standing),
        "slew": (rate, network.figure("slew")),
        "current": (current, network.figure("current_limit") - np.abs(bench.rest_currents)),
        "clamp": (unknowns[:, network.outputs], clamps - standing),
        "input range": (unknowns @ plus_inputs.T, bench.input_ranges()),
        "diode": (unknowns @ network.across((p.start, p.end) for p in paths).T, room),
    }
    used = {name: np.abs(size) / np.maximum(most, 1e-12) for name, (size, most) in demands.items()}
    cause = max(used, key=lambda name: used[name].max(initial=0))
    if not (share := float(used[cause].max(initial=0))):
        return Limit(math.inf)
    row, column = np.unravel_index(np.argmax(used[cause]), used[cause].shape)
    return Limit(1 / share, (diodes if cause == "diode" else amplifiers)[column], cause, int(row))


def sine_limit(context: Context, omega: Floats, standing: Floats | float = 0.0) -> Limit:
    """Return the largest clean peak input for a steady sine at any of these frequencies."""
    network = context.generator.network
    unknowns = network.voltages(omega)
    current = network.output_currents(omega, unknowns)
    behind = unknowns[:, network.outputs] + network.figure("output_ohms") * current
    lag = np.hypot(1, omega[:, None] / (TAU * network.figure("second_pole_hz")))
    inner = np.abs(behind) * lag
    return first_limit(context, unknowns, inner, omega[:, None] * inner, current, None, standing)


def _unclamped_paths(context: Context) -> list[DiodePath]:
    """Return the ways through the diodes that are no part of a clamp."""
    bench = context.bench
    parts = bench.without_clamps().netlist.parts
    if not (diodes := [part for part in parts if part.kind == "D" and part.role != "model"]):
        return []
    return list(diode_paths(diodes, {*driven(bench.wired), *bench.network.index}))


class Headroom(Check):
    """For a steady sine at any judged frequency, from the linear response of every stage."""

    @cached_property
    def limit(self) -> Limit:
        """The largest clean peak input; its row indexes `Context.omega`."""
        return sine_limit(self.context, self.context.omega)

    @property
    def exceeded(self) -> bool:
        """Whether the user's amplitude is too large."""
        return self.context.amplitude is not None and self.context.amplitude > self.limit.volts

    def judge(self, results: Results) -> Outcome:
        """Report the limit, and hold the user's amplitude to it. The sine run shows it."""
        context, limit = self.context, self.limit
        swings = zip(context.bench.amplifiers, context.bench.swings, strict=True)
        unpowered = [amp.ref for amp, swing in swings if math.isinf(swing)]
        if context.amplitude and unpowered and not self.exceeded:
            return Outcome((Finding("signal.no_limits", "fail", refs=unpowered),))
        if limit.device is None:
            return Outcome((Finding("signal.no_limits", "skipped"),))
        omega = float(context.omega[limit.row])
        status: Status = "fail" if self.exceeded else "pass" if context.amplitude else "info"
        finding = Finding(
            "signal.largest_input",
            status,
            volts=limit.volts,
            omega=omega,
            amplitude=context.amplitude,
            **limit.words,
        )
        figures = {
            "volts": limit.volts,
            "opamp": limit.device.ref,
            "cause": limit.cause,
            "frequency_hz": omega / TAU,
        }
        return Outcome((finding,), {"largest_input": figures})
