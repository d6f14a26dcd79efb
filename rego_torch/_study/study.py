"""A study: ask and tell, or run."""

import math
import os
import signal
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Executor
from contextlib import closing
from copy import deepcopy
from dataclasses import replace
from typing import Any, Self

import torch

from .._execution.execution import Execution
from .._execution.simulation import Simulator
from .._problem.checks import as_count, brief
from .._problem.problem import Problem
from .._problem.settings import as_budget, as_confidence
from .._problem.values import checked_inputs, checked_outputs
from .._records.result import Result
from .._records.trial import FINISHED, Trial, finished
from .._storage.journal import PathLike
from .._storage.journal import read as read_journal
from .._storage.ledger import Ledger
from ..strategies import Strategy
from .advisor import Advisor
from .answer import Answer
from .loop import Run
from .progress import Progress


class Study:
    """The simulations of one problem, and a strategy that chooses the next.

    Args:
        problem: What to optimise.
        seed: The same seed gives the same trials. None takes the journal's, or draws one.
        strategy: "rego" for the published method, None for the best we have, or an object.
        device: Where tensors live: "cpu", which None means, or "cuda".
        journal: A file that keeps every trial. If it exists, the study resumes from it. No other
            process can write to it until `close`, or the end of a `with` block.
    """

    def __init__(
        self,
        problem: Problem,
        *,
        seed: int | None = None,
        strategy: Strategy | str | None = None,
        device: torch.device | str | None = None,
        journal: PathLike | None = None,
    ) -> None:
        if not isinstance(problem, Problem):
            raise ValueError(f"`problem` is {brief(problem)}. Give a rego_torch.Problem.")
        self.problem = deepcopy(problem)
        seed = None if seed is None else as_count(seed, "`seed`")
        self._advisor = Advisor(self.problem, strategy, device)
        self._use(Ledger(seed) if journal is None else Ledger.journalled(journal, problem, seed))

    @classmethod
    def load(
        cls,
        journal: PathLike,
        *,
        strategy: Strategy | str | None = None,
        device: torch.device | str | None = None,
    ) -> Self:
        """A journal's study as it stands, for reading only. A run may be writing to it.

        Without a `strategy`, results come from the named one that ran last, or else the default.
        """
        contents = read_journal(journal)
        assert contents.problem is not None
        study = cls(contents.problem, strategy=strategy or contents.strategy, device=device)
        study._use(Ledger.frozen(contents))
        return study

    @property
    def seed(self) -> int:
        return self._ledger.seed

    @property
    def trials(self) -> tuple[Trial, ...]:
        """Copies of every trial, in the order of their ids."""
        return tuple(deepcopy(self._ledger.trials))

    def ask(self) -> Trial:
        """The next simulation to run. It may be called again before a `tell`."""
        if unfinished := self._ledger.unfinished:
            return self._keep(replace(unfinished[0], source="ask"))
        self._ledger.check_room(1)
        return self._keep(self._advisor.propose(self._ledger.contents)[0])

    def tell(self, trial: Trial | int, outputs: Mapping[str, Any]) -> Trial:
        """Record a trial's outputs. NaN or infinity in one that matters makes it a failure."""
        return self._keep(finished(self._pending(trial), *checked_outputs(self.problem, outputs)))

    def fail(self, trial: Trial | int, reason: str = "no reason was given") -> Trial:
        """Record that a trial's simulation failed."""
        return self._keep(finished(self._pending(trial), None, str(reason)))

    def add(self, inputs: Mapping[str, float], outputs: Mapping[str, Any]) -> Trial:
        """Record a simulation made elsewhere, at the inputs that the simulator got."""
        return self._keep(self._added(len(self._ledger.trials), inputs, outputs, None))

    def discard(
        self, trial: Trial | int | Iterable[Trial | int], reason: str = "no reason was given"
    ) -> None:
        """Take a finished trial, or several, out of the models and out of the budget's count.

        The trial keeps its id and its outputs, and its status becomes "discarded". To correct a
        value, discard its trial and `add` the right one.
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

    def add_from(self, source: "Study | PathLike | Iterable[Trial]") -> int:
        """Add the finished simulations of another study, of its journal, or in a list of trials.

        Either all are added or, after an error, none. Those that this study already holds, or has
        discarded, are skipped. Returns how many were added.
        """
        if isinstance(source, str | os.PathLike):
            source = read_journal(source).trials
        elif isinstance(source, Study):
            source = source.trials

        def identity(trial: Trial) -> tuple:
            values = [(trial.outputs or {}).get(name, math.nan) for name in self.problem.outputs]
            values = values if all(map(math.isfinite, values)) else []  # a failure has none
            return (*(trial.inputs[name] for name in self.problem.inputs), *values)

        trials = self._ledger.trials
        held = Counter(identity(trial) for trial in trials if trial.status != "pending")
        new: list[Trial] = []
        for old in source:
            if not isinstance(old, Trial):
                raise ValueError(f"`source` holds {brief(old)}. Give trials, a study or a journal.")
            if old.status in FINISHED:
                reason = str(old.reason) if old.status == "failed" else None
                trial = self._added(len(trials) + len(new), old.inputs, old.outputs, reason)
                held[identity(trial)] -= 1
                if held[identity(trial)] < 0:
                    new.append(trial)
        self._ledger.record(new)
        return len(new)

    def result(self, *, confidence: float | None = None) -> Result:
        """The best design so far. Asking for it does not change later trials.

        It is called feasible only if its limits hold with a probability of `confidence`.
        """
        return self._answer(confidence).result(self._ledger.trials)

    def run(
        self,
        simulate: Simulator,
        budget: int,
        *,
        workers: int = 1,
        executor: Executor | None = None,
        timeout: float | None = None,
        confidence: float | None = None,
        progress: bool | Callable[[Trial], object] | None = None,
    ) -> Result:
        """Simulate until the study holds `budget` simulations. See `optimize`."""
        budget, confidence = as_budget(budget, self._advisor.dim), as_confidence(confidence)
        execution = Execution(simulate, workers, executor, timeout, progress)

        def choose() -> Trial | str:
            trial, stop = self._advisor.propose(self._ledger.contents)
            return stop or replace(trial, source="run")

        again = self._ledger.unfinished
        held = self._ledger.n_counted - len(again)
        stopped, interrupted = self._spend(execution, budget, choose, again)
        if held > budget:
            stopped = f"the study already held {held}, and only a budget above that adds any"
        result = self.result(confidence=confidence)
        return replace(result, stopped=stopped, interrupted=interrupted)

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

    def _answer(self, confidence: float | None, design: dict[str, float] | None = None) -> Answer:
        return self._advisor.recommend(self._ledger.contents, as_confidence(confidence), design)

    def _spend(
        self,
        execution: Execution,
        budget: int,
        choose: Callable[[], Trial | str],
        again: list[Trial],
    ) -> tuple[str, bool]:
        """Run the loop, as `Run.to` says. Returns why it stopped, and if it was interrupted."""
        held = self._ledger.n_counted - len(again)
        with closing(Progress(self.problem.objective, held, budget, execution.progress)) as bar:
            run = Run(self.problem, self._ledger, execution, bar)
            stopped = run.to(budget, choose, again)
        if run.interrupted == signal.SIGTERM and self._ledger._journal:
            raise SystemExit(128 + signal.SIGTERM)
        return stopped, run.interrupted is not None

    def _use(self, ledger: Ledger) -> None:
        self._ledger = ledger
        ledger.strategy = self._advisor.strategy_name

    def _keep(self, trial: Trial) -> Trial:
        self._ledger.record([trial])
        return deepcopy(trial)

    def _added(self, number: int, inputs: Any, outputs: Any, reason: str | None) -> Trial:
        trial = Trial(id=number, inputs=checked_inputs(self.problem, inputs), source="added")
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


def _is_same(trial: Trial, own: Trial) -> bool:
    """An added trial has no design, so its inputs tell it from another study's."""
    return trial.design == own.design and bool(own.design or trial.inputs == own.inputs)


def as_study(value: Any) -> Study:
    if not isinstance(value, Study):
        raise ValueError(
            f"`study` is {brief(value)}. Give a rego_torch.Study: use `Study(problem).run` in "
            "place of `optimize`, or `Study.load` on its journal."
        )
    return value
