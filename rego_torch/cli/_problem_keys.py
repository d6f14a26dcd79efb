"""The keys of a study file that describe its problem."""

import re
from collections.abc import Collection, Iterator
from contextlib import suppress
from decimal import Decimal
from pathlib import Path
from typing import Any

from .. import Ball, Category, Choice, Integer, Log, Problem
from .._problem.checks import brief, suggest
from .._problem.numbers import number_in
from .._problem.schema import SETS
from .._problem.values import checked_design
from .._storage.journal import read

PROBLEM_KEYS = (
    *("minimize", "maximize", "design", "environment", "error", "constraints", "noise"),
    *("formulas", "steps", "units", "start"),
)
_CONTROL = re.compile(r"[\x00-\x1f\x7f]")


def build_problem(keys: dict[str, Any]) -> Problem:
    def section(name: str) -> dict[str, Any]:
        return _table(keys.get(name, {}), f"[{name}]")

    def variables(name: str) -> dict[str, Any]:
        return {key: _variable(value, f"{name}.{key}") for key, value in section(name).items()}

    if ("minimize" in keys) == ("maximize" in keys):
        raise ValueError(
            'Name one objective, as minimize = "name" or maximize = "name", above the first table.'
        )
    return Problem(
        variables("design"),
        environment=variables("environment"),
        error=list(_error_sets(section("error"))),
        minimize=keys.get("minimize"),
        maximize=keys.get("maximize"),
        constraints={name: _limits(value, name) for name, value in section("constraints").items()},
        noise=section("noise") or None,
        formulas=section("formulas"),
        steps=section("steps"),
        units=section("units"),
    )


def build_start(keys: dict[str, Any], problem: Problem, journal: Path) -> dict[str, Any] | None:
    if "start" not in keys:
        return None
    try:
        return checked_design(problem, _table(keys["start"], "`start`"), "start")
    except ValueError as error:
        with suppress(ValueError, OSError):
            if read(journal).start == keys["start"]:
                return None  # the bounds have moved since, and the result says so
        raise ValueError(f"In [start]: {error}") from None


def refuse_unknown(table: dict[str, Any], known: Collection[str], where: str) -> None:
    for key in table:
        if key not in known:
            raise ValueError(f"Unknown key {key!r} in {where}. {suggest(key, known)}")


def _table(value: Any, what: str) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise ValueError(f"{what} is {brief(value)}. Give a table, with `name = value` lines.")
    return value


def _variable(value: Any, what: str) -> Any:
    if _holds_names(value):
        texts = (str(item).replace(",", "") for item in value)
        if len(value) == 2 and all(number_in(text) is not None for text in texts):
            raise ValueError(
                f"{what} is {brief(value)}. For a range, leave out the quotes. For two names, "
                "write { values = [...] }."
            )
        value = {"values": value}
    if not isinstance(value, dict):
        return _range(value, what)
    for key in (key for key in ("step", "unit") if key in value):
        raise ValueError(f"{what} has a `{key}`. Put it in the table [{key}s], by its name.")
    refuse_unknown(value, ("range", "log", "integer", "values"), what)
    kinds: dict[str, Any] = {"log": Log, "integer": Integer}
    for key in kinds:
        if not isinstance(value.get(key, False), bool):
            raise ValueError(f"{what}.{key} is {brief(value[key])}. Give true or false.")
    chosen = [kind for key, kind in kinds.items() if value.get(key)]
    if ("range" in value) == ("values" in value) or len(chosen) + ("values" in value) > 1:
        raise ValueError(
            f"{what} is {brief(value)}. Give `values` alone, or a `range` with at most one of "
            "`log` and `integer`."
        )
    bounds = _range(value["range"], f"{what}.range") if "range" in value else None
    try:
        if bounds is None:
            return _listed(value["values"])
        return chosen[0](*bounds) if chosen else bounds
    except ValueError as error:
        raise ValueError(f"In {what}: {error}") from None


def _holds_names(value: Any) -> bool:
    return isinstance(value, list) and any(isinstance(item, str | bool) for item in value)


def _listed(values: Any) -> Category | Choice:
    if not _holds_names(values):
        return Choice(values)
    if all(isinstance(item, bool) for item in values):
        return Category(values)
    if not all(isinstance(item, str) for item in values):
        raise ValueError(f"{brief(values)} mixes names with numbers. Quote all of them, or none.")
    for name in (name for name in values if _CONTROL.search(name)):
        raise ValueError(f"The name {name!r} holds a control character. Remove it.")
    return Category(values)


def _range(value: Any, what: str) -> tuple[Any, Any]:
    if not isinstance(value, list) or len(value) != 2:
        raise ValueError(
            f"{what} is {brief(value)}. Give [lower, upper], with decimal points. Equal bounds fix "
            "a variable, and names in quotes make a category."
        )
    return value[0], value[1]


def _limits(value: Any, name: str) -> tuple[Any, Any]:
    if not isinstance(value, dict) or not value:
        raise ValueError(
            f"constraints.{name} is {brief(value)}. Give {{ min = 1 }}, {{ max = 2 }} or "
            "{ min = 1, max = 2 }."
        )
    refuse_unknown(value, ("min", "max"), f"constraints.{name}")
    return value.get("min"), value.get("max")


def _error_sets(section: dict[str, Any]) -> Iterator[Any]:
    refuse_unknown(section, SETS, "[error]")
    for kind, tables in section.items():
        what = f"[error.{kind}]"
        for table in tables if isinstance(tables, list) else [tables]:
            if not _table(table, what):
                raise ValueError(f"{what} is empty. Fill it in, or remove it.")
            yield from [_ball(table)] if kind == "ball" else _by_variable(kind, table)


def _ball(table: dict[str, Any]) -> Ball:
    refuse_unknown(table, ("radius", "on"), "[error.ball]")
    if "radius" not in table:
        raise ValueError("[error.ball] has no `radius`. Add one.")
    radius, relative = _size(table["radius"], "error.ball.radius")
    return Ball(radius, table.get("on"), relative=relative)


def _by_variable(kind: str, table: dict[str, Any]) -> list[Any]:
    groups: dict[bool, dict[str, Any]] = {}
    for name, value in table.items():
        size, relative = _size(value, f"error.{kind}.{name}")
        groups.setdefault(relative, {})[name] = size
    if len(groups) > 1 and kind != "box":  # only a box is the sum of its parts
        raise ValueError(f"[error.{kind}] mixes percentages with plain numbers. Use one or other.")
    return [SETS[kind](sizes, relative=relative) for relative, sizes in groups.items()]


def _size(value: Any, what: str) -> tuple[Any, bool]:
    """A size or a pair of them, and whether it is a share of the nominal value."""
    if isinstance(value, list):
        (lower, first), (upper, second) = (_size(end, what) for end in _range(value, what))
        if first != second and (upper if first else lower) != 0:
            raise ValueError(f"{what} is {value}. Give two percentages, or two plain numbers.")
        return (lower, upper), first or second
    is_share = isinstance(value, str) and value.rstrip().endswith("%")
    if is_share and (percent := number_in(value.rstrip()[:-1])) is not None:
        return float(Decimal(repr(percent)) / 100), True  # as floats, that would round twice
    if isinstance(value, str | bool):
        raise ValueError(
            f'{what} is {brief(value)}. Give a number, or a share of the nominal value as "5%".'
        )
    return value, False
