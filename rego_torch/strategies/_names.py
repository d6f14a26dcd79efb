"""The strategies that have names."""

from collections.abc import Callable

from .._problem.checks import brief, suggest
from ._adaptive import Adaptive
from ._confidence_bound import ConfidenceBound
from ._ego import Ego
from ._rego import Rego
from ._space_filling import SpaceFilling
from ._thompson import Thompson
from ._types import Strategy

_NAMED: dict[str, Callable[[], Strategy]] = {
    "default": Adaptive,
    "rego": Rego,
    "confidence-bound": ConfidenceBound,
    "thompson": Thompson,
    "space-filling": SpaceFilling,
    "ego": Ego,
}


def name_of(strategy: Strategy) -> str | None:
    return next((name for name, kind in _NAMED.items() if type(strategy) is kind), None)


def resolve(strategy: Strategy | str | None) -> Strategy:
    if strategy is None or isinstance(strategy, str):
        name = "default" if strategy is None else strategy
        if name not in _NAMED:
            raise ValueError(f"There is no strategy named {name!r}. {suggest(name, _NAMED)}")
        return _NAMED[name]()
    if isinstance(strategy, type) or not isinstance(strategy, Strategy):
        raise ValueError(
            f"`strategy` is {brief(strategy)}. Give a name, or an instance with the methods "
            "`propose` and `recommend`."
        )
    return strategy
