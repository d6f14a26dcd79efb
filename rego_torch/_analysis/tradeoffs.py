"""The best design at each of several values of one limit or tolerance."""

from collections.abc import Callable, Iterable
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

from .._execution.execution import Execution
from .._execution.simulation import Simulator
from .._problem.checks import as_count
from .._problem.levers import lever_named
from .._problem.settings import as_confidence, as_target
from .._records.result import Result, status_of
from .._records.trial import Trial
from .._study.study import Study, engine_of
from .curve import answers_of, points_of
from .refinement import Refinement


def tradeoff(
    study: Study,
    name: str,
    values: Iterable[float],
    simulate: Simulator | None = None,
    simulations: int = 0,
    *,
    rtol: float | None = None,
    atol: float | None = None,
    confidence: float | None = None,
    workers: int = 1,
    executor: Executor | None = None,
    timeout: float | None = None,
    progress: bool | Callable[[Trial], object] | None = None,
) -> list[Result]:
    """Find the best design at each of several values of one limit or tolerance.

    Each result is judged as `Study.result` would judge it for the changed problem. One that the
    simulations do not support is not feasible, and its warnings say why. The study's own problem
    stays as it is.

    Args:
        study: The study whose simulations are used.
        name: A limit or a tolerance, named as for `prices`.
        values: The limits, or the half-widths.
        simulate: The simulator, if there are to be further `simulations`.
        simulations: How many to add to the study, even past its budget. They go to the points that
            are not yet feasible or verified, and then to those with the largest gap.
        rtol, atol: With either, stop as soon as every point is verified and has a gap of at most
            `atol + rtol * abs(worst objective)`. A verified design that near the best is kept.
        confidence, workers, executor, timeout, progress: As for `optimize`.

    Returns:
        One result for each value, in their order. After Ctrl-C they are marked `interrupted`.

    Raises:
        ValueError: If an argument is wrong. No simulation has then been spent.

    Example:
        >>> import rego_torch as rego
        >>> problem = rego.Problem({"x": (0, 1)}, error=rego.Box({"x": 0.1}), minimize="f")
        >>> study = rego.Study(problem, seed=0)
        >>> for x in 0, 0.2, 0.4, 0.6, 0.8, 1:
        ...     trial = study.add({"x": x}, {"f": (x - 0.5) ** 2})
        >>> [round(r.worst_case["f"].value, 2) for r in tradeoff(study, "x", [0.1, 0.2])]
        [0.01, 0.04]
    """
    engine = engine_of(study)
    lever = lever_named(engine.problem, name)
    numbers, count = lever.checked(values), as_count(simulations, "`simulations`")
    confidence, target = as_confidence(confidence), as_target(rtol, atol)
    if simulate is None and count:
        raise ValueError(f"`simulations` is {count}, and there is no `simulate`. Give both.")
    distinct = list(dict.fromkeys(numbers))
    points = points_of(engine, lever, distinct)
    execution = None
    if simulate is not None:
        execution = Execution(simulate, workers, executor, timeout, progress)
    ending: dict[str, Any] = {}
    if execution is None or not count:
        answers = answers_of(points, confidence, target)
    else:
        ledger = engine.ledger
        # What an interrupted call left unfinished is run first, and counts among the simulations.
        again = [trial for trial in ledger.unfinished if trial.source == "tradeoff"][:count]
        ledger.check_room(count - len(again))
        budget = ledger.n_counted - len(again) + count
        refinement = Refinement(engine, points, budget, confidence, target)
        stopped, interrupted = engine.run(execution, budget, refinement.choose, again)
        ending = {"stopped": stopped, "status": status_of(stopped), "interrupted": interrupted}
        answers = refinement.answers()
    found = {p.value: p.result(answer) for p, answer in zip(points, answers, strict=True)}
    return [replace(found[value], **ending) for value in numbers]
