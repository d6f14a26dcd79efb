"""What runs on the user's executor.

A task simulates in place, and leaves a mark from which the run times it. Two kinds hand the
simulation to a worker process of ours, and time it themselves: one with a time limit on another
host, where the run would see no mark, and one on Dask. A Dask worker is a poor place for a
simulator: only a main thread may set signal handlers, a worker that holds the GIL is taken for
dead, and one that is stuck is sent more tasks.
"""

import contextlib
import contextvars
import functools
import multiprocessing
import multiprocessing.util
import os
import signal
import socket
import sys
import threading
import time
from collections.abc import Iterator
from concurrent.futures import Future
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .._problem.problem import Problem
from .._records.trial import Trial
from .script import Script, pack
from .simulation import CannotRun, Outcome, Simulator, our_own, simulate_elsewhere
from .waiting import Clock, doubt, finishes, grace, overdue
from .workers import Worker, close_lifelines

# Asks a task to give up. A process ignores it by default, so a late one does no harm.
GIVE_UP = getattr(signal, "SIGURG", None)
_IDLE = 60.0  # seconds for which a worker process waits for the run's next trial

_idle: dict[Worker, tuple[str, threading.Timer]] = {}  # with the name of the job that it serves
_in_place: set[str] = set()  # the jobs whose simulators cannot leave the executor's own process
_lock = threading.Lock()


@dataclass(frozen=True)
class Job:
    """What all the tasks of one run share. `host` and `process` are the run's."""

    name: str
    simulate: Simulator
    problem: Problem
    timeout: float | None
    script: Script
    host: str
    process: int


def task(job: Job, trial: Trial, mark: Path | None) -> Outcome | None:
    """The trial's outcome, or None if the task was cancelled."""
    since = time.monotonic()
    with our_own("run a simulation on the executor"):
        outcome = _simulate(job, trial, mark)
    # The run does not hear a signal to another job. If one ends this worker, the executor retries.
    if outcome and outcome.stoppable and not outcome.reason and not _is_in_the_runs_job(job):
        time.sleep(doubt(since))
    return outcome


def _is_in_the_runs_job(job: Job) -> bool:
    if socket.gethostname() != job.host:
        return False
    with contextlib.suppress(OSError):
        return sys.platform == "win32" or os.getsid(job.process) == os.getsid(0)
    return False


def _simulate(job: Job, trial: Trial, mark: Path | None) -> Outcome | None:
    same_host = socket.gethostname() == job.host
    apart = not same_host or os.getpid() != job.process
    if apart and multiprocessing.current_process().daemon:
        multiprocessing.current_process().daemon = False  # a daemon may start no process
    dask = _dask_worker()
    if dask is None and ((same_host and _leave_mark(mark)) or job.timeout is None):
        with _abandonable(mark if apart and job.timeout else None):
            return simulate_elsewhere(job.simulate, job.problem, trial)
    since = time.monotonic()
    if apart and job.name not in _in_place:
        with contextlib.suppress(CannotRun):
            outcome = _in_a_process(job, trial, dask)
            if not (dask and outcome and _needs_dask(outcome)):
                if outcome and outcome.reason:  # if this worker is ending too, Dask will retry
                    time.sleep(grace(since))
                return outcome
        _in_place.add(job.name)
    return _in_a_thread(job, trial, dask)


def _leave_mark(mark: Path | None) -> bool:
    """Tell the run that the simulation begins, and in which process."""
    with contextlib.suppress(OSError):
        return mark is not None and bool(mark.write_text(str(os.getpid())))
    return False


class _GivenUp(SystemExit):
    """Passes through a simulator's `except Exception`."""


@contextlib.contextmanager
def _abandonable(mark: Path | None) -> Iterator[None]:
    """Let the run free this task's slot, by removing its mark and sending `GIVE_UP`."""
    main = threading.current_thread() is threading.main_thread()
    if not (mark and GIVE_UP and main and signal.getsignal(GIVE_UP) is signal.SIG_DFL):
        yield
        return

    def give_up(*_: object) -> None:
        if not mark.exists():
            raise _GivenUp

    signal.signal(GIVE_UP, give_up)
    try:
        yield
    finally:
        signal.signal(GIVE_UP, signal.SIG_DFL)


def _in_a_process(job: Job, trial: Trial, dask: Any) -> Outcome | None:
    worker = _take_worker(job)
    state = dask and dask.state.tasks.get(dask.get_current_task())
    try:
        return worker.simulate(trial, lambda: getattr(state, "state", None) == "cancelled")
    finally:
        timer = threading.Timer(_IDLE, _retire, [worker])
        timer.daemon = True
        with _lock:
            _idle[worker] = job.name, timer
        timer.start()


def _take_worker(job: Job) -> Worker:
    """One that has this job's simulator loaded, or else a new one in place of another job's."""
    with _lock:
        others = list(_idle)
        for worker in others:
            if _idle[worker][0] == job.name:
                _idle.pop(worker)[1].cancel()
                return worker
    for other in others[:1]:
        _retire(other)
    try:
        worker = Worker(pack(job.simulate, job.script), job.problem, job.timeout)
    except Exception as error:
        raise CannotRun from error
    _end_workers_at_exit()
    return worker


def _retire(worker: Worker) -> None:
    with _lock:
        entry = _idle.pop(worker, None)
    if entry:
        entry[1].cancel()
        worker.close()


@functools.cache
def _end_workers_at_exit() -> None:
    """A process of `multiprocessing` would otherwise wait for them as it exits."""

    def end() -> None:
        for worker in list(_idle):
            _retire(worker)
        close_lifelines()

    multiprocessing.util.Finalize(None, end, exitpriority=100)


def _in_a_thread(job: Job, trial: Trial, dask: Any) -> Outcome:
    """An overdue simulation is left behind in its thread, so that the task's slot is free."""
    if job.timeout is None:
        return simulate_elsewhere(job.simulate, job.problem, trial)
    state = sys.modules["distributed.worker"].thread_state if dask else threading.local()
    inherited = dict(vars(state))  # with the context, this is how Dask knows its task
    future: Future[Outcome] = Future()

    def simulate() -> None:
        vars(state).update(inherited)
        try:
            future.set_result(simulate_elsewhere(job.simulate, job.problem, trial))
        except BaseException as error:
            future.set_exception(error)

    clock = Clock()
    threading.Thread(target=contextvars.copy_context().run, args=[simulate], daemon=True).start()
    while not finishes(future):
        if clock.passed(job.timeout):
            return overdue(job.timeout)
    return future.result()


def _dask_worker() -> Any:
    """The Dask worker whose task this is, or None."""
    with contextlib.suppress(KeyError, ValueError):
        return sys.modules["distributed"].get_worker()
    return None


def _needs_dask(outcome: Outcome) -> bool:
    """Whether the simulator failed inside Dask's own code, as `get_worker` does off a worker."""
    folder = sys.modules["distributed"].__path__[0] + os.sep
    return any(folder in note for note in getattr(outcome.error, "__notes__", []))
