"""Timing a simulation, and telling whether its process is still alive."""

import time
from concurrent.futures import Future, wait

from .simulation import Outcome, failure

POLL = 0.05  # seconds between looks at the clock and at the order to stop
_LONGEST_STEP = 0.5  # seconds


class Clock:
    """The time since a simulation began, for a loop that looks every `POLL` seconds.

    A long gap between looks means that the job was suspended, or that another thread held the GIL.
    The simulation most likely stood still too, so such a gap counts for little.
    """

    def __init__(self) -> None:
        self._last, self._spent = time.monotonic(), 0.0

    def passed(self, limit: float | None) -> bool:
        now = time.monotonic()
        self._spent += min(now - self._last, _LONGEST_STEP)
        self._last = now
        return limit is not None and self._spent > limit


def grace(since: float) -> float:
    """Seconds to wait before believing the failure of a simulation that began at `since`.

    A scheduler signals a job's processes one by one, so a solver may die just before the run
    hears. A simulation that cost more can afford a longer wait.
    """
    return min(0.2 + time.monotonic() - since, 2.0)


def doubt(since: float) -> float:
    """Seconds for which a signal to the run puts in doubt the success of such a simulation.

    Some solvers catch the signal, print what they have so far and exit with 0.
    """
    return min(0.5 + time.monotonic() - since, 2.0)


def overdue(limit: float | None) -> Outcome:
    """The outcome of a simulation that passed its time limit."""
    return failure(TimeoutError(f"the simulation passed its time limit of {limit:g} s"))


def finishes(future: Future, seconds: float = POLL) -> bool:
    """Wait for up to `seconds`, and return whether the future is done."""
    return future.done() or bool(wait([future], seconds).done)


def has_ended(pid: int) -> bool:
    import psutil

    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True
    except psutil.AccessDenied:
        return False
