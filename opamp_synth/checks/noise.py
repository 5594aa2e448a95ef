"""The output's noise: the resistors' and the op-amps' white noise."""

import math

import numpy as np

from opamp_synth.arrays import Floats
from opamp_synth.checks.context import Check, Outcome, Results
from opamp_synth.circuit.netlist import GROUND
from opamp_synth.circuit.testbench import Testbench
from opamp_synth.findings import Finding
from opamp_synth.lti.goal import AXIS_GAP
from opamp_synth.spice import decks
from opamp_synth.spice.model import THERMAL_NOISE
from opamp_synth.spice.runner import Job
from opamp_synth.units import TAU

DECK = "noise.cir"

_POINTS_PER_DECADE = 30
# As a share of the swing, this is where an oscilloscope's trace starts to look thick.
_NOTABLE_SHARE = 0.01


def noise_density(bench: Testbench, omega: Floats) -> Floats:
    """Return the noise at the output in V/√Hz, by the built-in solver."""
    network = bench.network
    resistors = [p for p in network.netlist.parts if p.kind == "R" and p.role != "model"]
    thermal = np.sqrt([THERMAL_NOISE / part.value for part in resistors])
    at_minus = network.currents((amp.minus, GROUND) for amp in bench.amplifiers)
    drives = [
        thermal * network.currents(part.nodes for part in resistors),
        network.figure("noise") * network.input_errors,
        network.figure("current_noise") * at_minus,
    ]
    voltages = network.solve(np.multiply(1j, omega), np.hstack(drives))
    return np.asarray(np.linalg.norm(voltages[:, network.index[bench.output]], axis=1))


class Noise(Check):
    """From the bottom of the band up to the op-amps' bandwidth: what an oscilloscope shows."""

    @property
    def _hertz(self) -> Floats:
        low, high = self.context.goal.band_hz
        bandwidths = filter(math.isfinite, self.context.bench.network.figure("gbw_hz"))
        steps = math.ceil(_POINTS_PER_DECADE * math.log10(max(high, 2 * low, *bandwidths) / low))
        return np.asarray(low * 10 ** (np.arange(steps + 1) / _POINTS_PER_DECADE))

    def jobs(self) -> dict[str, Job]:
        """Return the deck."""
        bench, (low, high) = self.context.generator, self._hertz[[0, -1]]
        sweep = f"dec {_POINTS_PER_DECADE} {low:.12g} {high * (1 + 1e-10):.12g}"
        commands = [
            f"noise v({bench.output}) {bench.drives[0].ref.lower()} {sweep}",
            *("print onoise_total", "setplot noise1", "write noise.raw onoise_spectrum"),
        ]
        circuit = decks.bench_circuit("Output noise", bench, holds=self.context.holds)
        vendor = decks.needs_vendor_syntax(bench)
        return {DECK: decks.control_job(circuit, commands, ["noise"], vendor=vendor)}

    def judge(self, results: Results) -> Outcome:
        """Report the noise, and warn where it is a visible share of the swing."""
        context, hertz = self.context, self._hertz
        if DECK in results:
            hertz, density = results[DECK][0].scale, results[DECK][0].real("onoise_spectrum")
        else:
            density = noise_density(context.generator, TAU * hertz)
        # An undamped resonance has no finite noise of its own.
        distances = np.abs(TAU * hertz[:, None] / np.array(context.goal.axis_frequencies) - 1)
        counted = (distances >= AXIS_GAP).all(axis=1)
        volts = math.sqrt(np.trapezoid(density[counted] ** 2, hertz[counted]))
        low, high = (TAU * hertz[[0, -1]]).tolist()
        is_notable = volts > _NOTABLE_SHARE * context.swing
        values = {"volts": volts, "low": low, "high": high}
        finding = Finding("signal.noise", "warn" if is_notable else "pass", **values)
        return Outcome((finding,), {"noise_rms_v": volts})
