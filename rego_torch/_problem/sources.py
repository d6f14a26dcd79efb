"""Where a problem's numbers come from. A source knows nothing of limits."""

from typing import NamedTuple

from .problem import Problem, formulas_of


class Output(NamedTuple):
    """One named number.

    Attributes:
        noise: The standard deviation of its noise, or None if that is not stated.
        exact: Whether it is a formula of the inputs alone.
    """

    name: str
    noise: float | None
    exact: bool


class Sources(NamedTuple):
    """The outputs of each source, in the problem's order.

    Attributes:
        simulator: Costly, so each of its outputs gets a model. A formula of those outputs is
            known only once they are, so it counts as one of them.
        formulas: Free and exact, so they need none.
    """

    simulator: list[Output]
    formulas: list[Output]


def sources_of(problem: Problem) -> Sources:
    is_exact = formulas_of(problem).is_exact
    outputs = [Output(name, problem.noise.get(name), is_exact(name)) for name in problem.outputs]
    return Sources([o for o in outputs if not o.exact], [o for o in outputs if o.exact])
