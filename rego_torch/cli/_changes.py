"""How a problem has changed, in the keys and the notation of a study file."""

import json
from collections.abc import Iterator
from typing import Any

from .. import Category, Choice, Integer, Problem
from .._problem.schema import describe, differences
from .._problem.variables import as_variable


def changes(old: Problem, new: Problem) -> list[str]:
    """One sentence for each key that differs."""
    before, after = dict(_entries(old)), dict(_entries(new))
    found = [
        f"{key} was {before.get(key, 'not given')} and is now {after.get(key, 'not given')}"
        for key in before | after
        if before.get(key) != after.get(key)
    ]
    return found or differences(old, new)  # such as error sets in another order


def _entries(problem: Problem) -> Iterator[tuple[str, str]]:
    yield "minimize" if problem.minimize else "maximize", _toml(problem.objective)
    for section in ("design", "environment"):
        for name, variable in getattr(problem, section).items():
            yield f"{section}.{name}", _toml(_variable(as_variable(variable, name)))
    for name, limits in problem.constraints.items():
        sides = zip(("min", "max"), limits, strict=True)
        yield f"constraints.{name}", _toml({key: v for key, v in sides if v is not None})
    for section in ("noise", "formulas", "steps", "units"):
        for name, value in getattr(problem, section).items():
            yield f"{section}.{name}", _toml(value)
    sizes: dict[str, list[str]] = {}
    for error in describe(problem)["error"]:
        kind, relative = error.pop("kind"), error.pop("relative")
        for name, size in (error if kind == "ball" else next(iter(error.values()))).items():
            if size is not None:
                text = _toml(size) if name == "on" and kind == "ball" else _size(size, relative)
                sizes.setdefault(f"error.{kind}.{name}", []).append(text)
    for key, texts in sizes.items():
        yield key, " with ".join(texts)


def _variable(variable: Any) -> Any:
    if isinstance(variable, Category):
        return variable.values
    if isinstance(variable, Choice):
        return {"values": variable.levels}
    if variable.logarithmic or isinstance(variable, Integer):
        return {"range": tuple(variable), "log" if variable.logarithmic else "integer": True}
    return tuple(variable)


def _size(size: Any, relative: bool) -> str:
    if not isinstance(size, tuple):
        return f'"{100 * size:.12g}%"' if relative else _toml(size)
    lower, upper = (_size(end, relative) for end in size)
    return upper if size[0] == -size[1] else f"[{lower}, {upper}]"


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return f"{{ {', '.join(f'{key} = {_toml(item)}' for key, item in value.items())} }}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_toml, value))}]"
    return json.dumps(value, ensure_ascii=False).removesuffix(".0")
