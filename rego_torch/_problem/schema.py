"""A problem as plain data, the form in which journals hold it."""

from collections.abc import Mapping
from typing import Any

from .checks import brief
from .error_sets import Ball, Box, Coupled, Ellipsoid
from .problem import Problem
from .variables import Choice, Integer, Log

SETS: dict[str, Any] = {"box": Box, "ball": Ball, "ellipsoid": Ellipsoid, "coupled": Coupled}
_VARIABLES: dict[str, Any] = {"log": Log, "integer": Integer, "choice": Choice}
_KINDS = {kind: name for name, kind in (SETS | _VARIABLES).items()}


def describe(problem: Problem) -> dict[str, Any]:
    """The problem as dicts, lists and numbers, which `rebuild` turns back into it."""

    def variable(bounds: Any) -> Any:
        kind = _KINDS.get(type(bounds))
        return {"kind": kind, "arguments": bounds.__getnewargs__()} if kind else bounds

    data = dict(vars(problem))
    data["error"] = [{"kind": _KINDS[type(error)], **vars(error)} for error in problem.error]
    for key in ("design", "environment"):
        data[key] = {name: variable(bounds) for name, bounds in data[key].items()}
    return data


def rebuild(stored: Mapping[str, Any]) -> Problem:
    """The problem that `describe` gave this data for."""

    def variable(v: Any) -> Any:
        return _VARIABLES[v["kind"]](*v["arguments"]) if isinstance(v, dict) else v

    data = dict(stored)
    data["error"] = [
        SETS[error["kind"]](**{key: error[key] for key in error if key != "kind"})
        for error in data["error"]
    ]
    for key in ("design", "environment"):
        data[key] = {name: variable(bounds) for name, bounds in data[key].items()}
    return Problem(**data)


def difference(stored: Problem, given: Problem) -> str | None:
    """The first way in which two problems differ."""
    for key, old in vars(stored).items():
        new = vars(given)[key]
        if old != new:
            if isinstance(old, dict):
                name = next(name for name in old | new if old.get(name) != new.get(name))
                key, old, new = f"{key}.{name}", old.get(name), new.get(name)
            return f"{key} was {brief(old, 300)} and is now {brief(new, 300)}"
    return None
