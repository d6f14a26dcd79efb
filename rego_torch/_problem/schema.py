"""A problem as plain data, the form in which journals hold it."""

from collections.abc import Mapping
from typing import Any

from .checks import brief
from .error_sets import Ball, Box, Coupled, Ellipsoid
from .problem import Problem
from .variables import Category, Choice, Integer, Log

SETS: dict[str, Any] = {"box": Box, "ball": Ball, "ellipsoid": Ellipsoid, "coupled": Coupled}
_VARIABLES: dict[str, Any] = {
    "log": Log,
    "integer": Integer,
    "choice": Choice,
    "category": Category,
}
_KINDS = {kind: name for name, kind in (SETS | _VARIABLES).items()}


def describe(problem: Problem) -> dict[str, Any]:
    """The problem as dicts, lists and numbers, which `rebuild` turns back into it."""

    def variable(bounds: Any) -> Any:
        kind = _KINDS.get(type(bounds))
        return {"kind": kind, "arguments": bounds.__getnewargs__()} if kind else bounds

    optional = "formulas", "steps", "units"
    data = {key: value for key, value in vars(problem).items() if value or key not in optional}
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


def differences(stored: Problem, given: Problem) -> list[str]:
    """Each way in which two problems differ, in words."""
    found = []
    for key, old in vars(stored).items():
        new = vars(given)[key]
        parts = {key: (old, new)}
        if isinstance(old, dict):
            parts = {f"{key}.{name}": (old.get(name), new.get(name)) for name in old | new}
        for part, pair in parts.items():
            if pair[0] != pair[1]:
                was, now = (
                    "not given" if value in (None, ()) else brief(value, 300) for value in pair
                )
                found.append(f"{part} was {was} and is now {now}")
    return found


def difference(stored: Problem, given: Problem) -> str | None:
    """The first way in which two problems differ."""
    return next(iter(differences(stored, given)), None)
