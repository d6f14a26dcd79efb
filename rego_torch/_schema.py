"""A problem as plain data, the form in which journals hold it."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

from ._problem import Problem
from ._sets import Ball, Box, Coupled, Ellipsoid

ERROR_SETS: dict[str, Any] = {"box": Box, "ball": Ball, "ellipsoid": Ellipsoid, "coupled": Coupled}


def describe(problem: Problem) -> dict[str, Any]:
    kinds = {kind: name for name, kind in ERROR_SETS.items()}
    data = asdict(problem)
    data["error"] = [
        {"kind": kinds[type(error)], **fields}
        for error, fields in zip(problem.error, data["error"], strict=True)
    ]
    return data


def rebuild(data: Mapping[str, Any]) -> Problem:
    errors = [
        ERROR_SETS[error["kind"]](**{key: error[key] for key in error if key != "kind"})
        for error in data["error"]
    ]
    return Problem(**{**data, "error": errors})


def difference(stored: Problem, given: Problem) -> str | None:
    """The first way in which two problems differ."""
    for key, old in vars(stored).items():
        new = vars(given)[key]
        if isinstance(old, dict):
            for name in (name for name in old | new if old.get(name) != new.get(name)):
                return f"{key}[{name!r}] is {old.get(name)} there and {new.get(name)} here"
        elif old != new:
            return f"{key} is {old!r} there and {new!r} here"
    return None
