"""One call of the simulator, and what came of it."""

import contextlib
import os
import pickle
import signal
import sys
import threading
import time
import traceback
from collections.abc import Callable, Iterator, Mapping
from contextvars import ContextVar
from dataclasses import dataclass, replace
from typing import Any, NoReturn

import cloudpickle

from .._problem.problem import Problem
from .._problem.values import checked_outputs
from .._records.notice import Notice
from .._records.trial import Trial

Simulator = Callable[[dict[str, Any]], Mapping[str, Any]]

_LONGEST_REASON = 4000
_QUICK = 1.0  # seconds: a longer simulation may have waited for a solver that was already running
_TRIAL: ContextVar[int | None] = ContextVar("trial", default=None)


def current_trial_id() -> int | None:
    """Return the id of the trial that is being simulated, or None outside a run's simulator.

    Call it inside a simulator to give each trial's files a name of their own.

    Example:
        >>> def simulate(inputs):
        ...     deck = f"trial-{current_trial_id()}.inp"
        >>> print(current_trial_id())
        None
    """
    return _TRIAL.get()


@dataclass(frozen=True)
class Outcome:
    """What came of a simulation."""

    outputs: dict[str, Any] | None = None
    reason: str | None = None
    error: BaseException | None = None
    malformed: bool = False  # the outputs are not those that the problem names
    died: bool = False  # its process ended
    stoppable: bool = False  # a signal that we did not see may have cut it short


class CannotRun(RuntimeError):
    """The place where simulations run is at fault, so the trial has not failed."""


class SystemFault(OSError):
    """The system refused us something that a simulation needs, so the trial has not failed."""


@contextlib.contextmanager
def our_own(action: str) -> Iterator[None]:
    """For work that is ours and not the simulator's: what the system refuses is a SystemFault."""
    try:
        yield
    except SystemFault:
        raise
    except (OSError, MemoryError, RuntimeError) as error:
        if isinstance(error, RuntimeError) and type(error) is not RuntimeError:
            raise  # a thread that cannot start raises the plain one
        raise SystemFault(
            f"Cannot {action}: {str(error) or 'there is too little memory'}. That is no failure of "
            "the simulation, and costs no budget. Mend it, and run again."
        ) from error


def simulate_here(simulate: Simulator, problem: Problem, trial: Trial) -> Outcome:
    """Call the simulator in this thread. What it raises becomes a failed outcome."""
    token, process = _TRIAL.set(trial.id), os.getpid()
    since, children = time.monotonic(), _ended_children()
    try:
        returned = simulate(dict(trial.inputs))
    except BaseException as error:
        if os.getpid() != process:
            _end_fork(error)
        if isinstance(error, SystemFault) or not isinstance(error, Exception | SystemExit):
            raise
        return failure(error)
    finally:
        _TRIAL.reset(token)
    if os.getpid() != process:
        _end_fork(SystemExit())
    used_programs = children is None or children != _ended_children()
    stoppable = used_programs or time.monotonic() - since > _QUICK
    try:
        return Outcome(*checked_outputs(problem, returned), stoppable=stoppable)
    except ValueError as error:
        return Outcome(reason=str(error), error=error, malformed=True)


def simulate_elsewhere(simulate: Simulator, problem: Problem, trial: Trial) -> Outcome:
    """As `simulate_here`, in a worker: any error is made safe to pickle, with its traceback."""
    outcome = simulate_here(simulate, problem, trial)
    is_main = threading.current_thread() is threading.main_thread()
    if is_main and callable(signal.getsignal(signal.SIGTERM)):  # the simulator itself catches it
        outcome = replace(outcome, stoppable=True)
    if (error := outcome.error) is None or outcome.malformed:
        return outcome
    frames = "".join(traceback.format_tb(error.__traceback__))
    try:
        pickle.loads(cloudpickle.dumps(error))
    except Exception:
        error = RuntimeError(outcome.reason)
    error.add_note(Notice("traceback", frames))
    return replace(outcome, error=error)


def failure(error: BaseException, died: bool = False) -> Outcome:
    """The outcome of a simulation that ended with this error."""
    reason = f"{type(error).__name__}: {error}".strip()
    if len(reason) > _LONGEST_REASON:
        reason = f"{reason[:200]} ... {reason[200 - _LONGEST_REASON :]}"
    return Outcome(reason=reason, error=error, died=died)


def _ended_children() -> object:
    """Changes whenever a child of this process ends, however it was started. None if unknown."""
    if sys.platform == "win32":
        return None
    import resource

    return resource.getrusage(resource.RUSAGE_CHILDREN)


def _end_fork(error: BaseException) -> NoReturn:
    """A process that the simulator forked ends as a script would, and never joins the run."""
    code = error.code if isinstance(error, SystemExit) else 1
    with contextlib.suppress(Exception):
        if not isinstance(error, SystemExit):
            traceback.print_exception(error)
        elif not isinstance(code, int | None):
            print(code, file=sys.stderr)
        sys.stdout.flush()
        sys.stderr.flush()
    os._exit((code or 0) if isinstance(code, int | None) else 1)
