"""Run the ngspice program on decks, and accept only whole results."""

import os
import re
import shutil
import signal
import subprocess
import tempfile
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from itertools import pairwise
from pathlib import Path

from opamp_synth.errors import SimulatorError
from opamp_synth.messages import flag
from opamp_synth.records import dataclass
from opamp_synth.spice.rawfile import Plot, read_plots
from opamp_synth.spice.series import in_series, prefix
from opamp_synth.spice.settings import SimulationSettings

INSTALL_ADVICE = (
    "Install it with `sudo apt install ngspice` (Debian, Ubuntu) or `brew install ngspice` "
    "(macOS), or from ngspice.sourceforge.io (Windows), and put it on the PATH."
)
VENDOR_FLAGS = ("-D", "ngbehavior=ltpsa")

Meanwhile = Callable[[], object]
"""A moment's work to do while ngspice runs. It is called for each set of decks."""

_DECK, _LOG = "deck.cir", "ngspice.log"
# The end of the log, which is where a failure shows; a runaway deck can write gigabytes.
_LOG_BYTES = 200_000
# How much of the log an error quotes: enough for the cause, yet it fits on a screen.
_TROUBLE_LINES, _LAST_LINES, _LINE_LENGTH = 8, 5, 200
# Popen.wait with a time limit naps for up to 50 ms, which is longer than most runs.
_POLL_SECONDS = 0.001
# Brief decks that take this much of the time limit have hung, and the rest is for finding which.
_SERIES_PORTION = 1 / 4
_TROUBLE = (
    r"(?i)error|fatal|abort|singular|too small|fail|unknown|undefined|no such|fault|can't|cannot"
)
# The line after this is the one of the deck that is at fault.
_QUOTES = r"(?i)error on line.*:$"
# ngspice writes what it has, and exits with 0, when it gives up part of the way through.
_GAVE_UP = ("simulation(s) aborted", "simulation interrupted", "timestep too small")


@dataclass(frozen=True)
class Job:
    """A deck, and the kinds of plot that it must give, in order (see `Plot.kind`).

    A deck with a `.control` block writes its plots to files named `*.raw`; any other just
    lists its analyses. `vendor` turns on the PSpice and LTspice syntax that vendor models use.
    It may take `share` of the time limit.
    """

    deck: str
    expect: tuple[str, ...]
    vendor: bool = False
    share: float = 1.0
    is_brief: bool = False
    """Whether it is over at once, and may share a process. Its `.control` block ends in `quit`."""


class UnfinishedError(SimulatorError):
    """An analysis ran out of time, or ngspice gave it up."""


def find_ngspice(settings: SimulationSettings) -> str | None:
    """Return the program to run, or None where the built-in solver is to be used."""
    if settings.simulator == "builtin":
        return None
    # On Windows plain `ngspice` opens a window; the console program has its own name.
    program = shutil.which("ngspice_con") or shutil.which("ngspice")
    if program is None and settings.simulator == "ngspice":
        raise SimulatorError(f"ngspice was asked for, and was not found. {INSTALL_ADVICE}")
    return str(Path(program).absolute()) if program else None


def run(job: Job, settings: SimulationSettings) -> list[Plot]:
    """Run one deck, and return its plots."""
    return run_all([job], settings)[0]


def run_all(jobs: Sequence[Job], settings: SimulationSettings) -> list[list[Plot]]:
    """Run a few decks side by side, and raise the first failure."""
    found = []
    for outcome in run_each(jobs, settings):
        if isinstance(outcome, SimulatorError):
            raise outcome
        found.append(outcome)
    return found


def run_each(
    jobs: Sequence[Job], settings: SimulationSettings, meanwhile: Meanwhile | None = None
) -> list[list[Plot] | SimulatorError]:
    """Run a few decks side by side, within one time limit, and return each one's plots or failure.

    It raises only if ngspice cannot be run at all. No process outlives the call.
    """
    program = find_ngspice(settings)
    if program is None:
        raise SimulatorError(f"This needs ngspice, which is not in use. {INSTALL_ADVICE}")
    brief = [job for job in jobs if job.is_brief]
    if len(brief) < 2:
        return _side_by_side(program, [[job] for job in jobs], settings, meanwhile)
    if len(brief) == len(jobs):
        return _in_one_process(program, jobs, settings, meanwhile)
    shared: list[list[Plot] | SimulatorError] = []

    def run_brief() -> None:
        shared.extend(_in_one_process(program, brief, settings, meanwhile))

    lone = _side_by_side(program, [[job] for job in jobs if not job.is_brief], settings, run_brief)
    return [(shared if job.is_brief else lone).pop(0) for job in jobs]


def _in_one_process(
    program: str, jobs: Sequence[Job], settings: SimulationSettings, meanwhile: Meanwhile | None
) -> list[list[Plot] | SimulatorError]:
    """Run the decks in series. After a failure or a hang, run each alone in the time left."""
    began = time.monotonic()
    found = _side_by_side(program, [jobs], settings, meanwhile, _SERIES_PORTION)
    if not any(isinstance(outcome, SimulatorError) for outcome in found):
        return found
    # Only a run of its own shows which deck is at fault, and keeps the others' results.
    spent = min((time.monotonic() - began) / settings.timeout, _SERIES_PORTION)
    return _side_by_side(program, [[job] for job in jobs], settings, None, 1 - spent)


def _side_by_side(
    program: str,
    groups: Sequence[Sequence[Job]],
    settings: SimulationSettings,
    meanwhile: Meanwhile | None,
    portion: float = 1.0,
) -> list[list[Plot] | SimulatorError]:
    """Give each group of decks a process and `portion` of its time. Return each deck's outcome."""
    began, limits = time.monotonic(), [group[0].share * settings.timeout for group in groups]
    try:
        with ExitStack() as stack:
            scratch = tempfile.TemporaryDirectory(prefix="opamp-synth-", ignore_cleanup_errors=True)
            root = Path(stack.enter_context(scratch))
            folders = [root / str(number) for number in range(len(groups))]
            # Ctrl-C must not strike between a process's start and the promise to stop it.
            with _interrupts_held():
                runs = [*map(partial(_start, program, stack=stack), groups, folders)]
            # Time that ran out during the start counts, whichever process happened to end first.
            spent = time.monotonic() - began
            if meanwhile:
                meanwhile()
            codes = (
                None if spent > portion * limit else _exit_code(process, began + portion * limit)
                for process, limit in zip(runs, limits, strict=True)
            )
            return [
                outcome
                for ran in zip(groups, folders, codes, limits, strict=True)
                for outcome in _outcomes(*ran)
            ]
    except OSError as problem:
        raise SimulatorError(
            f"ngspice could not be run: {problem}. Check the program and the free disk space, "
            f"or use {flag('simulator')} builtin."
        ) from None


@contextmanager
def _interrupts_held() -> Iterator[None]:
    """Put off Python's signal handlers, which run only in the main thread, to the block's end."""
    caught: list[int] = []
    is_main = threading.current_thread() is threading.main_thread()
    held = [n for n in (signal.SIGINT, signal.SIGTERM) if is_main and callable(signal.getsignal(n))]
    handlers = [signal.signal(number, lambda n, _: caught.append(n)) for number in held]
    try:
        yield
    finally:
        for number, handler in zip(held, handlers, strict=True):
            signal.signal(number, handler)
        for arrived in caught:
            signal.raise_signal(arrived)


def _start(
    program: str, group: Sequence[Job], folder: Path, stack: ExitStack
) -> subprocess.Popen[bytes]:
    job, decks = group[0], [job.deck for job in group]
    folder.mkdir()
    for name, deck in (in_series(decks, _DECK) if decks[1:] else {_DECK: job.deck}).items():
        (folder / name).write_text(deck, encoding="utf-8", errors="replace")
    command = [program, "-b", "-n", *(VENDOR_FLAGS if job.vendor else ())]
    if not re.search(r"^\.control", job.deck, re.IGNORECASE | re.MULTILINE):
        command += ["-r", "results.raw"]
    with (folder / _LOG).open("wb") as log:
        process = subprocess.Popen(
            [*command, _DECK],
            cwd=folder,
            stdin=subprocess.DEVNULL,
            stdout=log,
            stderr=log,
            env={**os.environ, "LC_ALL": "C"},
        )
        stack.callback(_stop, process)
    return process


def _stop(process: subprocess.Popen[bytes]) -> None:
    process.kill()
    process.wait()


def _exit_code(process: subprocess.Popen[bytes], deadline: float) -> int | None:
    """Wait for the process, and return None if it is still running at the deadline."""
    while process.poll() is None and time.monotonic() <= deadline:
        time.sleep(_POLL_SECONDS)
    return process.returncode


def _outcomes(
    group: Sequence[Job], folder: Path, code: int | None, limit: float
) -> list[list[Plot] | SimulatorError]:
    """Return each deck's plots. What goes wrong with their process fails them all."""
    log = _log(folder)
    fail, lowered = partial(_failure, job=group[0], log=log), log.lower()
    if code is None:
        failure = fail(f"did not finish in {limit:.3g} s", kind=UnfinishedError, is_late=True)
    elif code:
        failure = fail(f"stopped with exit code {code}")
    elif any(words in lowered for words in _GAVE_UP):
        failure = fail("gave up before the end of an analysis", kind=UnfinishedError)
    else:
        written = sorted(path for path in folder.iterdir() if path.suffix == ".raw")
        starts = map(prefix, range(len(group))) if group[1:] else [""]
        return [
            _plots(job, [path for path in written if path.name.startswith(start)], log)
            for job, start in zip(group, starts, strict=True)
        ]
    return [failure] * len(group)


def _plots(job: Job, files: Sequence[Path], log: str) -> list[Plot] | SimulatorError:
    try:
        plots = [plot for path in files for plot in read_plots(path.read_bytes())]
    except ValueError as problem:
        return _failure(f"failed: {problem}", job, log)
    if tuple(plot.kind for plot in plots) != job.expect:
        return _failure("did not give the results that were asked for", job, log)
    return plots


def _log(folder: Path) -> str:
    with (folder / _LOG).open("rb") as log:
        log.seek(max(0, log.seek(0, os.SEEK_END) - _LOG_BYTES))
        return log.read(_LOG_BYTES).decode("utf-8", errors="replace")


def _failure(
    what: str,
    job: Job,
    log: str,
    kind: type[SimulatorError] = SimulatorError,
    is_late: bool = False,
) -> SimulatorError:
    cut = (line[:_LINE_LENGTH] for line in log.splitlines())
    cleaned = ("".join(filter(str.isprintable, line)).strip() for line in cut)
    lines = list(dict.fromkeys(filter(None, cleaned)))
    pairs = pairwise(["", *lines])
    troubles = [
        line for before, line in pairs if re.search(_TROUBLE, line) or re.search(_QUOTES, before)
    ]
    said = troubles[:_TROUBLE_LINES] or lines[-_LAST_LINES:]
    # The built-in solver cannot stand in for a model file, nor for every netlist.
    if job.vendor:
        remedy, other = "Check the models", "use a catalogue op-amp instead"
    else:
        remedy, other = "Check the installation", f"use {flag('simulator')} builtin"
    remedy = f"Raise {flag('timeout')}" if is_late else remedy
    message = f"ngspice {what}. {remedy}, or {other}."
    return kind("\n  ".join([f"{message} It said:", *said]) if said else message, (*said,))
