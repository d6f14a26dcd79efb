"""A problem's outputs, and the ways in which each can be bad."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from .problem import Problem, formulas_of


@dataclass(frozen=True)
class Output:
    """One named result of the simulator.

    Attributes:
        lower, upper: Its limits, or None for an open side.
        noise: The standard deviation of its noise, or None if that is not stated.
        exact: Whether it is a formula of the inputs alone.
    """

    name: str
    lower: float | None
    upper: float | None
    noise: float | None
    exact: bool = False


class Side(NamedTuple):
    """One way for an output to be bad: `sign * value` is high. The objective has no limit."""

    output: Output
    sign: float
    limit: float | None

    @property
    def name(self) -> str:
        return self.output.name

    def holds(self, value: Any, spare: Any = 0.0) -> Any:
        """Whether a value, or each in an array, is within the limit with so much to spare."""
        return self.limit is None or self.sign * (value - self.limit) + spare <= 0


def outputs_of(problem: Problem) -> dict[str, Output]:
    """By name, with the objective first."""
    limits, is_exact = problem.constraints, formulas_of(problem).is_exact
    return {
        name: Output(name, *limits.get(name, (None, None)), problem.noise.get(name), is_exact(name))
        for name in problem.outputs
    }


def sides_of(problem: Problem) -> list[Side]:
    """The objective, then each side of each limit. Solvers have one row for each."""
    outputs = outputs_of(problem)
    sides = [Side(outputs[problem.objective], 1.0 if problem.minimize else -1.0, None)]
    for output in (outputs[name] for name in problem.constraints):
        for sign, limit in (-1.0, output.lower), (1.0, output.upper):
            if limit is not None:
                sides.append(Side(output, sign, limit))
    return sides


class Beliefs(NamedTuple):
    """There is one model for each simulated output, however many sides it has.

    Attributes:
        rows: For each model, the first of `sides_of` that it serves. It takes that side's sign.
        models: For each side that is not exact, the index of its model.
        signs: For the same sides, 1 or -1 times the model's value.
    """

    rows: list[int]
    models: list[int]
    signs: list[float]


def beliefs_of(problem: Problem) -> Beliefs:
    learnt = {j: side for j, side in enumerate(sides_of(problem)) if not side.output.exact}
    first: dict[str, int] = {}
    for j, side in learnt.items():
        first.setdefault(side.name, j)
    models = [list(first).index(side.name) for side in learnt.values()]
    signs = [side.sign * learnt[first[side.name]].sign for side in learnt.values()]
    return Beliefs(list(first.values()), models, signs)


ROUNDING = 1e-12  # as a share of a limit or an input: a formula this near its limit is on it


def broken_formulas(problem: Problem, inputs: Mapping[str, Any]) -> list[str]:
    """The exact outputs that break a limit at these inputs, or have no value there. No
    simulation is spent on such inputs."""
    values, broken = formulas_of(problem).values(inputs), []
    for side in (side for side in sides_of(problem) if side.output.exact):
        value = float(values[side.name])
        if not (math.isfinite(value) and side.holds(value, -rounding_of(problem, side))):
            broken.append(side.name)
    return list(dict.fromkeys(broken))


def rounding_of(problem: Problem, side: Side) -> float:
    """How far an exact output may pass its limit through rounding alone, as 5.3 - 3.3 does 2."""
    if side.limit:
        return ROUNDING * abs(side.limit)
    variables = problem.design | problem.environment
    sizes = [max(map(abs, variables[name])) for name in formulas_of(problem).roots[side.name]]
    return ROUNDING * min([1.0, *sizes])
