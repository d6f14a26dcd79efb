"""Worker processes of our own. Each can be killed, with all it started, while the rest go on."""

import functools
import logging
import multiprocessing
import os
import subprocess
import sys
import threading
import weakref
from collections.abc import Callable
from concurrent.futures import BrokenExecutor
from queue import SimpleQueue
from typing import Any

from .._problem.problem import Problem
from .._records.trial import Trial
from .script import Script, pack, unpack
from .simulation import CannotRun, Outcome, Simulator, failure, our_own, simulate_elsewhere
from .waiting import Clock, finishes, has_ended, overdue
from .windows_job import WindowsJob, ignore_ctrl_c, join

_log = logging.getLogger(__name__)
_STARTS = 3  # processes that may die in a row before a simulation begins

# Kills the worker's process group when its lifeline closes, however the run ends. It is a
# process, since a thread could do nothing while the simulator holds the GIL.
_WATCHDOG = "exec 3<&0; (trap '' HUP INT TERM USR1 USR2; read -r _ <&3; kill -s KILL 0) &"

_lifelines: weakref.WeakSet[Any] = weakref.WeakSet()  # the run's ends of its workers' pipes
_installed: dict[str, Any] = {}  # in a worker: its packed simulator, and its end of the lifeline


class InProcesses:
    """A pool of `count` worker processes, each of which runs one trial at a time."""

    shares_terminal = False

    def __init__(
        self, count: int, simulate: Simulator, problem: Problem, timeout: float | None
    ) -> None:
        try:
            packed = pack(simulate, Script.current())
        except Exception as error:
            raise ValueError(
                f"The simulator cannot be sent to a worker process ({error}). Open its files and "
                "connections inside the function, or pass executor=ThreadPoolExecutor(n)."
            ) from error
        self._idle: SimpleQueue[Worker] = SimpleQueue()
        for _ in range(count):
            self._idle.put(Worker(packed, problem, timeout))

    def __call__(self, trial: Trial, stop: threading.Event) -> Outcome | None:
        worker = self._idle.get()
        try:
            return worker.simulate(trial, stop.is_set)
        finally:
            self._idle.put(worker)

    def close(self) -> None:
        while not self._idle.empty():
            self._idle.get().close()


class Worker:
    """A process that starts when it is first needed, and again after it hangs or dies.

    A pipe, its lifeline, joins it to the run. When the run's end closes, the process is killed.
    On Windows a job object does that.
    """

    def __init__(self, packed: bytes, problem: Problem, timeout: float | None) -> None:
        self._packed, self._problem, self._timeout = packed, problem, timeout
        self._executor: Any = None
        self._job: WindowsJob | None = None

    def simulate(self, trial: Trial, stopping: Callable[[], bool]) -> Outcome | None:
        """The trial's outcome, or None if the run stops first."""
        for _ in range(_STARTS):
            try:
                with our_own("run a worker process"):
                    outcome = self._attempt(trial, stopping)
                if outcome and outcome.died:
                    _log.warning("A worker died during trial %d, and will be replaced", trial.id)
                return outcome
            except BrokenExecutor as error:  # it died while idle, which is no failed trial
                _log.warning("Replacing a worker that died before trial %d began", trial.id)
                cause = error
        raise CannotRun(f"A worker process ends before it can simulate. {cause}") from cause

    def close(self) -> None:
        executor, self._executor = self._executor, None
        if executor is not None:
            # Closing the lifeline also ends orphaned programs, which are in no process tree.
            with self._lifeline, self._far_end:
                executor.shutdown(kill_workers=True)
        if self._job:
            self._job.close()

    def _attempt(self, trial: Trial, stopping: Callable[[], bool]) -> Outcome | None:
        if stopping():
            return None
        if self._executor is None:
            self._start()
        pid, clock, sound = None, Clock(), False
        try:
            future = self._executor.submit(_simulate, self._problem, trial)
            while True:
                done = finishes(future)
                if (
                    pid is None and self._lifeline.poll()
                ):  # starting up is not the simulation's time
                    pid, clock = self._lifeline.recv(), Clock()
                if done:
                    break
                if stopping():
                    return None
                if pid and clock.passed(self._timeout) and not future.done():
                    _log.warning("Killing worker %d: trial %d is overdue", pid, trial.id)
                    return overdue(self._timeout)
                # loky misses a death while the dead process's children hold its pipes open.
                if pid and has_ended(pid) and not finishes(future, 0.5):
                    return failure(BrokenExecutor("Worker process ended in mid-simulation"), True)
            if pid and isinstance(error := future.exception(), BrokenExecutor):
                return failure(error, died=True)
            outcome, sound = future.result(), True
            return outcome
        finally:
            if not sound:
                self.close()

    def _start(self) -> None:
        from loky import ProcessPoolExecutor

        self._lifeline, self._far_end = multiprocessing.Pipe()
        _lifelines.add(self._lifeline)
        # An initializer, because loky replaces a process whose memory has grown.
        self._job = WindowsJob() if sys.platform == "win32" else None
        arguments = (self._packed, self._far_end, self._job and self._job.name)
        self._executor = ProcessPoolExecutor(1, initializer=_install, initargs=arguments)


def _install(packed: bytes, line: Any, job: str) -> None:
    """Tie the worker to the run, and keep Ctrl-C from it: the run decides when its workers end."""
    _installed.update(packed=packed, line=line)
    if sys.platform == "win32":
        join(job, os.getpid())
        ignore_ctrl_c()
    else:
        os.setsid()
        os.set_inheritable(line.fileno(), False)
        os.set_blocking(line.fileno(), True)
        quiet = subprocess.DEVNULL
        subprocess.run(_WATCHDOG, shell=True, stdin=line.fileno(), stdout=quiet, stderr=quiet)


def _simulate(problem: Problem, trial: Trial) -> Outcome:
    simulate = _simulator()
    _installed["line"].send(os.getpid())
    return simulate_elsewhere(simulate, problem, trial)


@functools.cache
def _simulator() -> Simulator:
    try:
        return unpack(_installed["packed"])
    except (Exception, SystemExit) as error:
        reason = failure(error).reason
        raise CannotRun(f"A worker process cannot load the simulator. {reason}") from error


def close_lifelines() -> None:
    """Close this process's ends of the lifelines. A fork must, or workers could outlive the run."""
    for line in list(_lifelines):
        line.close()


if sys.platform != "win32":
    os.register_at_fork(after_in_child=close_lifelines)
