"""The checked settings for running a simulator, and the choice of where it runs."""

from concurrent.futures import Executor, ProcessPoolExecutor
from typing import Any

import numpy as np

from .._problem.checks import brief
from .._problem.problem import Problem
from .._problem.settings import as_timeout, as_workers
from .executor import OnExecutor
from .simulation import Simulator
from .workers import InProcesses


class Execution:
    """A simulator and how to run it, checked. The arguments are those of `optimize`."""

    def __init__(
        self, simulate: Any, workers: Any, executor: Any, timeout: Any, progress: Any
    ) -> None:
        if not callable(simulate):
            raise ValueError(f"`simulate` is {brief(simulate)}. Give a function of the inputs.")
        if not isinstance(executor, Executor | None):
            raise ValueError(
                f"`executor` is {brief(executor)}. Give a concurrent.futures.Executor; for Dask "
                "that is client.get_executor(pure=False)."
            )
        is_switch = isinstance(progress, int | np.integer | np.bool_) and progress in (0, 1)
        if not (progress is None or is_switch or callable(progress)):
            raise ValueError(
                f"`progress` is {brief(progress)}. Give True, False, None, or a function that "
                "takes each finished trial."
            )
        self.simulate: Simulator = simulate
        self.workers, self.progress = as_workers(workers), progress
        self._executor, self._timeout = executor, as_timeout(timeout)
        if isinstance(executor, ProcessPoolExecutor):
            # A forking pool makes all its processes at its first task. That must come before the
            # models start CUDA, which a forked process could then not use.
            executor.submit(int)

    def pool(self, problem: Problem) -> InProcesses | OnExecutor | None:
        """What runs the simulations: the user's executor, our workers, or None for this thread."""
        if self._executor is not None:
            return OnExecutor(self._executor, self.simulate, problem, self._timeout)
        if self.workers == 1 and self._timeout is None:
            return None
        return InProcesses(self.workers, self.simulate, problem, self._timeout)
