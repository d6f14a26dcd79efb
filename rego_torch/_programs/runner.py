"""The simulator of the command line: a program for each trial, on threads that can be stopped."""

import tempfile
import warnings
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from .._execution.executor import StoppableThreads
from .._execution.simulation import current_trial_id, our_own
from .children import Children
from .failure import SimulationFailed
from .recipe import Recipe
from .simulation import Simulation


@dataclass(eq=False)
class Runner:
    """A simulator that follows a recipe for each trial.

    Use it in a `with` block, and run it on its `executor`. When the run stops, or the block ends,
    so do the programs that still run.

    Attributes:
        scratch: The folder under which each trial gets its own.
        workers: How many programs may run at once.
        timeout: The seconds after which a simulation has failed, or None for no limit.
        on_failure: Called with the id, the error and the folder of each trial that fails.
        warn: Called with each doubt about an output that was read.
    """

    recipe: Recipe
    scratch: Path
    workers: int = 1
    timeout: float | None = None
    on_failure: Callable[[int | None, SimulationFailed, Path], object] | None = None
    warn: Callable[[str], object] = warnings.warn

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            self._kept = None
            if self.recipe.files.copies:  # so that an edit does not reach a run that has begun
                with our_own(f"copy the model's files to {self.scratch}"):
                    self.scratch.mkdir(parents=True, exist_ok=True)
                    kept = tempfile.TemporaryDirectory("", "copy-", self.scratch, True)
                    self._kept = Path(stack.enter_context(kept)).absolute()
                    self.recipe.files.copy_to(self._kept)
            self._children = stack.enter_context(closing(Children()))
            self.executor = StoppableThreads(self.workers)
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self.executor.stopping.set()
        with self._stack:
            self.executor.shutdown(cancel_futures=True)

    def __call__(self, inputs: dict[str, Any]) -> dict[str, Any]:
        """Simulate the current trial of a run, in a folder that is named after its id."""
        number = current_trial_id()
        scratch = self.scratch / f"{number:04}"
        try:
            return self.simulation(scratch, str(number)).run(inputs)
        except SimulationFailed as error:
            if self.on_failure and not self.executor.stopping.is_set():
                self.on_failure(number, error, scratch)
            raise

    def simulation(self, scratch: Path, name: str) -> Simulation:
        """One that is ready to run in the folder `scratch`, as the trial `name`."""
        children, stopping = self._children, self.executor.stopping
        return Simulation(
            self.recipe, scratch, name, children, self.timeout, stopping, self._kept, self.warn
        )
