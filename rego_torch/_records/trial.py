"""What was observed: trials, and which of them the models can use."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

from .._problem.problem import Bounds, Problem, input_bounds, names_of, simulated_outputs
from .._problem.values import is_number, with_formulas
from .notice import Notice

FINISHED = ("done", "failed")
FAILURES_OF_A_BUG = 10  # this many in a row are a fault, and not a region that fails
_NO_VALUE = "no-value"


@dataclass(frozen=True)
class Incumbent:
    """The best design at one moment of a search.

    Attributes:
        design: The nominal design.
        value: Its predicted worst objective.
        std: The standard deviation of that prediction.
        feasible: Whether every limit was predicted to hold in the worst case.
        hint: The models' parameters at that moment, from which a later fit may start.
        gap: A quick estimate of the result's `gap` at that moment, or None if there was none.
    """

    design: dict[str, Any]
    value: float
    std: float
    feasible: bool
    hint: list[float] = field(default_factory=list, repr=False)
    gap: float | None = None


@dataclass(frozen=True, kw_only=True)
class Trial:
    """One simulation.

    Attributes:
        id: Its place in the study, from 0.
        inputs: What the simulator gets: the design plus an error, and the environment.
        status: "pending", "done", "failed" or "discarded".
        outputs: All that the simulator returned, once it has, and the problem's formulas.
        reason: Why it failed, or why it was discarded.
        source: What made it: "ask", "run" or "added". `verify` and `estimate_yield` make a
            "check" of the result's design, and a "probe" of any other. A trial of "tradeoff" is
            for a changed problem, so it may lie outside its design's uncertainty set.
        design: The nominal design, or None for a simulation that was added.
        incumbent: The best design when this trial was proposed, once there were models.
        predicted: From `verify`: the [value, std] expected of the outputs that are worst here.
    """

    id: int
    inputs: dict[str, Any]
    status: Literal["pending", "done", "failed", "discarded"] = "pending"
    outputs: dict[str, Any] | None = None
    reason: str | None = None
    source: Literal["ask", "run", "added", "check", "probe", "tradeoff"] = "ask"
    design: dict[str, Any] | None = None
    incumbent: Incumbent | None = None
    predicted: dict[str, list[float]] | None = None
    # The same of every modelled output, from the search. Claims are calibrated by these.
    _forecast: dict[str, list[float]] | None = field(default=None, repr=False)


def finished(trial: Trial, outputs: dict[str, Any] | None, reason: str | None) -> Trial:
    """The trial as done or, with a reason, as failed. A failure has outputs only if its
    simulation ran to its end, and one of them has no value."""
    if reason is None:
        return replace(trial, status="done", outputs=outputs)
    reason = reason if outputs is None else Notice(_NO_VALUE, reason)
    return replace(trial, status="failed", outputs=outputs, reason=reason)


def is_made_for(trial: Trial, design: Mapping[str, Any], revised_at: int) -> bool:
    """Whether it was made for this design, under the problem as it has been since `revised_at`."""
    return trial.design == design and trial.id >= revised_at and trial.source != "tradeoff"


def identity_in(problem: Problem) -> Callable[[Trial], tuple[Any, ...]]:
    """A key that copies of a simulation share: its inputs, and its outputs if it has them all."""
    inputs, needed = problem.inputs, simulated_outputs(problem)

    def identity(trial: Trial) -> tuple[Any, ...]:
        values: list[Any] = [(trial.outputs or {}).get(name) for name in needed]
        has_values = all(is_number(value) and math.isfinite(value) for value in values)
        return *(trial.inputs[name] for name in inputs), *(values if has_values else ())

    return identity


def ran_to_its_end(trial: Trial) -> bool:
    """Whether its simulation returned outputs. It may have failed for one that has no value."""
    lacks_value = trial.status == "failed" and getattr(trial.reason, "code", None) == _NO_VALUE
    return trial.outputs is not None and (trial.status == "done" or lacks_value)


def completed(problem: Problem, trial: Trial) -> Trial:
    """A recorded trial as this problem sees it: with its formulas, and as failed just if an output
    that the problem uses has no value. A formula need have none beyond the problem's bounds."""
    if trial.outputs is None:
        return trial
    outputs = with_formulas(problem, trial.inputs, trial.outputs)
    if not ran_to_its_end(trial):
        return replace(trial, outputs=outputs)
    bad = _without_value(outputs, problem.outputs)
    if bad and _is_beyond(problem, trial.inputs):
        bad = _without_value(outputs, simulated_outputs(problem))
    if not bad:
        return replace(trial, status="done", outputs=outputs, reason=None)
    values = ", ".join(f"{name!r} is {outputs.get(name)}" for name in bad)
    return finished(trial, outputs, trial.reason or f"the output {values}")


def _without_value(outputs: Mapping[str, Any], names: Sequence[str]) -> list[str]:
    return [n for n in names if not (is_number(outputs.get(n)) and math.isfinite(outputs[n]))]


def _is_beyond(problem: Problem, inputs: Mapping[str, Any]) -> bool:
    return outside(problem, inputs, reach=1e-9) is not None


def discarded(trial: Trial, reason: str) -> Trial:
    """A finished trial as discarded. It keeps its outputs."""
    if trial.status not in FINISHED:
        raise ValueError(f"trial {trial.id} is {trial.status}, so it cannot be discarded")
    return replace(trial, status="discarded", reason=reason)


def without_bugs(trials: Sequence[Trial]) -> list[Trial]:
    """Leave out failures that came from a fault in the simulator which has since been mended.

    They show as a long streak of failures that a success has ended.
    """
    bugs: set[int] = set()
    streak: list[int] = []
    for trial in trials:
        # A table of earlier runs may be sorted, so its streaks are real regions.
        if trial.status == "failed" and trial.source != "added":
            streak.append(trial.id)
        elif trial.status == "done":
            bugs.update(streak if len(streak) >= FAILURES_OF_A_BUG else [])
            streak = []
    return [trial for trial in trials if trial.id not in bugs]


def outside(
    problem: Problem,
    inputs: Mapping[str, Any],
    bounds: Mapping[str, Bounds] | None = None,
    reach: float = 1.0,
) -> str | None:
    """Why the models cannot use a simulation at these inputs, or None if they can.

    One that lies beyond a range, by up to `reach` times its width, still tells them about its edge.
    """
    variables = problem.design | problem.environment
    for name, (lower, upper) in (bounds or input_bounds(problem)).items():
        if names := names_of(variables[name]):
            if inputs[name] in names:
                continue
            return f"{name!r} is {inputs[name]!r}, which is not on the problem's list"
        room = reach * (upper - lower) or 1e-9 * abs(upper)
        least = lower / (1 + reach) if variables[name].logarithmic else lower - room
        if not least <= inputs[name] <= upper + room:
            where = f"fixed at {lower:g}" if lower == upper else f"in [{lower:g}, {upper:g}]"
            return f"{name!r} is {inputs[name]:g}, and the problem has it {where}"
    return None


def within_reach(problem: Problem, trials: Sequence[Trial]) -> list[Trial]:
    """The trials that the models can use: all but those that lie far out of bounds, or so far
    that a formula has no value."""
    bounds = input_bounds(problem)
    near = (trial for trial in trials if not outside(problem, trial.inputs, bounds))
    return [
        trial
        for trial in near
        if trial.status != "done" or not _without_value(trial.outputs or {}, problem.outputs)
    ]
