"""Three places to run one simulation: here, in a process of ours, or on the user's executor."""

import contextlib
import functools
import os
import pickle
import signal
import threading
import time
import traceback
from collections.abc import Callable, Collection, Mapping
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future, wait
from contextvars import ContextVar
from dataclasses import dataclass, replace
from queue import SimpleQueue
from typing import Any

import cloudpickle

from ._checks import brief
from ._problem import Problem
from ._records import Trial
from ._settings import as_timeout, as_workers
from ._values import checked_outputs

Simulator = Callable[[dict[str, float]], Mapping[str, Any]]

_POLL = 0.05  # seconds between looks at the clock and at the order to stop
_LONGEST_REASON = 4000
_TRIAL: ContextVar[int | None] = ContextVar("trial", default=None)
_installed: list[bytes] = []  # in a worker process, its pickled simulator


def current_trial_id() -> int | None:
    """Inside a simulator that a run has called, the trial's id: a name for its files."""
    return _TRIAL.get()


@dataclass(frozen=True)
class Outcome:
    """What came of a simulation. `malformed` outputs are not those that the problem names."""

    outputs: dict[str, Any] | None = None
    reason: str | None = None
    error: BaseException | None = None
    malformed: bool = False


class Execution:
    """A simulator and how to run it, checked. The arguments are those of `optimize`."""

    def __init__(
        self, simulate: Any, workers: Any, executor: Any, timeout: Any, progress: bool | None
    ) -> None:
        if not callable(simulate):
            raise ValueError(f"`simulate` is {brief(simulate)}. Give a function of the inputs.")
        if not isinstance(executor, Executor | None):
            raise ValueError(
                f"`executor` is {brief(executor)}. Give a concurrent.futures.Executor; for Dask "
                "that is client.get_executor(pure=False)."
            )
        self.simulate: Simulator = simulate
        self.workers, self.progress = as_workers(workers), progress
        self._executor, self._timeout = executor, as_timeout(timeout)

    def pool(self, problem: Problem) -> "InProcesses | OnExecutor | None":
        """Where the simulations run. None is the caller's own thread."""
        if self._executor is not None:
            return OnExecutor(self._executor, self.simulate, problem, self._timeout)
        if self.workers == 1 and self._timeout is None:
            return None
        return InProcesses(self.workers, self.simulate, problem, self._timeout)


def simulate_here(simulate: Simulator, problem: Problem, trial: Trial) -> Outcome:
    token = _TRIAL.set(trial.id)
    try:
        returned = simulate(dict(trial.inputs))
    except (Exception, SystemExit) as error:
        return _failure(error)
    finally:
        _TRIAL.reset(token)
    try:
        return Outcome(*checked_outputs(problem, returned))
    except ValueError as error:
        return Outcome(reason=str(error), error=error, malformed=True)


class OnExecutor:
    """The user's executor. It cannot be made to stop a task, so an overdue one is abandoned."""

    def __init__(
        self, executor: Executor, simulate: Simulator, problem: Problem, timeout: float | None
    ) -> None:
        self._executor, self._task, self._timeout = executor, (simulate, problem), timeout
        self._awaited: set[Future] = set()

    def __call__(self, trial: Trial, stop: threading.Event) -> Outcome | None:
        future = self._executor.submit(_simulate_elsewhere, *self._task, trial)
        self._awaited.add(future)
        try:
            return _await(future, self._timeout, stop, self._awaited)
        finally:
            self._awaited.discard(future)
            future.cancel()

    def close(self) -> None:
        """The executor is the user's to shut down."""


class InProcesses:
    """Worker processes with an executor each, so that one can be killed and the rest go on."""

    def __init__(
        self, count: int, simulate: Simulator, problem: Problem, timeout: float | None
    ) -> None:
        try:
            self._pickled = cloudpickle.dumps(simulate)
        except Exception as error:
            raise ValueError(
                f"The simulator cannot be sent to a worker process ({error}). Open its files and "
                "connections inside the function, or pass executor=ThreadPoolExecutor(n)."
            ) from error
        self._problem, self._timeout = problem, timeout
        self._idle: SimpleQueue[Any] = SimpleQueue()
        for _ in range(count):
            self._idle.put(None)  # a worker starts when it is first needed

    def __call__(self, trial: Trial, stop: threading.Event) -> Outcome | None:
        worker, outcome, ready = self._idle.get(), None, None
        try:
            # Starting up and importing are not the simulation's time.
            if worker is not None:
                with contextlib.suppress(BrokenExecutor):
                    ready = _await(worker.submit(_get_ready), None, stop)
                if ready is None or ready.reason:  # it died while idle, which is no failed trial
                    worker.shutdown(kill_workers=True)
                    worker = None
            if worker is None and not stop.is_set():
                worker = self._new_worker()
                ready = _await(worker.submit(_get_ready), None, stop)
            if ready is None or ready.reason:
                return ready
            future = worker.submit(_simulate_installed, self._problem, trial)
            outcome = _await(future, self._timeout, stop)
            return outcome
        finally:
            # Only a worker that has just succeeded, or raised, is known to be sound and idle.
            lost = outcome is None or isinstance(outcome.error, TimeoutError | BrokenExecutor)
            if lost and worker is not None:
                worker.shutdown(kill_workers=True)
            if lost and ready and ready.outputs and os.name == "posix":
                # Programs whose parent is dead are in no process tree, but still in the group.
                with contextlib.suppress(OSError):
                    os.killpg(ready.outputs["group"], signal.SIGKILL)
            self._idle.put(None if lost else worker)

    def _new_worker(self) -> Executor:
        from loky import ProcessPoolExecutor

        # An initializer, because loky replaces a process whose memory has grown.
        return ProcessPoolExecutor(1, initializer=_install, initargs=(self._pickled, os.getpid()))

    def close(self) -> None:
        while not self._idle.empty():
            if worker := self._idle.get():
                worker.shutdown(kill_workers=True)


def _await(
    future: Future, timeout: float | None, stop: threading.Event, others: Collection[Future] = ()
) -> Outcome | None:
    """The task's outcome, or None if the run stops first.

    Where the executor tells which tasks run, time spent queueing behind `others` is not counted.
    """
    since, started = time.monotonic(), False
    while not (future.done() or wait([future], _POLL).done):
        if stop.is_set():
            return None
        if not started:
            started = future.running()
            if started or any(other.running() for other in list(others)):
                since = time.monotonic()
        if timeout is not None and time.monotonic() - since > timeout and not future.done():
            reason = f"the simulation passed its time limit of {timeout:g} s"
            queued = "" if started else ", counting any time in the executor's queue"
            return _failure(TimeoutError(reason + queued))
    try:
        return future.result()
    except CancelledError:
        raise RuntimeError("The executor cancelled a simulation. Resume to run it again.") from None
    except Exception as error:
        return _failure(error)


def _failure(error: BaseException) -> Outcome:
    reason = f"{type(error).__name__}: {error}".strip()
    if len(reason) > _LONGEST_REASON:
        reason = f"{reason[:200]} ... {reason[200 - _LONGEST_REASON :]}"
    return Outcome(reason=reason, error=error)


def _simulate_elsewhere(simulate: Simulator, problem: Problem, trial: Trial) -> Outcome:
    """Returns only what is sure to survive the way back."""
    outcome = simulate_here(simulate, problem, trial)
    if outcome.error is not None and not outcome.malformed:
        outcome.error.add_note("".join(traceback.format_tb(outcome.error.__traceback__)))
        try:
            pickle.loads(cloudpickle.dumps(outcome.error))
        except Exception:
            return replace(outcome, error=RuntimeError(outcome.reason))
    return outcome


def _simulate_installed(problem: Problem, trial: Trial) -> Outcome:
    return _simulate_elsewhere(_simulator(), problem, trial)


def _get_ready() -> Outcome:
    _simulator()
    return Outcome({"group": os.getpid()})


@functools.cache
def _simulator() -> Simulator:
    return pickle.loads(_installed[0])


def _install(pickled: bytes, parent: int) -> None:
    if os.name == "posix":
        # Out of reach of the terminal's Ctrl-C: the run decides when its workers end.
        os.setsid()
        threading.Thread(target=_end_with, args=(parent,), daemon=True).start()
    _installed.append(pickled)


def _end_with(parent: int) -> None:
    """A run that is killed cannot end its workers, and nobody would record their results."""
    while os.getppid() == parent:
        time.sleep(0.2)
    os.killpg(0, signal.SIGKILL)
