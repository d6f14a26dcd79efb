"""What the simulations of one run have in common, or those of all the studies in a batch."""

import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack, closing, nullcontext
from typing import Self

from .._execution.executor import OnExecutor
from .._execution.signals import Signals
from .._execution.workers import InProcesses
from .progress import Progress

Pool = InProcesses | OnExecutor


class CalledOff(Exception):
    """Another study of the batch has raised."""


class Crew:
    """The workers and the signals. Each loop enters it: the first to come takes
    the signals and opens the pool, and the last to leave gives them up.

    Attributes:
        is_shared: Whether it serves a batch.
        progress: The bar of that batch, if it has one.
        stop: Once it is set, the simulations in flight are given up.
        is_called_off: Once it is true, no simulation begins.
        meet: Waits for the other studies of its batch. Those with the lowest rank go on first.
        outside: Gives a block in which a simulator finds all as it would with no batch.
    """

    def __init__(
        self,
        workers: int = 1,
        open_pool: Callable[[], Pool | None] = lambda: None,
        *,
        is_shared: bool = False,
        progress: Progress | None = None,
    ) -> None:
        self.progress, self.workers, self.is_shared = progress, workers, is_shared
        self.signals, self.stop = Signals(), threading.Event()
        self.is_called_off = False
        self.n_loops = 0
        self.meet: Callable[[int], None] = lambda _: None
        self.outside: Callable[[], AbstractContextManager[None]] = nullcontext
        self._open_pool, self._held = open_pool, ExitStack()

    def __enter__(self) -> Self:
        if not self.n_loops:
            self.pool = self._open_pool()
            self._held.enter_context(self.signals)
            if self.pool:
                self._held.enter_context(closing(self.pool))
            self.threads = self._held.enter_context(ThreadPoolExecutor(self.workers))
        self.n_loops += 1
        return self

    def __exit__(self, *_: object) -> None:
        self.n_loops -= 1
        if not self.n_loops:
            self._held.close()
