"""The successes that a signal may have cut short, just before the run heard of it.

They are recorded at once, so that no run waits for them and no kill loses them. If the signal then
comes, they are taken back.
"""

import os
import time

from .signals import Signals
from .waiting import doubt

_ONE_BY_ONE = os.name == "posix"  # Windows cannot signal single processes
_HEARING = 0.1  # seconds that the main thread may need to notice Ctrl-C


class Doubts:
    """Until when each trial is in doubt.

    Args:
        shares_terminal: Whether Ctrl-C reaches the simulations too, and goes unnoticed there.
    """

    def __init__(self, signals: Signals, shares_terminal: bool) -> None:
        self._signals, self._shares_terminal = signals, shares_terminal
        self._times: dict[int, tuple[float, float]] = {}  # when it ended, and when it is trusted

    def add(self, trial: int, since: float) -> None:
        """Note the end of a simulation that began at `since`."""
        now = time.monotonic()
        self._times[trial] = now, now + doubt(since)

    def is_cut_short(self, trial: int) -> bool:
        """Whether the run has heard a signal that may have ended this trial's simulation."""
        if (heard := self._signals.heard_at) is None or trial not in self._times:
            return False
        ended, trusted = self._times[trial]
        if self._signals.is_ctrl_c or not _ONE_BY_ONE:  # all of a terminal's processes hear at once
            return self._shares_terminal and heard < ended + _HEARING
        return heard < trusted

    def seconds_left(self) -> float:
        """How long a run must go on listening."""
        last = max((trusted for _, trusted in self._times.values()), default=0)
        return max(last - time.monotonic(), 0) if _ONE_BY_ONE else 0
