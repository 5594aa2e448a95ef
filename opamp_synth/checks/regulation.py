"""The parts round a controller at DC: the voltage that they set, and what they draw."""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from opamp_synth.checks.context import Check, Outcome, Results
from opamp_synth.circuit.ic import LEAST_FARADS, VOUT_LIMIT, Ic
from opamp_synth.circuit.netlist import GROUND, Netlist, Source
from opamp_synth.circuit.nodal import Network
from opamp_synth.circuit.testbench import Testbench
from opamp_synth.findings import Finding, Status
from opamp_synth.loop.system import Plant
from opamp_synth.lti.transfer import Factored

# In amperes. With less, an FB pin's 100 nA moves the output by 2%; more is a load worth knowing.
_LEAST_CURRENT, _MOST_CURRENT = 5e-6, 5e-3
# What one 0603 resistor is rated for.
_MOST_WATTS, _MOST_VOLTS = 0.1, 75.0
# A smaller share of a voltage is only what the bench's own leaks let through.
_NO_PATH = 1e-4
# Only so many volts at the output for each volt at COMP go without a warning.
_NOTABLE_PULL = 1e-3
# A reference's own tolerance moves the output by less than this, and the plant hardly at all.
_SAME_OUTPUT = 0.05
_DC = np.array([1e-12 + 0j])


def plant_findings(plant: Plant, bench: Testbench) -> Iterator[Finding]:
    """Tell of a plant for another voltage or polarity, and of a divider that is counted twice."""
    if (ic := bench.ic) is None:
        return
    if modelled := plant.converter and plant.converter.vout:
        vout = ic.vout or _regulated(bench, ic)
        if vout and not math.isclose(modelled, vout, rel_tol=_SAME_OUTPUT):
            # With no voltage asked for, the plant's is the only one that the divider is held to.
            status: Status = "warn" if ic.vout else "fail"
            yield Finding("ic.other_output", status, modelled=modelled, vout=vout)
    if plant.converter and plant.converter.topology == "buck-boost":
        yield Finding("ic.negative_output", "warn")
    if not math.isclose(gain := abs(Factored.of(plant.sensor).at_dc), 1, rel_tol=VOUT_LIMIT):
        yield Finding("ic.sensor", "warn", gain=gain)


def _volts(bench: Testbench, driven: str, held: str) -> dict[str, float]:
    """Return each node's voltage at DC, with one node at a volt and another at zero."""
    zero = Source(bench.unused("Vheld"), (held, GROUND), role="bench")
    network = Network(Testbench(bench.outside + Netlist(sources=(zero,)), driven).wired, driven)
    solved = network.solve(_DC, network.unit_input)[0, :, 0].real
    return dict(zip(network.index, solved.tolist(), strict=True))


def _regulated(bench: Testbench, ic: Ic) -> float | None:
    """Return the output voltage that puts FB at the reference, if any does."""
    share = _volts(bench, bench.input, ic.out).get(ic.minus, 0.0)
    return ic.vref / share if share >= _NO_PATH else None


class Regulation(Check):
    """In regulation FB is at the reference, so the passive parts alone give the output voltage."""

    @cached_property
    def _ic(self) -> Ic:
        assert self.context.bench.ic
        return self.context.bench.ic

    def judge(self, results: Results) -> Outcome:
        """Judge the voltage against the one that was asked for, and the divider's current."""
        ic, bench = self._ic, self.context.bench
        volts = _volts(bench, bench.input, ic.out)
        if (share := volts.get(ic.minus, 0.0)) < _NO_PATH:
            return Outcome((Finding("ic.no_divider", "fail"),), {"vout_v": None, "divider_a": None})
        vout = ic.vref / share
        across = {
            part: vout * (volts.get(part.nodes[0], 0.0) - volts.get(part.nodes[1], 0.0))
            for part in bench.outside.parts
            if part.kind == "R" and part.value
        }
        amperes = sum(
            abs(v) / part.value for part, v in across.items() if bench.input in part.nodes
        )
        findings = [self._voltage(vout, amperes), *self._pull(share), *self._small_capacitors()]
        if share < 1 - _NO_PATH and not _LEAST_CURRENT <= amperes <= _MOST_CURRENT:
            values = {"amperes": amperes, "is_high": amperes > _MOST_CURRENT}
            findings.append(Finding("ic.divider_current", "warn", **values))
        findings += [
            Finding(
                "ic.resistor_rating", "warn", ref=part.ref, volts=abs(v), watts=v**2 / part.value
            )
            for part, v in across.items()
            if abs(v) > _MOST_VOLTS or v**2 / part.value > _MOST_WATTS
        ]
        findings.append(Finding("ic.small_signal", "info"))
        return Outcome(tuple(findings), {"vout_v": vout, "divider_a": amperes})

    def _voltage(self, vout: float, amperes: float) -> Finding:
        wanted, values = self._ic.vout, {"vout": vout, "amperes": round(amperes, 9)}
        if wanted is None:
            return Finding("ic.vout", "info", **values)
        error = vout / wanted - 1
        status: Status = "pass" if abs(error) <= VOUT_LIMIT else "fail"
        off = {"error": round(abs(error), 9), "is_high": error > 0, "limit": VOUT_LIMIT}
        off["ratio"] = self._ic.division - 1
        return Finding("ic.vout", status, wanted=wanted, **values, **off)

    def _pull(self, share: float) -> Iterator[Finding]:
        """A resistor from COMP to FB makes the output depend on where COMP rests."""
        volts = _volts(self.context.bench, self._ic.out, self.context.bench.input)
        if (pull := volts.get(self._ic.minus, 0.0) / share) > _NOTABLE_PULL:
            yield Finding("ic.comp_pulls", "warn", volts=pull)

    def _small_capacitors(self) -> Iterator[Finding]:
        parts = self.context.bench.signal_parts
        if refs := [p.ref for p in parts if p.kind == "C" and p.value < LEAST_FARADS]:
            yield Finding("ic.small_capacitors", "warn", refs=refs, least=LEAST_FARADS)
