"""What must hold of a problem's outputs. A requirement knows nothing of models."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from .problem import Problem, formulas_of
from .sources import Output, sources_of


class Requirement(NamedTuple):
    """One side of a limit, or the objective, which has no limit.

    `sign * value` is to be low. Its measure over the uncertainty is always the worst case, which
    `solvers.worst_case` finds and `strategies._claims` vouches for.
    """

    output: Output
    sign: float
    limit: float | None

    @property
    def name(self) -> str:
        return self.output.name

    def holds(self, value: Any, spare: Any = 0.0) -> Any:
        """Whether a value, or each in an array, is within the limit with so much to spare."""
        return self.limit is None or self.sign * (value - self.limit) + spare <= 0


def requirements_of(problem: Problem) -> list[Requirement]:
    """The objective, then each side of each limit. These are the `k` values that solvers see."""
    outputs = {output.name: output for source in sources_of(problem) for output in source}
    found = [Requirement(outputs[problem.objective], 1.0 if problem.minimize else -1.0, None)]
    for name, limits in problem.constraints.items():
        sides = zip((-1.0, 1.0), limits, strict=True)
        found += [Requirement(outputs[name], *side) for side in sides if side[1] is not None]
    return found


ROUNDING = 1e-12  # as a share of a limit or an input: a formula this near its limit is on it


def broken_formulas(problem: Problem, inputs: Mapping[str, Any]) -> list[str]:
    """The exact outputs that break a limit at these inputs, or have no value there. No
    simulation is spent on such inputs."""
    values, broken = formulas_of(problem).values(inputs), []
    for side in (side for side in requirements_of(problem) if side.output.exact):
        value = float(values[side.name])
        if not (math.isfinite(value) and side.holds(value, -rounding_of(problem, side))):
            broken.append(side.name)
    return list(dict.fromkeys(broken))


def rounding_of(problem: Problem, side: Requirement) -> float:
    """How far an exact output may pass its limit through rounding alone, as 5.3 - 3.3 does 2."""
    if side.limit:
        return ROUNDING * abs(side.limit)
    variables = problem.design | problem.environment
    sizes = [max(map(abs, variables[name])) for name in formulas_of(problem).roots[side.name]]
    return ROUNDING * min([1.0, *sizes])
