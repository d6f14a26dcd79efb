"""A problem's outputs, and the ways in which each can be bad."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from .problem import Problem


@dataclass(frozen=True)
class Output:
    """One named result of the simulator.

    Attributes:
        lower, upper: Its limits, or None for an open side.
        noise: The standard deviation of its noise, or None if that is not stated.
    """

    name: str
    lower: float | None
    upper: float | None
    noise: float | None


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
    return {
        name: Output(name, *problem.constraints.get(name, (None, None)), problem.noise.get(name))
        for name in problem.outputs
    }


def sides_of(problem: Problem) -> list[Side]:
    """The objective, then each side of each limit. Models have one column for each."""
    outputs = outputs_of(problem)
    sides = [Side(outputs[problem.objective], 1.0 if problem.minimize else -1.0, None)]
    for output in (outputs[name] for name in problem.constraints):
        for sign, limit in (-1.0, output.lower), (1.0, output.upper):
            if limit is not None:
                sides.append(Side(output, sign, limit))
    return sides
