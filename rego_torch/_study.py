"""Ask and tell, and the one loop."""

import secrets
from collections.abc import Callable, Mapping
from contextlib import closing
from copy import deepcopy
from dataclasses import replace
from typing import Any

import torch

from ._advisor import Advisor
from ._checks import as_count, as_finite, brief
from ._problem import MAX_SIMULATIONS, Problem
from ._progress import Progress
from ._records import Trial, checked_inputs, checked_outputs
from ._result import Result
from .strategies import Strategy

Simulator = Callable[[dict[str, float]], Mapping[str, Any]]


class Study:
    """The simulations of one problem, and a strategy that chooses the next.

    Args:
        problem: What to optimise.
        seed: The same seed gives the same trials. None draws one, kept in `study.seed`.
        strategy: "rego" for the published method, None for the best we have, or an object.
        device: Where tensors live: "cpu", which None means, or "cuda".
    """

    def __init__(
        self,
        problem: Problem,
        *,
        seed: int | None = None,
        strategy: Strategy | str | None = None,
        device: torch.device | str | None = None,
    ) -> None:
        if not isinstance(problem, Problem):
            raise ValueError(f"`problem` is {brief(problem)}. Give a rego_torch.Problem.")
        self.problem = deepcopy(problem)
        self.seed = secrets.randbits(32) if seed is None else as_count(seed, "`seed`")
        self._advisor = Advisor(self.problem, strategy, device, self.seed)
        self._trials: list[Trial] = []

    @property
    def trials(self) -> tuple[Trial, ...]:
        """Copies of every trial, in the order of their ids."""
        return tuple(deepcopy(self._trials))

    def ask(self) -> Trial:
        """The next simulation to run. It may be called again before a `tell`."""
        self._make_room()
        return self._keep(self._advisor.propose(self._trials)[0])

    def tell(self, trial: Trial | int, outputs: Mapping[str, Any]) -> Trial:
        """Record a trial's outputs. NaN or infinity in one that matters makes it a failure."""
        return self._keep(self._finished(self._pending(trial), outputs))

    def fail(self, trial: Trial | int, reason: str = "no reason was given") -> Trial:
        """Record that a trial's simulation failed."""
        return self._keep(replace(self._pending(trial), status="failed", reason=str(reason)))

    def add(self, inputs: Mapping[str, float], outputs: Mapping[str, Any]) -> Trial:
        """Record a simulation made elsewhere, at the inputs that the simulator got."""
        self._make_room()
        trial = Trial(id=len(self._trials), inputs=checked_inputs(self.problem, inputs))
        return self._keep(self._finished(trial, outputs))

    def result(self, *, confidence: float | None = None) -> Result:
        """The best design so far. Asking for it does not change later trials.

        It is called feasible only if its limits hold with a probability of `confidence`.
        """
        return self._advisor.result(self._trials, _checked_confidence(confidence), None)

    def run(
        self,
        simulate: Simulator,
        budget: int,
        *,
        confidence: float | None = None,
        progress: bool | None = None,
    ) -> Result:
        """Simulate until the study holds `budget` simulations. See `optimize`."""
        budget, confidence = self._checked_budget(budget), _checked_confidence(confidence)
        if not callable(simulate):
            raise ValueError(f"`simulate` is {brief(simulate)}. Give a function of the inputs.")
        stopped = None
        with closing(Progress(self.problem.objective, len(self._trials), budget, progress)) as bar:
            while len(self._trials) < budget:
                trial, stopped = self._advisor.propose(self._trials)
                if stopped:
                    break
                self._keep(trial)
                self.tell(trial, simulate(dict(trial.inputs)))
                bar.advance(trial.incumbent)
        return self._advisor.result(self._trials, confidence, stopped or "the budget is spent")

    def _keep(self, trial: Trial) -> Trial:
        self._trials[trial.id : trial.id + 1] = [trial]
        return deepcopy(trial)

    def _finished(self, trial: Trial, outputs: Any) -> Trial:
        outputs, reason = checked_outputs(self.problem, outputs)
        return replace(trial, status="failed" if reason else "done", outputs=outputs, reason=reason)

    def _pending(self, trial: Trial | int) -> Trial:
        number = as_count(trial.id if isinstance(trial, Trial) else trial, "The trial's id")
        own = self._trials[number] if number < len(self._trials) else None
        if own is None or (isinstance(trial, Trial) and trial.design != own.design):
            waiting = [t.id for t in self._trials if t.status == "pending"]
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

    def _make_room(self) -> None:
        if len(self._trials) >= MAX_SIMULATIONS:
            raise ValueError(
                f"The study holds {MAX_SIMULATIONS} simulations, which is the limit. Start a new "
                "one with narrower bounds."
            )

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


def optimize(
    problem: Problem,
    simulate: Simulator,
    budget: int,
    *,
    seed: int | None = None,
    strategy: Strategy | str | None = None,
    device: torch.device | str | None = None,
    confidence: float | None = None,
    progress: bool | None = None,
) -> Result:
    """Find the design that is best and feasible in the worst case."""
    study = Study(problem, seed=seed, strategy=strategy, device=device)
    return study.run(simulate, budget, confidence=confidence, progress=progress)


def _checked_confidence(confidence: Any) -> float | None:
    if confidence is None:
        return None
    checked = as_finite(confidence, "`confidence`")
    if not 0.5 <= checked <= 0.9999:
        raise ValueError(f"`confidence` is {confidence}. Give a probability from 0.5 to 0.9999.")
    return checked
