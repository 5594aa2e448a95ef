"""A warm process that does one job at a time, so that a job can be stopped wherever it is."""

import gc
import queue
import signal
import sys
import threading
import time
import traceback
from collections.abc import Callable
from contextlib import suppress
from types import FrameType
from typing import Any

from opamp_synth.flow.workers import Crash, Worker
from opamp_synth.limits import MAX_JOB_SECONDS, MAX_WAITING_JOBS
from opamp_synth.web.request import Request

News = dict[str, Any]

_POLL_SECONDS = 0.02
# A job that has not heard an interrupt by now is stuck in compiled code, and its process is ended.
_SECONDS_TO_HEAR = 10
_OBJECTS_BETWEEN_COLLECTIONS = 50_000


class _Interrupted(BaseException):
    """Unwinds a job as Ctrl-C would, which ends its ngspice and removes its scratch folder."""


class Lane:
    """Jobs take turns on one worker, which is replaced if it dies."""

    def __init__(self) -> None:
        self._turn = threading.Lock()
        self._places = threading.BoundedSemaphore(MAX_WAITING_JOBS)
        self._start()

    def _start(self) -> None:
        self._news: queue.SimpleQueue[tuple[Worker, Any]] = queue.SimpleQueue()
        self._worker = Worker(self._news)
        self._worker.send((_warm_up, None))

    def close(self) -> None:
        """End the worker."""
        self._worker.stop()
        self._worker.join()

    def run(
        self,
        job: str,
        request: Request,
        report: Callable[[News], None],
        stop: threading.Event,
        seconds: float = MAX_JOB_SECONDS,
    ) -> News:
        """Return a job's answer, reporting its `progress` on the way. Setting `stop` cancels it."""
        if not self._places.acquire(blocking=False):
            return _failure("Too many jobs are waiting. Close other tabs, and try again.")
        try:
            while not stop.is_set():
                if self._turn.acquire(timeout=_POLL_SECONDS):
                    try:
                        self._worker.send((_work, (job, request)))
                        return self._follow(report, stop, seconds)
                    finally:
                        self._turn.release()
            return _failure("Cancelled.")
        finally:
            self._places.release()

    def _follow(
        self, report: Callable[[News], None], stop: threading.Event, seconds: float
    ) -> News:
        deadline = time.monotonic() + seconds
        while not stop.is_set() and time.monotonic() < deadline:
            if (found := self._next(report)) is not None:
                return found
        self._worker.interrupt()
        deadline = time.monotonic() + _SECONDS_TO_HEAR
        while self._next(report) is None:
            if time.monotonic() > deadline:
                self._replace()
                break
        late = f"This took over {seconds:g} s. Ask for less, or use the command line."
        return _failure("Cancelled." if stop.is_set() else late)

    def _next(self, report: Callable[[News], None]) -> News | None:
        """Wait a moment for the worker, and return the job's answer if it has ended."""
        try:
            _, news = self._news.get(timeout=_POLL_SECONDS)
        except queue.Empty:
            return None
        if isinstance(news, Crash):
            self._replace()
            return _failure(f"The job was lost: {news.cause}. Try again.")
        if news is None:
            return None
        if "progress" in news:
            report(news)
            return None
        sys.stderr.write(news.pop("fault", ""))
        return dict(news)

    def _replace(self) -> None:
        self.close()
        self._start()


def _failure(text: str) -> News:
    return {"problem": {"text": [text]}}


# In the worker. The server itself never imports the jobs, nor so Matplotlib.


def _warm_up(_: None) -> None:
    from opamp_synth.web.jobs import answer

    answer("draft", Request("build", {"target": "2"}))
    # What is loaded by now lives to the end, and a collection that walked it would be felt.
    gc.freeze()
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)


def _work(task: tuple[str, Request]) -> News:
    from opamp_synth.web.jobs import answer

    sys.unraisablehook = _listen_again
    with suppress(_Interrupted):
        signal.signal(signal.SIGINT, _unwind)
        found = answer(*task)
        # Compiled code may turn an interrupt into an error of its own, which is no fault.
        if signal.signal(signal.SIGINT, signal.SIG_IGN) is _unwind:
            return found
    return _failure("Cancelled.")


def _listen_again(lost: "sys.UnraisableHookArgs") -> None:
    """An interrupt that lands in a finaliser stops nothing, so wait for it to be repeated."""
    if lost.exc_type is _Interrupted:
        signal.signal(signal.SIGINT, _unwind)
    else:
        sys.__unraisablehook__(lost)


def _unwind(_: int, frame: FrameType | None) -> None:
    # A module that was cut short might never load again. The interrupt is repeated, so wait.
    if any(f.f_code.co_name == "<module>" and f.f_back for f, _ in traceback.walk_stack(frame)):
        return
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    raise _Interrupted
