"""The strategies that have names, and their options as the plain data that a journal keeps."""

import numbers
from collections.abc import Callable
from dataclasses import asdict, fields
from typing import Any

from .._problem.checks import brief, suggest
from ..surrogates import KrigingFit
from ._adaptive import Adaptive
from ._confidence_bound import ConfidenceBound
from ._ego import Ego
from ._rego import Rego
from ._search.two_stage import expected_deterioration, total_deterioration
from ._space_filling import SpaceFilling
from ._thompson import Thompson
from ._types import Strategy

_NAMED: dict[str, Callable[..., Any]] = {
    "default": Adaptive,
    "rego": Rego,
    "confidence-bound": ConfidenceBound,
    "thompson": Thompson,
    "space-filling": SpaceFilling,
    "ego": Ego,
}
_FUNCTIONS = {f.__name__: f for f in (expected_deterioration, total_deterioration)}


def resolve(strategy: Strategy | str | None) -> Strategy:
    """The strategy that a user's argument stands for."""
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


def describe(strategy: Any) -> tuple[str | None, dict[str, Any]]:
    """A strategy's name, if it has one, and the options that differ from its defaults."""
    name = next((name for name, kind in _NAMED.items() if type(strategy) is kind), None)
    if name is None:
        return None, {"strategy": _describe(strategy)}
    given = ((field, getattr(strategy, field.name)) for field in fields(strategy))
    return name, {f.name: _describe(value) for f, value in given if value != f.default}


def from_description(name: str | None, options: dict[str, Any]) -> tuple[Strategy, list[str]]:
    """The strategy that was described, and its parts that were the user's own code and are lost."""
    kept: dict[str, Any] = {}
    lost = []
    for key, value in options.items():
        match value:
            case {"own": own}:
                lost.append(f"{key} {own}")
            case {"function": function}:
                kept[key] = _FUNCTIONS[function]
            case {"kriging": settings}:
                kept[key] = KrigingFit(**settings)
            case _:
                kept[key] = value
    return type(resolve(name))(**kept), lost


def _describe(value: Any) -> Any:
    if value is None or isinstance(value, bool):
        return value
    if isinstance(value, numbers.Real):
        return int(value) if isinstance(value, numbers.Integral) else float(value)
    if type(value) is KrigingFit:
        return {"kriging": {key: bool(flag) for key, flag in asdict(value).items()}}
    if any(value is function for function in _FUNCTIONS.values()):
        return {"function": value.__name__}
    return {"own": getattr(value, "__qualname__", type(value).__qualname__)}
