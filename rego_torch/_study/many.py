"""One study for each of many seeds, run as a batch."""

import logging
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import torch

from .._batching import in_step, meet, outside
from .._execution.execution import Execution
from .._execution.simulation import Simulator
from .._problem.checks import as_count, brief
from .._problem.problem import Problem
from .._problem.settings import as_budget, as_confidence, as_target
from .._programs.program import Program, files_of
from .._records.notice import Notice
from .._records.result import Result
from .._records.trial import Trial
from .._space.space import Space
from .._storage.journal import PathLike, as_folder
from .._storage.ledger import Ledger
from ..strategies import Strategy
from .advisor import Advisor
from .crew import Crew
from .engine import Engine
from .progress import Progress
from .study import Study, checked_start, engine_of, study_of
from .waves import in_waves, widest_wave

R = TypeVar("R")

_log = logging.getLogger(__name__)
_HOPELESS = 3  # if so many studies have all raised, no further wave begins


def optimize_many(
    problem: Problem,
    simulate: Simulator,
    budget: int,
    *,
    seeds: Iterable[int],
    rtol: float | None = None,
    atol: float | None = None,
    start: Mapping[str, Any] | None = None,
    strategy: Strategy | str | None = None,
    device: torch.device | str | None = None,
    journals: PathLike | None = None,
    workers: int = 1,
    executor: Executor | None = None,
    timeout: float | None = None,
    confidence: float | None = None,
    progress: bool | Callable[[Trial], object] | None = None,
) -> list[Result]:
    """Run `optimize` for each seed, with the studies' tensors stacked into one batch.

    A batch that would not fit in memory runs in waves. `budget` is that of each study. `problem`,
    `simulate`, `rtol`, `atol`, `start`, `strategy`, `device`, `executor`, `timeout` and
    `confidence` are as for `optimize`.

    Args:
        seeds: One for each study, such as `range(100)`.
        journals: A folder, in which each study keeps `seed-<seed>.jsonl`. The batch resumes from
            it, also with more seeds or a larger budget.
        workers: How many simulations the whole batch keeps in flight. A study has one at most.
            In a simulator, `current_trial_id()` is 100,000 times the seed plus the trial's id.
        progress: One bar for the whole batch, or a function that gets every study's trials.

    Returns:
        One result for each seed, in their order. After Ctrl-C, they are the results so far.
        If a seed's first ten simulations fail, it stops there, and its result says so in
        `stopped` and `warnings`.

    Raises:
        ValueError: If an argument is wrong. No simulation has then been spent.
        JournalError: Likewise, if a journal is damaged, in use, or of another problem.
        SystemExit: On SIGTERM, if there are journals.
        Exception: The simulator's, if it works for no seed. Any other that a study raises, once
            the rest have finished, or at once if it comes from `progress`. It has that study as
            its attribute `study`, and all that have begun as `studies`.

    Example:
        >>> import rego_torch as rego
        >>> problem = rego.Problem({"x": (0, 1)}, error=rego.Ball(0.1), minimize="f")
        >>> results = optimize_many(problem, lambda v: {"f": (v["x"] - 0.3) ** 2}, 8, seeds=[0, 1])
        >>> [round(result.design["x"], 2) for result in results]
        [0.3, 0.3]
    """
    seeds = _checked_seeds(seeds)
    model = engine_of(Study(problem, seed=0, strategy=strategy, device=device))
    problem, advisor = model.problem, model.advisor
    budget, start = as_budget(budget, advisor.dim), checked_start(problem, start)
    as_target(rtol, atol)
    as_confidence(confidence)
    execution = Execution(simulate, workers, executor, timeout, progress)
    folder = None if journals is None else as_folder(journals)
    held = sum(min(_n_held(problem, folder, seed, simulate), budget) for seed in seeds)
    show = False if callable(progress) else progress
    studies: list[Study] = []
    results: list[Any] = []
    errors: dict[Study, Exception] = {}

    def report(trial: Trial) -> None:
        assert callable(progress)
        try:
            with crew.outside():
                progress(trial)
        except Exception:  # this is how a caller stops the batch
            crew.is_called_off = True
            raise

    def run(study: Study) -> Result | None:
        own = callable(progress) and report
        try:
            return study.run(
                simulate, budget, rtol=rtol, atol=atol, confidence=confidence, progress=own
            )
        except Exception as error:
            if crew.is_called_off:
                raise
            errors[study] = error
            _log.warning("The study with the seed %d stopped: %r", study.seed, error)
        return _given_up(study, errors[study], confidence) if _never_worked(errors[study]) else None

    with closing(Progress(problem.objective, held, budget * len(seeds), show)) as bar:
        crew = Crew(
            execution.workers, partial(execution.pool, problem), is_shared=True, progress=bar
        )
        try:
            for wave in in_waves(seeds, widest_wave(advisor.space, budget, folder is not None)):
                with ExitStack() as opened:
                    for seed in wave:
                        studies.append(opened.enter_context(_study(advisor, problem, folder, seed)))
                        engine_of(studies[-1]).ledger.record_start(start)
                    results += run_as_batch(studies[len(results) :], run, crew)
                if len(errors) == len(studies) >= min(_HOPELESS, len(seeds)):
                    raise _blamed(studies[0], errors[studies[0]])
            for study in (study for study, error in errors.items() if not _never_worked(error)):
                raise _blamed(study, errors[study])
        except BaseException as error:
            vars(error)["studies"] = studies
            raise
    return results


def run_as_batch(
    studies: Sequence[Study], task: Callable[[Study], R], crew: Crew | None = None
) -> list[R]:
    """Call `task` on each study, in step. They have one problem, strategy and device.

    If a task raises, the others record the simulations that they have in flight, and stop.
    """
    shared = crew or Crew(is_shared=True)
    shared.meet, shared.outside = meet, outside()
    engines = [engine_of(study) for study in studies]
    space, strategy = engines[0].advisor.space, engines[0].advisor.strategy
    errors: list[BaseException] = []

    def guarded(study: Study) -> Any:
        try:
            return task(study)
        except (Exception, KeyboardInterrupt, SystemExit) as error:
            if not errors and isinstance(error, Exception):
                _blamed(study, error)
            errors.append(error)
            shared.is_called_off = True
        if not shared.n_loops:
            raise errors[0]
        return None

    for engine in engines:
        # Calls are stacked only if they hold the very same space and strategy.
        engine.advisor.space, engine.advisor.strategy, engine.crew = space, strategy, shared
    try:
        results = in_step([partial(guarded, study) for study in studies], space.device)
    finally:
        for engine in engines:
            engine.crew = None
            engine.advisor = engine.advisor.of(engine.problem)  # frees its models
    if errors:
        raise errors[0]
    return results


def _blamed(study: Study, error: Exception) -> Exception:
    error.add_note(f"It was raised by the study with the seed {study.seed}.")
    vars(error)["study"] = study
    return error


def _never_worked(error: Exception) -> bool:
    """Whether the loop raised it because the first simulations of its run all failed."""
    return any(
        getattr(note, "code", None) == "bug-cure" for note in getattr(error, "__notes__", ())
    )


def _given_up(study: Study, error: Exception, confidence: float | None) -> Result:
    result, stopped = study.result(confidence=confidence), "the first simulations all failed"
    fact = f"The study with the seed {study.seed} stopped, because {stopped}: {error!r}."
    warning = Notice("seed-failed", fact, "Mend the simulator, or leave this seed out.")
    return replace(result, stopped=stopped, warnings=(warning, *result.warnings))


def _study(advisor: Advisor, problem: Problem, folder: Path | None, seed: int) -> Study:
    if folder is None:
        ledger = Ledger(problem, seed)
    else:
        ledger = Ledger.journalled(_journal(folder, seed), problem, seed)
    return study_of(Engine(problem, advisor.of(problem), ledger))


def _journal(folder: Path, seed: int) -> Path:
    return folder / f"seed-{seed}.jsonl"


def _n_held(problem: Problem, folder: Path | None, seed: int, simulate: Simulator) -> int:
    """The simulations in a seed's journal. It raises what opening it in a later wave would."""
    if folder is None or not _journal(folder, seed).exists():
        return 0
    with closing(Ledger.journalled(_journal(folder, seed), problem, seed)) as ledger:
        if isinstance(simulate, Program):
            ledger.record_files(*files_of(simulate))
        return ledger.n_counted - len(ledger.unfinished)


def _checked_seeds(seeds: Any) -> list[int]:
    is_list = isinstance(seeds, Iterable) and not isinstance(seeds, str | bytes)
    given = list(seeds) if is_list and getattr(seeds, "ndim", None) != 0 else []
    if not given:
        raise ValueError(f"`seeds` is {brief(seeds)}. Give one for each study, as in range(100).")
    checked = [as_count(seed, "A seed in `seeds`") for seed in given]
    if twice := [seed for seed, count in Counter(checked).items() if count > 1]:
        raise ValueError(f"`seeds` repeats {brief(twice)}. Give each study a seed of its own.")
    return checked


def side_by_side(tasks: Sequence[Callable[[], R]], space: Space) -> list[R]:
    """What each task returns. Their calls to the solvers run as one."""
    return in_step(tasks, space.device)
