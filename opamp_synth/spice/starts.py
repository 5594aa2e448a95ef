"""Run decks that hold other people's models, from an operating point that can be trusted.

ngspice reports success when Newton's method ends at a false solution, and also when it finds none
and takes the end of a 10 µs transient instead. So each deck first writes its operating point, and
is run again from another start until that is sound.
"""

import re
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import field, replace

from opamp_synth.circuit.netlist import GROUND
from opamp_synth.errors import SimulatorError
from opamp_synth.records import dataclass
from opamp_synth.spice.decks import USUAL_GMIN, nodesets, voltages
from opamp_synth.spice.rawfile import Plot
from opamp_synth.spice.runner import Job, Meanwhile, UnfinishedError, run_each
from opamp_synth.spice.settings import SimulationSettings

Volts = Mapping[str, float]

# Two operating points this many volts apart at every pin are the same one.
_SAME_VOLTS = 0.02
# The transient that lets a circuit settle has this many steps. One this much shorter must end
# at the same voltages, or it has not settled.
_SETTLING_STEPS, _SHORTER = 200, 4
# A healthy run in time takes a second or two, and a few thousand points. One that takes this
# share of the time limit, or this many points, has stalled.
TRANSIENT_SHARE, _MOST_POINTS = 1 / 6, 50_000
# A start that hangs leaves the others the rest of the time.
_START_SHARE = 1 / 3
# Raw files are read in order of name, and this one comes first.
_PROBE_FILE = "0rest.raw"
_GUESSES = re.compile(r"^\.nodeset .*\n", re.MULTILINE)


@dataclass(frozen=True)
class _Start:
    """`methods` are ngspice's switches for Newton's method, gmin stepping and source stepping.

    With none of them on, the circuit settles in time instead.
    """

    uses_guess: bool
    methods: tuple[int, int, int]
    options: str = ""

    @property
    def settles(self) -> bool:
        return not any(self.methods)

    def command(self, seconds: float) -> str:
        step, stop = (seconds / _SETTLING_STEPS, seconds) if self.settles else (0, 0)
        return f"optran {' '.join(map(str, self.methods))} {step:.6g} {stop:.6g} 0"


_USUAL = _Start(False, (1, 1, 0))
_STARTS = (
    _Start(True, (1, 0, 0)),
    # Round-off in a model's largest currents can exceed the usual tolerance of 1 pA.
    _Start(True, (1, 0, 0), ".options abstol=1e-9\n"),
    _USUAL,
    _Start(False, (0, 0, 1), f"{USUAL_GMIN}\n"),
    _Start(True, (0, 0, 0)),
    _Start(True, (0, 1, 0), f"{USUAL_GMIN}\n"),
    _Start(False, (0, 0, 0)),
)


@dataclass(frozen=True)
class Rest:
    """What is known of a circuit's operating point."""

    pins: Sequence[str]
    """The nodes that it is judged by."""
    is_sound: Callable[[Volts], bool]
    expected: Volts = field(default_factory=dict)
    """A circuit that settles in time starts here, so that its large capacitors are charged."""
    seconds: float = 0.1
    """How long it may take to settle from there."""
    is_expected: Callable[[list[Plot]], bool] = lambda plots: True
    """A test of the deck's own plots, for a false solution may show at no pin."""
    is_hurried: bool = False
    """Whether to try the usual start only, and take what it gives."""


@dataclass(frozen=True)
class Run:
    """A deck as it was simulated, and its plots."""

    job: Job
    plots: list[Plot]
    volts: Volts = field(default_factory=dict)
    """The operating point."""
    is_sound: bool = True
    """If not, no start did better, and two of them agree: the circuit does rest there."""


@dataclass(eq=False, repr=False)
class _Search:
    """One deck's way through the starts."""

    job: Job
    rest: Rest
    outcome: Run | SimulatorError | None = None
    _unsound: list[Run] = field(default_factory=list)
    _failures: list[SimulatorError] = field(default_factory=list)

    def wants(self, start: _Start) -> bool:
        if self.outcome is not None or not self.job.vendor:
            return self.outcome is None
        if self.rest.is_hurried:
            return start == _USUAL
        return start.settles or not start.uses_guess or bool(_GUESSES.search(self.job.deck))

    def attempt(self, start: _Start) -> Job:
        job, rest = self.job, self.rest
        if not job.vendor:
            return job
        circuit, _, commands = job.deck.partition("\n.control\n")
        circuit += f"\n{start.options}"
        if not start.uses_guess:
            circuit = _GUESSES.sub("", circuit)
        elif start.settles:
            circuit += nodesets(rest.expected)
        probe = [
            start.command(rest.seconds / _SHORTER),
            *("op", "if $sim_status", "quit 1", "end"),
            f"write {_PROBE_FILE} {voltages(rest.pins)}",
            "destroy all",
            *([start.command(rest.seconds)] if start.settles else []),
            *([f"stop after {_MOST_POINTS}"] if self._is_in_time else []),
        ]
        return replace(
            job,
            deck="\n".join([f"{circuit}.control", *probe, commands]),
            expect=("op", *job.expect),
            share=TRANSIENT_SHARE if self._is_in_time else _START_SHARE,
        )

    @property
    def _is_in_time(self) -> bool:
        return "tran" in self.job.expect

    def record(self, start: _Start, job: Job, ran: list[Plot] | SimulatorError) -> None:
        if isinstance(ran, SimulatorError):
            self._failures.append(ran)
            if not job.vendor or (self._is_in_time and isinstance(ran, UnfinishedError)):
                self.outcome = ran
            return
        if not job.vendor:
            self.outcome = Run(job, ran)
            return
        probe, *plots = ran
        volts = {GROUND: 0.0} | _first_row(probe)
        starts = (_first_row(plot) for plot in plots if plot.kind in ("op", "tran"))
        if not all(_are_same(volts, row, self.rest.pins) for row in starts):
            return
        if self.rest.is_sound(volts) and self.rest.is_expected(plots):
            self.outcome = Run(job, plots, volts)
        elif not start.settles or self._unsound:
            self._unsound.append(Run(job, plots, volts, is_sound=False))

    def result(self) -> Run | SimulatorError:
        if self.outcome is not None:
            return self.outcome
        for run in self._unsound:
            agreeing = (_are_same(run.volts, each.volts, self.rest.pins) for each in self._unsound)
            if sum(agreeing) > 1 or self.rest.is_hurried:
                return run
        first = next(iter(self._failures), SimulatorError())
        return first if isinstance(first, UnfinishedError) else no_rest_error(first.said)


def no_rest_error(said: tuple[str, ...] = ()) -> SimulatorError:
    """Return the error for a deck that has no sound start, with ngspice's own lines."""
    message = (
        "ngspice found no steady operating point with these models. Check that the supply "
        "suits them, or use a catalogue op-amp instead."
    )
    return SimulatorError("\n  ".join([message + " It said:" * bool(said), *said]), said)


def run_from_rest(
    jobs: Sequence[tuple[Job, Rest]],
    settings: SimulationSettings,
    meanwhile: Meanwhile | None = None,
) -> list[Run | SimulatorError]:
    """Run a few decks side by side. Those with only our own models run once, as they are."""
    searches = [_Search(job, rest) for job, rest in jobs]
    deadline = time.monotonic() + settings.timeout
    for start in _STARTS:
        if waiting := [search for search in searches if search.wants(start)]:
            attempts = [search.attempt(start) for search in waiting]
            for search, job, ran in zip(
                waiting, attempts, run_each(attempts, settings, meanwhile), strict=True
            ):
                search.record(start, job, ran)
        # Every deck gets this far, so that each has a failure of its own to report.
        if time.monotonic() > deadline and _STARTS.index(start) >= _STARTS.index(_USUAL):
            break
    return [search.result() for search in searches]


def run_one(job: Job, rest: Rest, settings: SimulationSettings) -> Run:
    """Run one deck, and raise its failure."""
    (ran,) = run_from_rest([(job, rest)], settings)
    if isinstance(ran, SimulatorError):
        raise ran
    return ran


def _first_row(plot: Plot) -> dict[str, float]:
    return {name: float(values[0].real) for name, values in plot.vectors.items()}


def _are_same(first: Volts, second: Volts, pins: Sequence[str]) -> bool:
    shared = first.keys() & second.keys() & {*pins}
    return all(abs(first[pin] - second[pin]) < _SAME_VOLTS for pin in shared)
