"""Between trials in the user's units and a strategy in tensors."""

import inspect
import math
from collections.abc import Sequence
from contextlib import suppress
from copy import deepcopy
from dataclasses import replace
from functools import cached_property
from itertools import dropwhile
from typing import Any

import numpy as np
import torch
from torch import Tensor

from .._problem.checks import brief
from .._problem.problem import Problem
from .._problem.requirements import broken_formulas, requirements_of
from .._problem.values import checked_design
from .._problem.variables import centre
from .._records.notice import Notice
from .._records.stand_ins import as_modelled
from .._records.trial import FINISHED, Incumbent, Trial, within_reach, without_bugs
from .._space.layout import Layout
from .._space.space import Space, as_tensor
from .._storage.format import Contents, as_stored
from ..strategies import (
    Observations,
    Strategy,
)
from ..strategies._allowed import refuse_if_nothing_is_allowed
from ..strategies._first_samples import made_allowed
from ..strategies._isolation import isolated
from ..strategies._names import describe, resolve
from ..strategies._types import History, checked_point, numbers_of
from .answer import Answer
from .judge import Design, Judge
from .loop import NextTrial

_START_OUTSIDE = Notice(
    "start", "The starting design is outside the revised bounds, so it is not compared with."
)


class Advisor:
    """Asks a strategy on behalf of one study."""

    def __init__(self, problem: Problem, strategy: Strategy | str | None, device: Any) -> None:
        self._problem, self._device = problem, _checked_device(device)
        self.dim = len(Layout(problem).sources)
        self.strategy = resolve(strategy)
        if problem.noise:
            _check_takes_noise(getattr(self.strategy, "surrogate", None))
        self.description = describe(self.strategy)
        self._memory: tuple[int, Any] = 0, None  # with the id of the trial that left it
        self._last: tuple[object, Answer] | None = None

    def of(self, problem: Problem) -> "Advisor":
        """An advisor for another problem, with the same strategy and device."""
        return Advisor(problem, self.strategy, self._device)

    def check_formulas(self) -> None:
        """Raise ValueError if they leave no design."""
        if self._problem.formulas:
            with torch.inference_mode(False):
                refuse_if_nothing_is_allowed(Space(self._problem))

    def __getstate__(self) -> dict[str, Any]:
        return {k: v for k, v in vars(self).items() if k != "space"} | {"_last": None}

    @cached_property
    def space(self) -> Space:
        """Made on first use, since a process that forks after CUDA has started cannot use it."""
        return Space(self._problem, self._device)

    def propose(self, record: Contents, **aims: Any) -> NextTrial:
        """The strategy's next trial. A run gives its `aims`, as fields of `Observations`."""
        space, trials = self.space, record.trials
        if first := self._trial_of_start(record):
            return NextTrial(first)
        left_by, memory = self._memory
        data = self.observations(record, memory if left_by >= record.changed_at else None)
        data = replace(data, **aims)
        with isolated(data):
            proposal = self.strategy.propose(data)
        design, uncertainty = checked_point(space, proposal)
        if proposal.design is data.start:  # it may lie between two steps
            design = proposal.design
        with isolated(data):
            proposal = made_allowed(data, replace(proposal, design=design, uncertainty=uncertainty))
        self._memory = len(trials), proposal.memory
        numbers, incumbent = numbers_of(proposal), None
        if best := proposal.incumbent:
            incumbent = Incumbent(
                space.decode_design(numbers["best"]),
                requirements_of(space.problem)[0].sign * float(numbers["values"][0]),
                float(numbers["stds"][0]),
                bool(best.feasible),
                gap=None if best.gap is None else float(best.gap),
            )
        start = self._start(record) if proposal.design is data.start else None
        trial = Trial(
            id=len(trials),
            inputs=space.decode(numbers["design"], numbers["uncertainty"]),
            design=start or space.decode_design(numbers["design"]),
            incumbent=incumbent,
            _forecast=_named_forecast(space, numbers.get("forecast")),
        )
        return NextTrial(trial, _checked_state(proposal.state), proposal.stop)

    def recommend(
        self, record: Contents, confidence: float | None, design: Design | None = None
    ) -> Answer:
        """The strategy's answer from the finished trials, or its models' verdict on one `design`.
        It leaves later proposals alone."""
        finished = [trial for trial in record.trials if trial.status in FINISHED]
        # A design that was just checked stays the answer, whatever the check has shown.
        last = next((t for t in reversed(finished) if t.source not in ("probe", "tradeoff")), None)
        since = max(record.changed_at, record.converged_at)
        if design is None and last and last.source == "check" and last.id >= since:
            design = last.design
        key = [trial.id for trial in finished], record.state, record.start, confidence, design
        if self._last is None or self._last[0] != key:
            record = replace(record, trials=finished)
            done = [trial for trial in self._usable(finished) if trial.status == "done"]
            data, start = self.observations(record), self._start(record)
            judge = Judge(self.strategy, data, done, record.revised_at)
            answer = judge.answer(confidence, design, start)
            notes = [*answer.notes, *[_START_OUTSIDE] * bool(record.start and not start)]
            self._last = key, replace(answer, notes=notes)
        return self._last[1]

    def observations(self, record: Contents, memory: Any = None) -> Observations:
        space, trials = self.space, record.trials
        usable = self._usable(trials)
        done, pending, failed = (
            [trial for trial in usable if trial.status == status]
            for status in ("done", "pending", "failed")
        )
        incumbents = [t.incumbent for t in trials if t.incumbent and t.id >= record.changed_at]
        # If the first trials are discarded, the first samples begin again.
        asked = dropwhile(lambda t: t.status == "discarded", (t for t in trials if t.design))
        sign = requirements_of(space.problem)[0].sign
        is_own = (record.strategy, record.options) == self.description
        return Observations(
            space=space,
            inputs=space.encode([trial.inputs for trial in done]),
            values=space.values([trial.outputs or {} for trial in done]),
            pending=space.encode([trial.inputs for trial in pending]),
            failed=space.encode([trial.inputs for trial in failed]),
            history=History(
                space.encode_designs([best.design for best in incumbents]),
                as_tensor(
                    [sign * b.value if b.feasible else math.inf for b in incumbents], space.device
                ),
            ),
            n_asked=len(list(asked)),
            study_seed=record.seed,
            memory=memory,
            start=space.encode_designs([start])[0] if (start := self._start(record)) else None,
            state=deepcopy(record.state) if is_own else None,
            _forecasts=_forecasts(space, done),
        )

    def _start(self, record: Contents) -> Design | None:
        """The starting design, unless a revision has left it out of bounds."""
        with suppress(ValueError):
            return record.start and checked_design(self._problem, record.start)
        return None

    def _trial_of_start(self, record: Contents) -> Trial | None:
        """The starting design with no error, in the middle of the environment, if it is due."""
        if (start := self._start(record)) is None:
            return None
        problem = self._problem
        inputs = start | {name: centre(v) for name, v in problem.environment.items()}
        kept = (trial for trial in record.trials if trial.status != "discarded")
        if any(t.design == start or t.inputs == inputs for t in kept) or broken_formulas(
            problem, inputs
        ):
            return None
        return Trial(id=len(record.trials), inputs=inputs, design=start)

    def _usable(self, trials: Sequence[Trial]) -> list[Trial]:
        problem = self._problem
        return without_bugs(as_modelled(problem, within_reach(problem, trials)))


def _named_forecast(space: Space, expected: np.ndarray | None) -> dict[str, list[float]] | None:
    if expected is None:
        return None
    rows = zip(requirements_of(space.problem), expected.tolist(), strict=True)
    return {s.name: [s.sign * value, std] for s, (value, std) in rows if not s.output.exact}


def _forecasts(space: Space, trials: Sequence[Trial]) -> Tensor:
    sides, none = requirements_of(space.problem), [math.nan, math.nan]
    named = (trial._forecast or {} for trial in trials)  # noqa: SLF001 - as above
    table = np.reshape(
        [[own.get(s.name, none) for s in sides] for own in named], (-1, len(sides), 2)
    )
    return as_tensor(table * [[side.sign, 1.0] for side in sides], space.device)


def _checked_state(state: Any) -> dict[str, Any] | None:
    """A copy as a journal would give it back, so that a resumed study gets the very same."""
    if isinstance(state, dict | None):
        with suppress(TypeError, RecursionError):
            return as_stored(state)
    raise ValueError(
        f"The strategy's state is {brief(state)}. Give a dict that holds only dicts, lists, "
        "strings and numbers, which a journal can keep."
    )


def _check_takes_noise(surrogate: Any) -> None:
    try:
        if callable(surrogate):
            inspect.signature(surrogate).bind(None, None, noise=None)
    except TypeError:
        raise ValueError(
            f"The problem states its noise, and the surrogate {brief(surrogate)} cannot take it. "
            "Give that function a keyword argument `noise`."
        ) from None


def _checked_device(device: Any) -> torch.device:
    try:
        chosen = torch.device("cpu" if device is None else device)
        # Counting CUDA devices does not start CUDA, as a first tensor there would.
        is_counted = chosen.type == "cuda" and (chosen.index or 0) < torch.cuda.device_count()
        if chosen.type != "cpu" and not is_counted:
            torch.ones(1, dtype=torch.float64, device=chosen).item()
    except (RuntimeError, AssertionError, TypeError, ImportError) as error:
        raise ValueError(
            f"The device {device!r} is absent, or cannot compute in float64 "
            f'({str(error).splitlines()[0]}). Use device="cpu", or install PyTorch for that device.'
        ) from None
    return chosen
