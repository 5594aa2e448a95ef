"""The AC check: the simulated response against the target, and where each notch really lies."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from opamp_synth.arrays import Complexes, Floats, without
from opamp_synth.checks.context import Check, Context, Outcome, Results
from opamp_synth.checks.narrowing import error_to_crossover
from opamp_synth.checks.remedy import remedy
from opamp_synth.circuit.netlist import GROUND
from opamp_synth.circuit.nodal import Network
from opamp_synth.circuit.testbench import Testbench
from opamp_synth.errors import SimulatorError
from opamp_synth.findings import Finding, Status
from opamp_synth.lti.goal import Goal
from opamp_synth.lti.roots import RESONANT_DAMPING, damping
from opamp_synth.messages import flag
from opamp_synth.spice import decks
from opamp_synth.spice.rawfile import Plot
from opamp_synth.spice.runner import Job
from opamp_synth.units import TAU

DECK = "ac.cir"
IDEAL_DECK = "ac_ideal.cir"

# The two solvers have the same equations, and ngspice's own tolerance is a fifth of this.
_SOLVERS_AGREE = 5e-3
# Of a vendor's model the built-in solver has only two poles and an output resistance.
_VENDOR_AGREES = 0.02
# As fine as the goal's own grid.
_LEAST_POINTS, _LEAST_PER_DECADE = 200, 30
# ngspice keeps its first choice of pivots through a sweep, which a user's circuit may not suit.
_DECADES_A_SWEEP = 3
# A notch is sought within this ratio of the target's, and none is reported deeper than 200 dB.
_NOTCH_REACH = 1.2
_DEEPEST_NOTCH = 1e-10


class Response(Check):
    """ngspice sweeps whole numbers of points per decade, so it cannot follow the goal's grid.

    It gets a sweep that is at least as fine, then one by one the top of the band, the points
    across resonances, and the goal's frequency at which the built-in solver's error is largest.
    """

    @cached_property
    def _per_decade(self) -> int:
        low, high = self.context.goal.band
        return max(_LEAST_PER_DECADE, math.ceil(_LEAST_POINTS / math.log10(high / low)))

    @cached_property
    def _sweeps(self) -> list[Floats]:
        low, high = self.context.goal.band
        steps = math.floor(self._per_decade * math.log10(high / low) + 1e-9)
        grid = low * 10 ** (np.arange(steps + 1) / self._per_decade)
        longest = _DECADES_A_SWEEP * self._per_decade if self.context.bench.netlist.text else steps
        return np.array_split(grid, math.ceil(steps / longest))

    @cached_property
    def _spots(self) -> Floats:
        context, goal = self.context, self.context.goal
        spots = [goal.grid(2), without(context.omega, goal.omega)]
        if context.is_linear:
            errors = np.abs(context.response / goal.wanted(context.omega) - 1)
            spots.append(context.omega[[np.argmax(errors)]])
        return without(np.concatenate(spots), self._sweeps[0][:1])

    @cached_property
    def _notches(self) -> list[tuple[float, float]]:
        return list(_find_notches(self.context)) if self.context.is_linear else []

    def jobs(self) -> dict[str, Job]:
        """Return the decks: with the chosen op-amp, and with ideal ones."""
        jobs = {DECK: self._job(self.context)}
        if self.context.is_linear:
            jobs[IDEAL_DECK] = self._job(Context(self.context.bench.idealised, self.context.goal))
        return jobs

    def _job(self, context: Context) -> Job:
        bench, raw = context.bench, self.context.sweep_file
        spots = np.append(self._spots, [centre for _, centre in self._notches]) / TAU
        outputs = decks.voltages([*(amp.out for amp in bench.amplifiers), bench.output])
        pins = decks.voltages([*(n for amp in bench.amplifiers for n in amp.nodes), bench.output])
        write = f"write {raw} {f'v({bench.output})' if context.is_linear else outputs}"
        commands = ["* The operating point: no output may be near a rail."]
        commands += ["op", f"print {outputs}", f"write {raw} {pins}", "set appendwrite"]
        for sweep in self._sweeps:
            low, high = sweep[[0, -1]] / TAU
            commands += [f"ac dec {self._per_decade} {low:.12g} {high * (1 + 1e-10):.12g}", write]
            commands += _table(context.goal, bench.output)
        commands += [
            "* The ends of the band, resonances and notches, which a sweep can step over.",
            "foreach hz " + " ".join(f"{hz:.12g}" for hz in spots),
            *("ac lin 1 $hz $hz", write, "end"),
        ]
        title = f"Frequency response with {bench.opamp_names} op-amps"
        title = title if bench.amplifiers and not bench.ic else "Frequency response"
        circuit = decks.bench_circuit(title, bench, holds=context.holds, verbatim=True)
        expect = ["op"] + ["ac"] * (len(self._sweeps) + len(spots))
        return decks.control_job(circuit, commands, expect, vendor=decks.needs_vendor_syntax(bench))

    def measured(
        self, results: Results, deck: str = DECK, node: str | None = None
    ) -> tuple[Floats, Complexes]:
        """Return the judged frequencies, and the response at them."""
        bench = self.context.bench
        if deck in results:
            plots = results[deck][1 : 1 + len(self._sweeps) + len(self._spots)]
            self._check_coverage(plots)
            omega = TAU * np.concatenate([plot.scale for plot in plots])
            response = np.concatenate([plot[node or bench.output] for plot in plots])
        else:
            omega = np.concatenate([*self._sweeps, self._spots])
            response = (bench if deck == DECK else bench.idealised).response(omega)
        order = np.argsort(omega)
        order = order[np.append(True, np.diff(np.log(omega[order])) > 1e-9)]
        order = order[self.context.goal.judges(omega[order])]
        return omega[order], response[order]

    def _check_coverage(self, plots: Sequence[Plot]) -> None:
        found = [TAU * plot.scale for plot in plots]
        # Versions differ by a point in how they end a sweep.
        whole = all(
            len(swept) >= len(sweep) - 1
            and np.allclose(swept[: len(sweep) - 1] / sweep[:-1], 1, 0.1)
            for swept, sweep in zip(found, self._sweeps, strict=False)
        )
        spots = [single[0] for single in found[len(self._sweeps) :]]
        if not whole or not np.allclose(spots / self._spots, 1, atol=1e-6):
            raise SimulatorError(
                "ngspice did not sweep the frequencies that were asked for. Check the "
                f"installation, or use {flag('simulator')} builtin."
            )

    def operating_point(self, results: Results) -> dict[str, float]:
        """Return the volts that ngspice found at the op-amps' pins."""
        plot, amplifiers = results[DECK][0], self.context.bench.amplifiers
        pins = {pin for amp in amplifiers for pin in amp.nodes} - {GROUND}
        return {GROUND: 0.0} | {pin: float(plot.real(pin)[0]) for pin in pins}

    def solvers_agree(self, results: Results) -> bool:
        """Tell whether ngspice's response is the built-in solver's."""
        bench = self.context.bench
        omega, simulated = self.measured(results)
        solved, within = bench.response(omega), _VENDOR_AGREES
        if not bench.has_vendor_model:
            within = _SOLVERS_AGREE
        return bool((np.abs(simulated - solved) <= within * np.abs(solved) + 1e-12).all())

    def judge(self, results: Results) -> Outcome:
        """Judge the error, and describe the notches."""
        context, goal, bench = self.context, self.context.goal, self.context.bench
        if not context.has_target:
            return Outcome(figures={"notches": []})
        omega, response = self.measured(results)
        error, ratio = goal.error(response, omega), response / goal.wanted(omega)
        figures = {
            "error_db": float(np.abs(20 * np.log10(np.abs(ratio) + 1e-30)).max()),
            "error_deg": float(np.abs(np.angle(ratio, deg=True)).max()),
        }
        met = error <= goal.max_error
        has_signal = math.isfinite(error) and bool(response.any())
        status: Status = "pass" if met else "info" if goal.specs_decide and has_signal else "fail"
        finding = Finding(
            "response.error",
            status,
            opamp=bench.opamp_names if bench.amplifiers and not bench.ic else None,
            error=error,
            worst=float(omega[np.argmax(np.abs(ratio - 1))]),
            limit=goal.max_error,
            remedy=remedy(context) if status == "fail" else None,
            specs_decide=goal.specs_decide and status != "fail",
            **figures,
        )
        notches = list(self._judge_notches(results))
        listed = [
            {"centre_hz": v["centre_hz"], "target_hz": v["target_hz"], "depth_db": v["depth_db"]}
            for v in (notch.values for notch in notches)
        ]
        findings = (finding, *_excuses(context, finding), *_second_input(context), *notches)
        return Outcome(findings, {**figures, "notches": listed})

    def _judge_notches(self, results: Results) -> Iterator[Finding]:
        """The depth is measured from the lower of the gains a decade to either side."""
        bench = self.context.bench
        for index, (wanted, centre) in enumerate(self._notches, start=-len(self._notches)):
            *sides, bottom = np.abs(bench.response(centre * np.array([0.1, 10, 1])))
            if DECK in results:
                bottom = abs(results[DECK][index][bench.output][0])
            yield Finding(
                "response.notch",
                "info",
                depth_db=-20 * math.log10(max(bottom / (min(sides) or 1), _DEEPEST_NOTCH)),
                centre_hz=centre / TAU,
                target_hz=wanted / TAU,
                shift=abs(centre / wanted - 1),
            )


def _excuses(context: Context, judged: Finding) -> Iterator[Finding]:
    """Say where the circuit is beyond the limit, and why that does not fail it."""
    goal, opamp = context.goal, judged.values["opamp"]
    if goal.narrowed_from:
        whole = replace(context, goal=replace(goal, band=(goal.band[0], goal.narrowed_from)))
        ends = {"top": goal.band[1], "usual": goal.narrowed_from, "crossover": goal.crossover}
        ends["loop_error"] = error_to_crossover(context, goal.band[1])
        yield Finding("response.band_narrowed", "info", opamp=opamp, error=whole.error, **ends)
    if judged.status == "info":
        parts = context.ideal_error if context.is_linear else None
        yield Finding(
            "response.specs_decide",
            "info",
            opamp=opamp,
            error=judged.values["error"],
            worst=judged.values["worst"],
            ideal_error=parts,
            by_opamp=bool(context.bench.amplifiers)
            and parts is not None
            and parts <= goal.max_error,
        )


def _second_input(context: Context) -> Iterator[Finding]:
    """The response is from the setpoint, and the loop runs through the other input."""
    bench, goal = context.bench, context.goal
    if not (bench.second_input and context.is_linear):
        return
    if context.error <= goal.max_error or goal.specs_decide:
        ideal: Testbench = bench.idealised
        measured = Network(ideal.wired, ideal.drives[1].nodes[0])
        error = goal.error(-measured.response(context.omega, bench.output), context.omega)
        # Where the specs excuse the setpoint's own error, only what this input adds to it counts.
        excused = context.ideal_error * (context.ideal_error > goal.max_error)
        if error > max(goal.max_error + excused, context.ideal_error * (1 + _SOLVERS_AGREE)):
            yield Finding("response.second_input", "fail", node=bench.second_input, error=error)


def _table(goal: Goal, output: str) -> list[str]:
    """Return commands that print the sweep beside the target."""
    num, den = (
        "(" * (len(side) - 1) + ")*s+".join(f"({c:.12g})" for c in side)
        for side in (goal.target.num, goal.target.den)
    )
    # A vector of ours would hide a node of the same name.
    s, target = (f"{name}_" if name == output else name for name in ("s", "target"))
    return [
        f"let {s} = j(2*pi*real(frequency))",
        f"let {target} = ({goal.sign})*({num})/({den})".replace("*s+", f"*{s}+"),
        f"let gain_db = db(mag(v({output}))+1e-30)",
        f"let phase_deg = 180/pi*ph(v({output}))",
        f"let error_pct = 100*mag(v({output})-{target})/(mag({target})+1e-30)",
        *("set nobreak", "set width=100"),
        "print gain_db phase_deg error_pct",
    ]


def _find_notches(context: Context) -> Iterator[tuple[float, float]]:
    """Yield the target's and the circuit's centre for each notch in the band, in rad/s."""
    target, (low, high) = context.goal.target, context.goal.band
    zeros = {abs(z) for z in target.zeros if z.imag > 0 and abs(damping(z)) < RESONANT_DAMPING}
    for wanted in sorted(w for w in zeros if low <= w <= high):
        others = [abs(np.log(other / wanted)) / 2 for other in zeros if other != wanted]
        reach = min([np.log(_NOTCH_REACH), *others])
        # Zeros near poles of less damping make a peak or a slope, not a notch.
        with np.errstate(divide="ignore", invalid="ignore"):
            left, middle, right = np.abs(target.response(wanted * np.exp([-reach, 0, reach])))
        if middle < min(left, right):
            yield wanted, _lowest(context.bench, wanted, reach)


def _lowest(bench: Testbench, centre: float, reach: float) -> float:
    """Zoom in on the least gain, by a factor of ten each time."""
    for _ in range(8):
        omega = centre * np.exp(np.linspace(-reach, reach, 21))
        centre = float(omega[np.argmin(np.abs(bench.response(omega)))])
        reach /= 10
    return centre
