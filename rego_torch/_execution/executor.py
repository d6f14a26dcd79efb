"""Submitting trials to the user's executor, and watching them. `task.py` is what runs there."""

import contextlib
import logging
import os
import socket
import tempfile
import threading
import time
import uuid
from concurrent.futures import (
    BrokenExecutor,
    Executor,
    Future,
    ProcessPoolExecutor,
    ThreadPoolExecutor,
)
from pathlib import Path
from weakref import WeakKeyDictionary

from .._problem.problem import Problem
from .._records.trial import Trial
from .script import Script
from .simulation import CannotRun, Outcome, Simulator, SystemFault, failure, our_own
from .task import GIVE_UP, Job, task
from .waiting import Clock, finishes, has_ended, overdue

_log = logging.getLogger(__name__)
_ATTEMPTS = 3  # at a trial whose process dies, where the executor lives on
_NO_DEATHS = OSError, MemoryError, ImportError  # an executor that raises these is itself at fault
_LEAST_PATIENCE = 5.0  # seconds to wait for an overdue task to give its slot back
_ALL_SLOTS_HUNG = (
    "Simulations that never ended hold every slot of the executor. Resume with a new one, or "
    "without `executor`, so that a simulation that hangs can be killed."
)

# Overdue tasks can outlast their run, and hold up the next on the same executor.
_abandoned: WeakKeyDictionary[Executor, list[Future]] = WeakKeyDictionary()


class StoppableThreads(ThreadPoolExecutor):
    """A thread pool whose tasks watch `stopping`. A run that stops sets it, and waits for them."""

    def __init__(self, count: int) -> None:
        super().__init__(count)
        self.stopping = threading.Event()


class OnExecutor:
    """Runs each trial as a task on the user's executor.

    A task writes its process id to a file, its mark, when the simulation begins. The time limit
    counts from then, so time in the executor's queue is never counted.
    """

    def __init__(
        self, executor: Executor, simulate: Simulator, problem: Problem, timeout: float | None
    ) -> None:
        self._executor, self._timeout = executor, timeout
        here = Script.current(), socket.gethostname(), os.getpid()
        self._job = Job(uuid.uuid4().hex, simulate, problem, timeout, *here)
        is_loky = "loky" in type(executor).__module__
        self._is_process_pool = is_loky or isinstance(executor, ProcessPoolExecutor)
        self.shares_terminal = not isinstance(executor, StoppableThreads)
        self._marks: tempfile.TemporaryDirectory[str] | None = None
        if timeout is not None or self._is_process_pool:
            self._marks = tempfile.TemporaryDirectory(prefix="rego-", ignore_cleanup_errors=True)
        self._abandoned: list[Future] = []
        with contextlib.suppress(TypeError):  # an executor need not be hashable
            self._abandoned = _abandoned.setdefault(executor, [])
        self._running: set[Future] = set()

    def __call__(self, trial: Trial, stop: threading.Event) -> Outcome | None:
        """The trial's outcome, or None if the run stops first."""
        deaths = 0
        while not stop.is_set():
            outcome = self._attempt(trial, stop)
            if outcome is None:
                continue
            deaths += 1
            # A cluster takes workers away at any time, so one death says little about the trial.
            if deaths == _ATTEMPTS and outcome.died and isinstance(outcome.error, _NO_DEATHS):
                raise SystemFault(
                    f"The executor cannot run a simulation. {outcome.reason}. Mend it, and resume."
                ) from outcome.error
            if not outcome.died or deaths == _ATTEMPTS:
                return outcome
            _log.warning("Submitting trial %d again, as its process died", trial.id)
        return None

    def close(self) -> None:
        """The executor is the user's to shut down."""
        if isinstance(self._executor, StoppableThreads):
            self._executor.stopping.clear()
        if self._marks:
            self._marks.cleanup()

    def _attempt(self, trial: Trial, stop: threading.Event) -> Outcome | None:
        mark = Path(self._marks.name, uuid.uuid4().hex) if self._marks else None
        try:
            with our_own("hand a simulation to the executor"):
                future = self._executor.submit(task, self._job, trial, mark)
        except BrokenExecutor as error:
            raise _broken(error) from None
        culprit: Future[bool] = Future()
        if future.done():  # too late to tell
            culprit.set_result(False)
        else:
            future.add_done_callback(lambda _: culprit.set_result(_broke_the_pool(future, mark)))
        try:
            pid, clock = None, Clock()
            while not finishes(future):
                if stop.is_set():
                    if not isinstance(self._executor, StoppableThreads):
                        return None
                    self._executor.stopping.set()
                elif pid is None:
                    pid = _marked_process(mark)
                    if pid or not self._all_slots_hung():
                        clock = Clock()
                    elif clock.passed(max(self._timeout or 0, _LEAST_PATIENCE)):
                        raise CannotRun(_ALL_SLOTS_HUNG)
                    if pid:
                        self._running.add(future)
                elif clock.passed(self._timeout) and not future.done():
                    _log.warning("Abandoning overdue trial %d in process %d", trial.id, pid)
                    self._abandon(future, pid, mark)
                    return overdue(self._timeout)
                # A pool misses a death while the dead process's children hold its pipes open.
                elif self._is_process_pool and has_ended(pid) and not finishes(future, 1.0):
                    self._abandoned.append(future)
                    return failure(BrokenExecutor("its process ended in mid-simulation"))
            return self._outcome(future, mark, culprit)
        finally:
            self._running.discard(future)
            future.cancel()

    def _outcome(self, future: Future, mark: Path | None, culprit: Future[bool]) -> Outcome | None:
        if future.cancelled():
            raise CannotRun("The executor cancelled a simulation. Resume to run it again.")
        error = future.exception()
        if isinstance(error, SystemFault) or not isinstance(error, Exception):
            return future.result()
        if isinstance(error, BrokenExecutor):
            if culprit.result():
                return failure(error)
            raise _broken(error)
        if isinstance(self._executor, ProcessPoolExecutor) and _marked_process(mark) is None:
            error.add_note("The executor could not start a simulation. The trial is pending.")
            raise error
        return failure(error, died=True)

    def _abandon(self, future: Future, pid: int, mark: Path | None) -> None:
        self._abandoned.append(future)
        if mark and GIVE_UP and pid != os.getpid():
            with contextlib.suppress(OSError):
                mark.unlink()
                os.kill(pid, GIVE_UP)

    def _all_slots_hung(self) -> bool:
        """Whether overdue tasks hold all the slots. An executor need not say how many it has."""
        held = sum(not future.done() for future in list(self._abandoned))
        return held >= getattr(self._executor, "_max_workers", 1) and not self._running


def _marked_process(mark: Path | None) -> int | None:
    """The process in which the simulation has begun, if it has."""
    with contextlib.suppress(OSError, ValueError):
        return int(mark.read_text()) if mark else None
    return None


def _broke_the_pool(future: Future, mark: Path | None) -> bool:
    """Whether this task's process is the dead one.

    A pool fails all its tasks, which calls this, and only then ends the processes that are left.
    """
    if future.cancelled() or not isinstance(future.exception(), BrokenExecutor):
        return False
    pid, deadline = _marked_process(mark), time.monotonic() + 0.5
    while pid and time.monotonic() < deadline:  # a process closes its pipes just before it ends
        if has_ended(pid):
            return True
        time.sleep(0.01)
    return False


def _broken(error: BrokenExecutor) -> BrokenExecutor:
    note = "The executor is broken. Resume with a new one to run the trials that are pending."
    if note not in getattr(error, "__notes__", []):  # all its tasks share one error
        error.add_note(note)
    return error
