"""A study: ask and tell, or run."""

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

from . import _journal
from ._advisor import Advisor
from ._checks import as_count, as_finite, brief
from ._execution import InProcesses, OnExecutor, Simulator
from ._journal import PathLike
from ._ledger import Ledger
from ._problem import MAX_SIMULATIONS, MAX_WORKERS, Problem
from ._progress import Progress
from ._records import Trial, checked_inputs, checked_outputs, finished, within_reach
from ._result import Result
from ._run import Run
from .strategies import Strategy

_SAME_INPUT = 1e-6  # as a share of each input's range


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
        contents = _journal.read(journal)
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
        if unfinished := self._unfinished():
            return self._keep(replace(unfinished[0], source="ask"))
        self._ledger.check_room(1)
        return self._keep(self._advisor.propose(self._ledger.trials)[0])

    def tell(self, trial: Trial | int, outputs: Mapping[str, Any]) -> Trial:
        """Record a trial's outputs. NaN or infinity in one that matters makes it a failure."""
        return self._keep(finished(self._pending(trial), *checked_outputs(self.problem, outputs)))

    def fail(self, trial: Trial | int, reason: str = "no reason was given") -> Trial:
        """Record that a trial's simulation failed."""
        return self._keep(finished(self._pending(trial), None, str(reason)))

    def add(self, inputs: Mapping[str, float], outputs: Mapping[str, Any]) -> Trial:
        """Record a simulation made elsewhere, at the inputs that the simulator got."""
        return self._keep(self._added(len(self._ledger.trials), inputs, outputs, None))

    def add_from(self, source: "Study | PathLike | Iterable[Trial]") -> int:
        """Add the finished simulations of another study, of its journal, or in a list of trials.

        Either all are added or, after an error, none. Those that this study already holds are
        skipped. Returns how many were added.
        """
        if isinstance(source, str | os.PathLike):
            source = _journal.read(source).trials
        elif isinstance(source, Study):
            source = source.trials

        def identity(trial: Trial) -> tuple:
            done = trial.outputs if trial.status == "done" else None
            values = [done[name] for name in self.problem.outputs] if done else []
            return (*(trial.inputs[name] for name in self.problem.inputs), *values)

        trials = self._ledger.trials
        held = Counter(identity(trial) for trial in trials if trial.status != "pending")
        new: list[Trial] = []
        for old in source:
            if not isinstance(old, Trial):
                raise ValueError(f"`source` holds {brief(old)}. Give trials, a study or a journal.")
            if old.status != "pending":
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
        return self._advisor.result(self._ledger.trials, _checked_confidence(confidence))

    def run(
        self,
        simulate: Simulator,
        budget: int,
        *,
        workers: int = 1,
        executor: Executor | None = None,
        timeout: float | None = None,
        confidence: float | None = None,
        progress: bool | None = None,
    ) -> Result:
        """Simulate until the study holds `budget` simulations. See `optimize`."""
        budget, confidence = self._checked_budget(budget), _checked_confidence(confidence)

        def choose() -> Trial | str:
            trial, stop = self._advisor.propose(self._ledger.trials)
            return stop or replace(trial, source="run")

        stopped, interrupted = self._drive(
            simulate, budget, choose, self._unfinished(), workers, executor, timeout, progress
        )
        result = self.result(confidence=confidence)
        return replace(result, stopped=stopped, interrupted=interrupted)

    def close(self) -> None:
        """Give up the journal. The study can still be read."""
        self._ledger.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _simulate(self, simulate: Simulator, wanted: list[Trial], **options: Any) -> list[Trial]:
        """A finished trial at the inputs of each of `wanted`, from the record where it has one."""
        encode = self._advisor.space.encode
        self._ledger.check_room(max(0, len(wanted) - len(self._ledger.trials)))
        targets = encode([trial.inputs for trial in wanted])

        def matches(trials: list[Trial]) -> list[Trial | None]:
            """For each wanted trial, the first of these at its inputs, up to rounding."""
            usable = within_reach(self.problem, trials)
            same = _same(targets, encode([t.inputs for t in usable]))
            return [usable[int(row.int().argmax())] if row.any() else None for row in same]

        done = [trial for trial in self._ledger.trials if trial.status == "done"]
        found = matches([*done, *self._unfinished(), *wanted])
        unpaid = list({id(t): t for t in found if t and t.status == "pending"}.values())
        fresh = set(map(id, wanted))
        new, again = ([t for t in unpaid if (id(t) in fresh) == flag] for flag in (True, False))
        self._ledger.check_room(len(new))
        budget = len(self._ledger.trials) + len(new)

        def choose() -> Trial:
            return replace(new.pop(0), id=len(self._ledger.trials))

        if self._drive(simulate, budget, choose, again, **options)[1]:
            raise KeyboardInterrupt
        best_first = sorted(self._ledger.trials, key=lambda t: (t.status != "done", -t.id))
        return [trial for trial in matches(best_first) if trial]

    def _drive(
        self,
        simulate: Simulator,
        budget: int,
        choose: Callable[[], Trial | str],
        again: list[Trial],
        workers: int = 1,
        executor: Executor | None = None,
        timeout: float | None = None,
        progress: bool | None = None,
    ) -> tuple[str, bool]:
        """Why the loop stopped, and whether it was interrupted."""
        workers = as_count(workers, "`workers`", least=1)
        pool = _pool(self.problem, simulate, workers, executor, timeout)
        held = len(self._ledger.trials) - len(again)
        with closing(Progress(self.problem.objective, held, budget, progress)) as bar:
            run = Run(self.problem, self._ledger, simulate, pool, workers, bar)
            stopped = run.to(budget, choose, again)
        if run.interrupted == signal.SIGTERM and self._ledger._journal:
            raise SystemExit(128 + signal.SIGTERM)
        return stopped, run.interrupted is not None

    def _use(self, ledger: Ledger) -> None:
        self._ledger = ledger
        ledger.strategy, self._advisor.seed = self._advisor.strategy_name, ledger.seed

    def _keep(self, trial: Trial) -> Trial:
        self._ledger.record([trial])
        return deepcopy(trial)

    def _added(self, number: int, inputs: Any, outputs: Any, reason: str | None) -> Trial:
        trial = Trial(id=number, inputs=checked_inputs(self.problem, inputs), source="added")
        if reason is not None:
            return finished(trial, None, reason)
        return finished(trial, *checked_outputs(self.problem, outputs))

    def _unfinished(self) -> list[Trial]:
        """What an earlier run started and never recorded."""
        return [t for t in self._ledger.trials if t.status == "pending" and t.source != "ask"]

    def _pending(self, trial: Trial | int) -> Trial:
        trials = self._ledger.trials
        number = as_count(trial.id if isinstance(trial, Trial) else trial, "The trial's id")
        own = trials[number] if number < len(trials) else None
        if own is None or (isinstance(trial, Trial) and trial.design != own.design):
            waiting = [t.id for t in trials if t.status == "pending"]
            raise ValueError(
                f"Trial {number} is not one of this study's. Give one that `ask` returned "
                f"(pending now: {brief(waiting)}), or use `add`."
            )
        if own.status != "pending":
            raise ValueError(
                f"Trial {number} was already told, and is {own.status}. Use `add` to record a "
                "repeat."
            )
        return own

    def _checked_budget(self, budget: Any) -> int:
        budget, dim = as_count(budget, "`budget`", least=1), self._advisor.space.dim
        if budget < dim + 2:
            raise ValueError(
                f"A budget of {budget} is too small to fit a model of {dim} inputs. Give at least "
                f"{dim + 2}; about {15 * dim} is a good start."
            )
        if budget > MAX_SIMULATIONS:
            raise ValueError(
                f"A budget of {budget} is past the limit. Give at most {MAX_SIMULATIONS}."
            )
        return budget


def _same(inputs: torch.Tensor, others: torch.Tensor) -> torch.Tensor:
    return torch.cdist(inputs, others, torch.inf) < _SAME_INPUT


def _pool(
    problem: Problem, simulate: Any, workers: int, executor: Any, timeout: Any
) -> InProcesses | OnExecutor | None:
    if not callable(simulate):
        raise ValueError(f"`simulate` is {brief(simulate)}. Give a function of the inputs.")
    if workers > MAX_WORKERS:
        raise ValueError(f"`workers` is {workers}. Give at most {MAX_WORKERS}.")
    if timeout is not None and (timeout := as_finite(timeout, "`timeout`")) <= 0:
        raise ValueError(f"`timeout` is {timeout}. Give a positive number of seconds, or None.")
    if executor is None:
        here = workers == 1 and timeout is None
        return None if here else InProcesses(workers, simulate, problem, timeout)
    if not isinstance(executor, Executor):
        raise ValueError(
            f"`executor` is {brief(executor)}. Give a concurrent.futures.Executor; for Dask that "
            "is client.get_executor(pure=False)."
        )
    return OnExecutor(executor, simulate, problem, timeout)


def _checked_confidence(confidence: Any) -> float | None:
    if confidence is None:
        return None
    checked = as_finite(confidence, "`confidence`")
    if not 0.5 <= checked <= 0.9999:
        raise ValueError(f"`confidence` is {confidence}. Give a probability from 0.5 to 0.9999.")
    return checked
