"""How good a returned design really is."""

from collections.abc import Mapping
from dataclasses import dataclass

from ._benchmark import Benchmark
from ._oracle import assess

# A violation below this many spreads is rounding, and does not make a design infeasible.
_ROUNDING = 1e-6


@dataclass(frozen=True)
class Score:
    """A design, judged on the true function.

    Attributes:
        objective: The true worst objective, in the problem's units and sign.
        regret: How much worse that is than the optimum, in spreads. It can be negative for
            an infeasible design.
        violation: The largest true excess over a limit, in spreads, or 0.
        truly_feasible: The violation is at most 1e-6.
        solved: It was called feasible, and regret and violation are within the tolerance.
        falsely_feasible: It was called feasible, and is not.
        loss: How much worse `objective` is than the optimum, as a share of the optimum's size.
            It can be negative for an infeasible design, and is None where the optimum is 0.
    """

    objective: float
    regret: float
    violation: float
    truly_feasible: bool
    solved: bool
    falsely_feasible: bool
    loss: float | None = None


def score(benchmark: Benchmark, design: Mapping[str, float], feasible: bool) -> Score:
    """Judge the design that an optimiser returned, on the benchmark's true function.

    Args:
        benchmark: The benchmark that was optimised.
        design: The nominal design, by name.
        feasible: Whether the optimiser called it feasible.

    Returns:
        Its true worst objective, its regret, loss and violation, and whether the claim was right.

    Example:
        >>> from rego_torch import problems
        >>> benchmark = problems.get("P1")
        >>> problems.score(benchmark, benchmark.design, feasible=True).solved
        True
    """
    problem, spreads = benchmark.problem, benchmark.spreads
    objective, limits = assess(problem, benchmark.function, design)
    shortfall = objective - benchmark.optimum if problem.minimize else benchmark.optimum - objective
    regret = shortfall / spreads[problem.objective]
    violation = max([0.0, *(excess / spreads[name] for name, (excess, _) in limits.items())])
    return Score(
        objective=objective,
        regret=regret,
        violation=violation,
        truly_feasible=violation <= _ROUNDING,
        solved=bool(feasible) and max(regret, violation) < benchmark.tolerance,
        falsely_feasible=bool(feasible) and violation > _ROUNDING,
        loss=shortfall / abs(benchmark.optimum) if benchmark.optimum else None,
    )
