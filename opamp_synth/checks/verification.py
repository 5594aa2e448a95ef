"""Run the one list of checks on a testbench."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from opamp_synth.arrays import Complexes, Floats
from opamp_synth.checks import operating_point, response, stability
from opamp_synth.checks.context import Check, Context, Outcome, Results, Trace
from opamp_synth.checks.dc import Drift, Offset
from opamp_synth.checks.headroom import Headroom
from opamp_synth.checks.loading import Loading
from opamp_synth.checks.noise import Noise
from opamp_synth.checks.regulation import Regulation
from opamp_synth.checks.response import Response
from opamp_synth.checks.stability import Hazards, Stability
from opamp_synth.checks.transient import Clamp, Transient
from opamp_synth.circuit.netlist import Netlist, Part, fault_in
from opamp_synth.circuit.testbench import Testbench
from opamp_synth.errors import SimulatorError
from opamp_synth.findings import Finding, Status, any_fail
from opamp_synth.messages import flag
from opamp_synth.records import dataclass
from opamp_synth.spice import decks
from opamp_synth.spice.rawfile import Plot
from opamp_synth.spice.runner import INSTALL_ADVICE, Job, Meanwhile, find_ngspice, run
from opamp_synth.spice.settings import SimulationSettings
from opamp_synth.spice.starts import Rest, no_rest_error, run_from_rest

if TYPE_CHECKING:
    from opamp_synth.checks.pulse import Pulse

# Every verification has these keys; a check that does not apply leaves its own null.
_FIGURES = (
    *("error_db", "error_deg", "notches", "stable", "stage_margin_deg", "offset_v"),
    *("drift_v_per_s", "time_to_rail_s", "largest_input", "noise_rms_v", "clamp_v"),
)


@dataclass(frozen=True)
class Verification:
    """What the checks found. The responses are V(out)/V(in) at `omega`, sign included."""

    engine: str
    """Either "ngspice" or "builtin"."""
    opamp: str
    error: float
    ideal_error: float | None
    """None, as is `ideal_response`, where the built-in solver cannot speak for the circuit."""
    omega: Floats
    response: Complexes
    ideal_response: Complexes | None
    findings: tuple[Finding, ...]
    decks: Mapping[str, str]
    traces: tuple[Trace, ...]
    figures: Mapping[str, object]
    """The checks' numbers, under their JSON keys."""
    amplifies: bool = True
    """Whether the circuit rests where it can amplify, so that its response means something."""
    holds: tuple[Part, ...] = ()
    """The resistors that kept op-amps off their rails while the response was measured."""

    @property
    def is_linear(self) -> bool:
        """Whether the built-in solver describes what was simulated."""
        return self.ideal_response is not None

    @property
    def passed(self) -> bool:
        """Whether no check failed."""
        return not any_fail(self.findings)

    def to_dict(self) -> dict[str, object]:
        """Return the JSON form."""
        errors = {"error": self.error, "ideal_error": self.ideal_error}
        return {"engine": self.engine, "opamp": self.opamp, **errors, **self.figures}


def verify(
    context: Context, settings: SimulationSettings, meanwhile: Meanwhile | None = None
) -> Verification:
    """Check a circuit, in ngspice if that is to be had."""
    bench, goal = context.bench, context.goal
    sweep, stable = Response(context), Stability(context)
    at_rest = list(operating_point.feedback_findings(context))
    if context.is_linear:
        out_of_range = list(operating_point.rest_findings(bench, bench.rest))
        at_rest += out_of_range or operating_point.overload_findings(bench)
    amplifies = not any_fail([*at_rest, *stable.latched])
    checks, notes = _checks(context, stable, amplifies, settings.is_draft)

    runs = _Runs(context, settings)
    if find_ngspice(settings):
        is_doomed = not (amplifies and stable.stable)
        runs.add([sweep, *checks], is_doomed, None if is_doomed else meanwhile)
    else:
        notes.append(_without_ngspice(context, settings))
    results = runs.results
    if response.DECK in results and amplifies:
        volts = sweep.operating_point(results)
        at_rest += operating_point.simulated_findings(context, volts)
        amplifies = not any_fail(at_rest)
        if amplifies and context.is_linear and _contradicts(sweep, results) and stable.stable:
            return verify(replace(context, contradicted=True), settings)
        if amplifies and stable.stable and (bench.has_vendor_model or not context.is_linear):
            pulse = _pulse(sweep, results, volts)
            runs.add([pulse])
            while longer := pulse.longer(results):
                runs.add([pulse := longer])
            checks.append(pulse)

    outcomes = [sweep.judge(results), Outcome(tuple(at_rest)), *(c.judge(results) for c in checks)]
    findings = [finding for outcome in outcomes for finding in outcome.findings]
    if not amplifies:
        findings = [_meaningless(f) if f.code == "response.error" else f for f in findings]
    figures = dict.fromkeys(_FIGURES, None) | {k: v for o in outcomes for k, v in o.figures.items()}
    figures["stable"] = not any_fail(f for f in findings if f.code.startswith("stability."))
    omega, measured = sweep.measured(results)
    ideal = None
    if context.is_linear:
        _, ideal = sweep.measured(results, response.IDEAL_DECK)
        if len(ideal) != len(omega):  # only one of the two came from ngspice
            ideal = bench.idealised.response(omega)
    jobs = {} if settings.is_draft else runs.jobs or sweep.jobs()
    return Verification(
        engine="ngspice" if response.DECK in results else "builtin",
        opamp=bench.opamp_names,
        error=goal.error(measured, omega),
        ideal_error=None if ideal is None else goal.error(ideal, omega),
        omega=omega,
        response=measured,
        ideal_response=ideal,
        findings=context.marked([*findings, *runs.findings, *notes]),
        decks={name: job.deck for name, job in jobs.items()},
        traces=tuple(trace for outcome in outcomes for trace in outcome.traces),
        figures=figures,
        amplifies=amplifies,
        holds=context.holds,
    )


def sweep_alone(context: Context, settings: SimulationSettings) -> tuple[Floats, Complexes]:
    """Return the response over the goal's band, from ngspice only where nothing else gives it."""
    sweep, runs = Response(context), _Runs(context, settings)
    if not context.is_linear:
        if not find_ngspice(settings):
            _without_ngspice(context, settings)
        runs.add([sweep])
    return sweep.measured(runs.results)


def _checks(
    context: Context, stable: Stability, amplifies: bool, is_draft: bool
) -> tuple[list[Check], list[Finding]]:
    """Return the checks that mean something for this circuit, and a note of any left out."""
    if is_draft:
        return [stable], [Finding("simulation.draft", "fail")]
    if not context.is_linear:
        devices = [device.ref for device in context.bench.unmodelled[:3]]
        status: Status = "fail" if context.amplitude else "warn"
        return [stable], [Finding("simulation.not_linear", status, devices=devices)]
    waiting = [Finding("simulation.waiting", "skipped")]
    if not amplifies or context.bench.output not in context.bench.signal_nodes:
        return [stable], waiting
    if context.bench.ic:
        # Its rails, limits and offset are not known, and an OTA has no loop of its own.
        return [stable, Regulation(context)], []
    offset, headroom = Offset(context), Headroom(context)
    if not stable.stable or offset.saturates:
        return [stable, offset, Loading(context)], waiting
    checks = [stable, Hazards(context, stable.margin), Transient(context, headroom), headroom]
    return [*checks, offset, Drift(context), Clamp(context), Noise(context), Loading(context)], []


class _Runs:
    """The decks that were run, and what came of them."""

    def __init__(self, context: Context, settings: SimulationSettings) -> None:
        self._context, self._settings = context, settings
        self.jobs: dict[str, Job] = {}
        self.results: dict[str, list[Plot]] = {}
        self.findings: list[Finding] = []
        self._is_sound = True

    def add(
        self, checks: Sequence[Check], is_doomed: bool = False, meanwhile: Meanwhile | None = None
    ) -> None:
        """Run the checks' decks side by side. `is_doomed`: the circuit has failed already."""
        jobs = {name: (job, self._rest(c)) for c in checks for name, job in c.jobs().items()}
        failures = {}
        outcomes = run_from_rest([*jobs.values()], self._settings, meanwhile)
        for name, ran in zip(jobs, outcomes, strict=True):
            self.jobs[name], rest = jobs[name]
            if isinstance(ran, SimulatorError):
                failures[name] = ran
                continue
            self.jobs[name] = ran.job
            if name == response.DECK:
                self._is_sound = ran.is_sound or rest.is_sound(ran.volts)
            if ran.is_sound or name == response.DECK or not self._is_sound:
                self.results[name] = ran.plots
            else:  # The response's run has shown that the circuit does not rest there.
                failures[name] = no_rest_error()
        if failures and is_doomed and self._context.is_linear:
            # Such a circuit may have no operating point. If ngspice cannot run a lone source
            # either, the fault is its own after all.
            lone = decks.bench_circuit("A lone source", Testbench(Netlist()))
            run(decks.control_job(lone, ["op", "write lone.raw"], ["op"]), self._settings)
            return
        for name, failure in failures.items():
            if self._is_needed(name):
                _blame(failure, self._context.bench)
                raise failure
        if failures:
            self.findings.append(Finding("simulation.unfinished", "warn", decks=[*failures]))

    def _rest(self, check: Check) -> Rest:
        context = self._context
        rest = operating_point.expected_rest(context, check.simulated)
        if check.saturates:
            return replace(rest, is_sound=lambda _: True)
        if isinstance(check, Response) and context.is_linear and context.bench.has_vendor_model:
            # At a true operating point a model responds much as it did when it was measured.
            return replace(rest, is_expected=lambda ran: check.solvers_agree({response.DECK: ran}))
        return rest

    def _is_needed(self, deck: str) -> bool:
        """Our own models must always run. Of others' the built-in solver can do much instead."""
        bench = self._context.bench
        if not decks.needs_vendor_syntax(bench):
            return True
        return deck == response.DECK or (deck == stability.DECK and bench.has_vendor_model)


def _blame(failure: SimulatorError, bench: Testbench) -> None:
    if bench.netlist.text:
        from opamp_synth.spice.importer.loading import blame

        blame(failure, bench.netlist)


def _contradicts(sweep: Response, results: Results) -> bool:
    """Tell whether ngspice found more in a user's file than the linear equations have."""
    bench = sweep.context.bench
    if (bench.has_vendor_model and not bench.netlist.text) or sweep.solvers_agree(results):
        return False
    if bench.netlist.text:
        return True
    raise SimulatorError(
        "ngspice's response disagrees with the built-in solver's for the same parts and "
        f"model. Check the installation, or use {flag('simulator')} builtin."
    )


def _pulse(sweep: Response, results: Results, volts: Mapping[str, float]) -> "Pulse":
    from opamp_synth.checks.pulse import Pulse

    context, bench = sweep.context, sweep.context.bench
    if context.is_linear:
        gains = np.abs(bench.network.voltages(context.omega)[:, bench.network.outputs])
        return Pulse(context, None, context.omega, gains.max(axis=1))
    nodes = [bench.output, *(amp.out for amp in bench.amplifiers)]
    swept = [sweep.measured(results, node=node) for node in nodes]
    return Pulse(context, volts, swept[0][0], np.abs([gain for _, gain in swept]).max(axis=0))


def _meaningless(finding: Finding) -> Finding:
    status: Status = "fail" if finding.status == "fail" else "skipped"
    return Finding(finding.code, status, **{**finding.values, "remedy": None, "is_moot": True})


def _without_ngspice(context: Context, settings: SimulationSettings) -> Finding:
    asked = settings.simulator == "builtin"
    for device in context.bench.unmodelled:
        cause = "is beyond the built-in solver, which takes linear parts and op-amps."
        if asked:
            raise fault_in(device, f"{cause} Leave out {flag('simulator')} builtin.")
        raise SimulatorError(f"{fault_in(device, cause)} It needs ngspice. {INSTALL_ADVICE}")
    return Finding("simulation.no_ngspice", "warn", asked=asked, install=INSTALL_ADVICE)
