"""What was observed: trials, and the checks on what a simulator returns."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, Literal

from ._checks import as_finite, as_float, as_named, brief, suggest
from ._problem import Problem
from ._variables import Log

FAILURES_OF_A_BUG = 10  # this many in a row are a fault, and not a region that fails


@dataclass(frozen=True)
class Incumbent:
    """The best design at one moment of a search, and its predicted worst objective."""

    design: dict[str, float]
    value: float
    std: float
    feasible: bool
    hint: list[float] = field(default_factory=list, repr=False)  # the strategy's own


@dataclass(frozen=True, kw_only=True)
class Trial:
    """One simulation.

    Attributes:
        id: Its place in the study, from 0.
        inputs: What the simulator gets: the design plus an error, and the environment.
        status: "pending", "done" or "failed".
        outputs: All that the simulator returned, once it has.
        reason: Why it failed.
        source: What made it: "ask", "run" or "added". `verify` and `estimate_yield` make a
            "check" of the result's design, and a "probe" of any other.
        design: The nominal design, or None for a simulation that was added.
        incumbent: The best design when this trial was proposed, once there were models.
        predicted: From `verify`: the [value, std] expected of the outputs that are worst here.
    """

    id: int
    inputs: dict[str, float]
    status: Literal["pending", "done", "failed"] = "pending"
    outputs: dict[str, Any] | None = None
    reason: str | None = None
    source: Literal["ask", "run", "added", "check", "probe"] = "ask"
    design: dict[str, float] | None = None
    incumbent: Incumbent | None = None
    predicted: dict[str, list[float]] | None = None


def finished(trial: Trial, outputs: dict[str, Any] | None, reason: str | None) -> Trial:
    """The trial as done or, with a reason, as failed."""
    if reason is None:
        return replace(trial, status="done", outputs=outputs)
    return replace(trial, status="failed", outputs=outputs, reason=reason)


def without_bugs(trials: Sequence[Trial]) -> list[Trial]:
    """The trials, less each long streak of failures that a success has since ended."""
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


def checked_inputs(problem: Problem, inputs: Any) -> dict[str, float]:
    if not isinstance(inputs, Mapping):
        raise ValueError(f"The inputs are {brief(inputs)}. Give a dict of numbers by name.")
    bounds = problem._input_bounds()
    for name in (name for name in inputs if name not in bounds):
        raise ValueError(f"The problem has no input named {name!r}. {suggest(name, bounds)}")
    checked = {}
    for name, (lower, upper) in bounds.items():
        if name not in inputs and lower < upper:
            raise ValueError(f"The input {name!r} is missing. Give all of {brief(list(bounds))}.")
        checked[name] = as_finite(inputs.get(name, lower), f"The input {name!r}")
    return checked


def checked_design(problem: Problem, design: Any) -> dict[str, float]:
    checked = {}
    for name in (name for name in as_named(design, "`design`") if name not in problem.design):
        raise ValueError(f"There is no design variable {name!r}. {suggest(name, problem.design)}")
    for name, bounds in problem.design.items():
        if name not in design and bounds[0] < bounds[1]:
            raise ValueError(f"The design lacks {name!r}. Give all of {brief([*problem.design])}.")
        value = as_finite(design.get(name, bounds[0]), f"The design's {name!r}")
        listed = getattr(bounds, "values", None)
        key = int(value) if value.is_integer() else value  # a range finds only an int quickly
        if not bounds[0] <= value <= bounds[1] or (listed and key not in listed):
            raise ValueError(f"The design's {name!r} is {value}. Give a value in {brief(bounds)}.")
        checked[name] = listed[listed.index(key)] if listed else value
    return checked


def outside(problem: Problem, inputs: Mapping[str, float]) -> str | None:
    """Why the models cannot use a simulation at these inputs, or None if they can.

    One that lies a little beyond a range still tells them about its edge.
    """
    variables = problem.design | problem.environment
    for name, (lower, upper) in problem._input_bounds().items():
        room = (upper - lower) or 1e-9 * abs(upper)
        least = lower / 2 if isinstance(variables[name], Log) else lower - room
        if not least <= inputs[name] <= upper + room:
            where = f"fixed at {lower:g}" if lower == upper else f"in [{lower:g}, {upper:g}]"
            return f"{name!r} is {inputs[name]:g}, and the problem has it {where}"
    return None


def within_reach(problem: Problem, trials: Sequence[Trial]) -> list[Trial]:
    """Our own trials, and the added ones that are not `outside`."""
    return [trial for trial in trials if trial.design or not outside(problem, trial.inputs)]


def checked_outputs(problem: Problem, outputs: Any) -> tuple[dict[str, Any], str | None]:
    """The outputs as plain data, and the reason why they make a failed trial, if they do."""
    wanted = brief(list(problem.outputs))
    if not isinstance(outputs, Mapping):
        raise ValueError(f"The outputs are {brief(outputs)}. Return a dict that holds {wanted}.")
    checked = {str(name): _plain(value) for name, value in outputs.items()}
    for name in problem.outputs:
        if name not in outputs:
            raise ValueError(
                f"The output {name!r} is missing from {brief(checked, 300)}. "
                f"Return all of {wanted}."
            )
        checked[name] = as_float(outputs[name], f"The output {name!r}")
    bad = [f"{n!r} is {checked[n]}" for n in problem.outputs if not math.isfinite(checked[n])]
    return checked, f"the output {', '.join(bad)}" if bad else None


def _plain(value: Any, depth: int = 0) -> Any:
    """A copy that JSON can hold. An extra output must never cost the simulation it came with."""
    with suppress(Exception):  # most values have no such method, and a sparse tensor's raises
        value = value.tolist()
    if value is None or type(value) in (str, float, bool):
        return value
    if isinstance(value, int):  # a subclass may not pickle, and a huge one does not print
        return int(value) if abs(value) < 10**400 else "a huge integer"
    if isinstance(value, float):
        return float(value)
    if depth < 20 and isinstance(value, Mapping):
        return {str(key): _plain(item, depth + 1) for key, item in value.items()}
    if depth < 20 and isinstance(value, list | tuple):
        return [_plain(item, depth + 1) for item in value]
    return brief(value, 1000)
