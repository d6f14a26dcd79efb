"""A study: ask and tell, or run."""

import logging
import os
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Executor
from copy import deepcopy
from dataclasses import replace
from typing import Any, Self

import torch

from .._execution.execution import Execution
from .._execution.simulation import Simulator
from .._problem.checks import as_count, brief
from .._problem.problem import Problem, simulated_outputs
from .._problem.requirements import broken_formulas
from .._problem.schema import describe, differences
from .._problem.settings import as_budget, as_confidence, as_target
from .._problem.values import checked_design, checked_inputs, checked_outputs
from .._records.notice import Notice
from .._records.result import Result, status_of
from .._records.trial import FINISHED, Trial, finished, identity_in, outside, ran_to_its_end
from .._storage.format import Contents, as_simulated, as_stored
from .._storage.journal import PathLike
from .._storage.journal import read as read_journal
from .._storage.ledger import Ledger
from ..strategies import Strategy
from ..strategies._names import from_description
from .advisor import Advisor
from .engine import Engine
from .loop import NextTrial
from .revision import check_revision
from .warnings import about_target

_log = logging.getLogger(__name__)


class Study:
    """The simulations of one problem, and a strategy that chooses the next.

    Call `run` with a simulator, or `ask` for a trial, simulate it yourself and `tell` the outputs.
    A copy or a pickle of a study has no journal, and asks what the original would.

    Args:
        problem: What to optimise. It is kept as an attribute.
        seed: The same seed gives the same trials. None takes the journal's, or draws one.
        strategy: "rego" for the published method, None for the best we have, or an object.
        device: Where tensors live: "cpu", which None means, or "cuda".
        journal: A file that keeps every trial. If it exists, the study resumes from it. No other
            process can write to it until `close`, or the end of a `with` block.
        start: The design in use today. It is simulated first, and results compare with it.
            None keeps the journal's, and {} drops that.

    Raises:
        ValueError: If the limits on the problem's formulas leave no design.
        JournalError: If the journal is damaged, in use, or of another problem or seed.

    Example:
        >>> import rego_torch as rego
        >>> study = Study(rego.Problem({"x": (0, 1)}, error=rego.Ball(0.1), minimize="f"), seed=0)
        >>> for _ in range(8):
        ...     trial = study.ask()
        ...     trial = study.tell(trial, {"f": (trial.inputs["x"] - 0.3) ** 2})
        >>> round(study.result().design["x"], 2)
        0.3
    """

    def __init__(
        self,
        problem: Problem,
        *,
        seed: int | None = None,
        strategy: Strategy | str | None = None,
        device: torch.device | str | None = None,
        journal: PathLike | None = None,
        start: Mapping[str, Any] | None = None,
    ) -> None:
        self.problem = _checked_problem(problem)
        seed = None if seed is None else as_count(seed, "`seed`")
        start = checked_start(self.problem, start)
        advisor = Advisor(self.problem, strategy, device)
        advisor.check_formulas()
        if journal is None:
            ledger = Ledger(self.problem, seed)
        else:
            ledger = Ledger.journalled(journal, self.problem, seed)
        self._engine = Engine(self.problem, advisor, ledger)
        ledger.record_start(start)

    @classmethod
    def load(
        cls,
        journal: PathLike,
        *,
        strategy: Strategy | str | None = None,
        device: torch.device | str | None = None,
    ) -> Self:
        """Read a study from its journal, even while a run is writing to it. It cannot be changed.

        Args:
            journal: The file.
            strategy: The strategy that gives results. None is the one that ran last, with its
                options. A journal cannot keep your own code, so results then ask for it.
            device: As for `Study`.

        Raises:
            JournalError: If the file is missing, empty or damaged.
        """
        return loaded(read_journal(journal), strategy, device, cls)

    @property
    def seed(self) -> int:
        """The seed that was given, drawn, or read from the journal."""
        return self._ledger.seed

    @property
    def trials(self) -> tuple[Trial, ...]:
        """Copies of every trial, in the order of their ids."""
        return tuple(deepcopy(self._ledger.trials))

    def ask(self) -> Trial:
        """Choose the next simulation. It may be called again before a `tell`.

        Returns:
            A pending trial. Simulate its `inputs`.
        """
        if unfinished := self._ledger.unfinished:
            return self._keep(replace(unfinished[0], source="ask"))
        self._ledger.check_room(1)
        trial, state, _ = self._engine.advisor.propose(self._ledger.contents)
        return self._keep(trial, state)

    def tell(self, trial: Trial | int, outputs: Mapping[str, Any]) -> Trial:
        """Record the outputs of a pending trial.

        Args:
            trial: The trial, or its id.
            outputs: By name. NaN or infinity in one that the problem uses makes it a failure.

        Returns:
            The trial as it was recorded.

        Raises:
            ValueError: If the trial is not pending, or an output is missing or not a number.
        """
        return self._keep(finished(self._pending(trial), *checked_outputs(self.problem, outputs)))

    def fail(self, trial: Trial | int, reason: str = "no reason was given") -> Trial:
        """Record that the simulation of a pending `trial`, or id, failed for this `reason`."""
        return self._keep(finished(self._pending(trial), None, str(reason)))

    def add(self, inputs: Mapping[str, Any], outputs: Mapping[str, Any]) -> Trial:
        """Record a simulation that was made elsewhere.

        Args:
            inputs: What the simulator got, with any error included.
            outputs: What it returned.

        Returns:
            The new trial.
        """
        inputs = checked_inputs(self.problem, inputs)
        return self._keep(self._added(len(self._ledger.trials), inputs, outputs, None))

    def discard(
        self, trial: Trial | int | Iterable[Trial | int], reason: str = "no reason was given"
    ) -> None:
        """Take a finished trial, or several, out of the models and out of the budget's count.

        The trial keeps its id and its outputs, and its status becomes "discarded". To correct a
        value, discard its trial and `add` the right one.

        Args:
            trial: A trial or its id, or a list of them.
            reason: Why, for the record.

        Raises:
            ValueError: If one of them is not a finished trial of this study. None is discarded.
        """
        is_list = isinstance(trial, Iterable) and not isinstance(trial, str)
        given: Any = trial if is_list and getattr(trial, "ndim", None) != 0 else [trial]
        trials = [self._own(item) for item in given]
        for own in (own for own in trials if own.status not in FINISHED):
            cure = "Use `fail` for one that will not finish." * (own.status == "pending")
            raise ValueError(f"Trial {own.id} is {own.status}, so nothing was discarded. {cure}")
        if trials:
            ids = sorted({own.id for own in trials})
            self._ledger.record_event("discard", {"ids": ids, "reason": str(reason)})

    def revise(self, problem: Problem) -> list[str]:
        """Go on with a changed problem, in the same journal. Every simulation stays.

        Bounds, limits, errors, noise, formulas, steps and units may change, and any output that
        was recorded may become the objective or get a limit.

        Args:
            problem: The problem as it is now.

        Returns:
            What has changed, in words.

        Raises:
            ValueError: If the old simulations cannot serve it, as when it has a new variable.
                The study is then as it was.
        """
        problem, engine = _checked_problem(problem), self._engine
        if changes := differences(self.problem, problem):
            check_revision(self._ledger.contents, problem)
            advisor = engine.advisor.of(problem)
            advisor.check_formulas()
            self._ledger.record_event("problem", as_stored(describe(problem)))
            self.problem, engine.problem, engine.advisor = problem, problem, advisor
            for trial in self._ledger.unfinished:
                if why := outside(problem, trial.inputs) or broken_formulas(problem, trial.inputs):
                    reason = f"it was not run, as the revised problem rules it out: {why}"
                    self.discard(self.fail(trial, reason), reason)
        return changes

    def add_from(self, source: "Study | PathLike | Iterable[Trial]") -> int:
        """Add the finished simulations of another study, of its journal, or in a list of trials.

        Either all are added or, after an error, none. Those that this study already holds, or has
        discarded, are skipped.

        Returns:
            How many were added.
        """
        needed = simulated_outputs(self.problem)
        if isinstance(source, str | os.PathLike):
            source = as_simulated(read_journal(source), needed)
        elif isinstance(source, Study):
            source = as_simulated(engine_of(source).ledger.contents, needed)

        identity = identity_in(self.problem)
        trials = self._ledger.contents.recorded
        held = Counter(identity(trial) for trial in trials if trial.status != "pending")
        new: list[Trial] = []
        for old in source:
            if not isinstance(old, Trial):
                raise ValueError(f"`source` holds {brief(old)}. Give trials, a study or a journal.")
            if old.status in FINISHED:
                # The output that it lacked may be one that this problem does not use.
                is_whole = ran_to_its_end(old) and set(needed) <= set(old.outputs or {})
                reason = None if is_whole or old.status == "done" else str(old.reason)
                inputs = checked_inputs(self.problem, old.inputs, any_name=True)
                trial = self._added(len(trials) + len(new), inputs, old.outputs, reason)
                held[identity(trial)] -= 1
                if held[identity(trial)] < 0:
                    new.append(trial)
        self._ledger.record(new)
        return len(new)

    def result(self, *, confidence: float | None = None) -> Result:
        """The best design so far. Asking for it does not change later trials.

        Args:
            confidence: The probability that the limits must hold with, for it to be feasible.
        """
        return self._engine.result(self._engine.answer(confidence))

    def run(
        self,
        simulate: Simulator,
        budget: int,
        *,
        rtol: float | None = None,
        atol: float | None = None,
        start: Mapping[str, Any] | None = None,
        workers: int = 1,
        executor: Executor | None = None,
        timeout: float | None = None,
        confidence: float | None = None,
        progress: bool | Callable[[Trial], object] | None = None,
    ) -> Result:
        """Simulate until the study holds `budget` simulations or has converged.

        `simulate`, `budget`, `rtol`, `atol`, `start`, `workers`, `executor`, `timeout`,
        `confidence` and `progress` are as for `optimize`.
        """
        advisor = self._engine.advisor
        budget, confidence = as_budget(budget, advisor.dim), as_confidence(confidence)
        target = as_target(rtol, atol)
        aims = {"target": target, "confidence": confidence}
        execution = Execution(simulate, workers, executor, timeout, progress)
        self._ledger.record_start(checked_start(self.problem, start))

        def choose() -> NextTrial:
            remaining = budget - self._ledger.n_counted
            choice = advisor.propose(self._ledger.contents, remaining=remaining, **aims)
            return choice._replace(trial=replace(choice.trial, source="run"))

        again = self._ledger.unfinished
        held = self._ledger.n_counted - len(again)
        stopped, interrupted = self._engine.run(execution, budget, choose, again)
        if held > budget:
            fact = f"the study already held {held}, and only a budget above that adds any"
            stopped = Notice("budget", fact)
        _log.info("The run stopped: %s.", stopped)
        result = self.result(confidence=confidence)
        ending: dict[str, Any] = {"stopped": stopped, "interrupted": interrupted}
        result = replace(result, status=status_of(stopped), **ending)
        advice = about_target(result, self._ledger.trials, target)
        return replace(result, warnings=(*result.warnings, *advice))

    def close(self) -> None:
        """Give up the journal. The study can still be read."""
        self._ledger.close()

    def __copy__(self) -> Self:
        """Like a deep copy or a pickle, it has no journal and goes its own way."""
        return deepcopy(self)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def _ledger(self) -> Ledger:
        return self._engine.ledger

    def _keep(self, trial: Trial, state: dict[str, Any] | None = None) -> Trial:
        self._ledger.record([trial], state)
        return deepcopy(self._ledger.trials[trial.id])

    def _added(self, number: int, inputs: Any, outputs: Any, reason: str | None) -> Trial:
        trial = Trial(id=number, inputs=inputs, source="added")
        if reason is not None:
            return finished(trial, None, reason)
        return finished(trial, *checked_outputs(self.problem, outputs))

    def _own(self, trial: Trial | int) -> Trial:
        trials = self._ledger.trials
        number = as_count(trial.id if isinstance(trial, Trial) else trial, "The trial's id")
        own = trials[number] if number < len(trials) else None
        if own is None or (isinstance(trial, Trial) and not _is_same(trial, own)):
            waiting = [t.id for t in trials if t.status == "pending"]
            raise ValueError(
                f"Trial {number} is not one of this study's. Give one that `ask` returned "
                f"(pending now: {brief(waiting)}), or use `add`."
            )
        return own

    def _pending(self, trial: Trial | int) -> Trial:
        own = self._own(trial)
        if own.status != "pending":
            raise ValueError(
                f"Trial {own.id} was already told, and is {own.status}. To correct it, `discard` "
                "it and `add` the right values. To record a repeat, `add` that."
            )
        return own


def _checked_problem(problem: Any) -> Problem:
    if not isinstance(problem, Problem):
        raise ValueError(f"`problem` is {brief(problem)}. Give a rego_torch.Problem.")
    return deepcopy(problem)


def checked_start(problem: Problem, start: Any) -> dict[str, Any] | None:
    """A user's argument `start`, in which None and {} each have a meaning."""
    if start is None:
        return None
    is_empty = isinstance(start, Mapping) and not start
    return {} if is_empty else checked_design(problem, start, "start")


def _is_same(trial: Trial, own: Trial) -> bool:
    """An added trial has no design, so its inputs tell it from another study's."""
    return trial.design == own.design and bool(own.design or trial.inputs == own.inputs)


def loaded(contents: Contents, strategy: Any, device: Any, kind: type[Study] = Study) -> Any:
    """A study of these records that cannot be changed. The arguments are as for `Study.load`."""
    assert contents.problem is not None
    lost: list[str] = []
    if strategy is None:
        strategy, lost = from_description(contents.strategy, contents.options)
    problem = deepcopy(contents.problem)
    advisor = Advisor(problem, strategy, device)
    engine = Engine(problem, advisor, Ledger.frozen(contents, advisor.description))
    if lost:
        fact = (
            f"This study was run with the {' and the '.join(lost)}, which a journal cannot "
            "keep. This answer comes from built-in parts, and may differ."
        )
        cure = "Give `Study.load` the same `strategy`."
        engine.warnings.append(Notice("own-strategy", fact, cure))
    return study_of(engine, kind)


def resumed(ledger: Ledger, problem: Problem, strategy: Any, device: Any) -> Study:
    """The study of an open ledger, revised if that holds another problem."""
    held = _checked_problem(ledger.contents.problem)
    study = study_of(Engine(held, Advisor(held, strategy, device), ledger))
    study.revise(problem)
    return study


def study_of(engine: Engine, kind: type[Study] = Study) -> Any:
    """A study around working parts that are already checked."""
    study = object.__new__(kind)
    study.problem, study._engine = engine.problem, engine
    return study


def engine_of(study: Any) -> Engine:
    """The working parts behind a user's argument `study`."""
    if not isinstance(study, Study):
        raise ValueError(
            f"`study` is {brief(study)}. Give a rego_torch.Study: use `Study(problem).run` in "
            "place of `optimize`, or `Study.load` on its journal."
        )
    return study._engine  # noqa: SLF001 - the one way in, which keeps it off the public class
