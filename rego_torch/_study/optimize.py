"""The whole job in one call."""

from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from typing import Any

import torch

from .._execution.simulation import Simulator
from .._problem.problem import Problem
from .._records.result import Result
from .._records.trial import Trial
from .._storage.journal import PathLike
from ..strategies import Strategy
from .study import Study, engine_of


def optimize(
    problem: Problem,
    simulate: Simulator,
    budget: int,
    *,
    rtol: float | None = None,
    atol: float | None = None,
    start: Mapping[str, Any] | None = None,
    seed: int | None = None,
    strategy: Strategy | str | None = None,
    device: torch.device | str | None = None,
    journal: PathLike | None = None,
    workers: int = 1,
    executor: Executor | None = None,
    timeout: float | None = None,
    confidence: float | None = None,
    progress: bool | Callable[[Trial], object] | None = None,
) -> Result:
    """Find the design that is best and feasible in the worst case.

    Args:
        problem: What to optimise. `seed`, `strategy`, `device` and `journal` are as for `Study`.
        simulate: Maps inputs by name to outputs by name. It gets the design plus an error, so it
            sees values beyond the design's bounds. If it raises, that trial has failed.
        budget: Stop when the study holds this many simulations, counting failed, added and earlier
            ones, and those that `ask` has handed out. The last few verify the design.
        rtol, atol: With either, stop as soon as the design is feasible and verified, and its gap
            is at most `atol + rtol * abs(worst objective)`.
        start: The design in use today. It is simulated first, and the result compares with it.
        workers: How many simulations to keep in flight, in processes of our own or on `executor`.
        executor: Any `concurrent.futures.Executor`, which is left running.
        timeout: Seconds after which a simulation has failed. It makes even one worker a process.
        confidence: The probability that the limits must hold with, for the result to be feasible.
            The default strategy takes 0.99, and "rego" the paper's own rule.
        progress: Whether to show a progress bar; None shows it on a terminal. Or a function, which
            is called with each finished `Trial`.

    Returns:
        The best design. Ctrl-C returns the result so far, marked `interrupted`, and so does
        SIGTERM if there is no journal.

    Raises:
        ValueError: If an argument is wrong. No simulation has then been spent.
        SystemExit: On SIGTERM, if there is a journal.
        Exception: The simulator's own, if its first ten calls fail. Any exception that ends a
            run has the study as its attribute `study`.

    Example:
        >>> import rego_torch as rego
        >>> problem = rego.Problem(
        ...     {"wall": (1, 5)},
        ...     error=rego.Box({"wall": 0.1}),
        ...     minimize="mass",
        ...     constraints={"stress": (None, 50)},
        ... )
        >>> def simulate(x):
        ...     return {"mass": 3 * x["wall"], "stress": 100 / x["wall"]}
        >>> result = optimize(problem, simulate, budget=12, seed=0)
        >>> result.feasible, round(result.design["wall"], 2)
        (True, 2.1)
    """
    with Study(
        problem, seed=seed, strategy=strategy, device=device, journal=journal, start=start
    ) as study:
        try:
            return study.run(
                simulate,
                budget,
                rtol=rtol,
                atol=atol,
                workers=workers,
                executor=executor,
                timeout=timeout,
                confidence=confidence,
                progress=progress,
            )
        except BaseException as error:
            if engine_of(study).ledger.trials:
                vars(error)["study"] = study
            raise
