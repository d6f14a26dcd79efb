"""Numbers that a study file has in quotes, because TOML lacks their form: "4.7k" or "1.5D+02"."""

import re
from collections.abc import Iterator
from typing import Any

from .._problem.checks import brief
from .._problem.numbers import number_in, why_no_number
from .._problem.problem import Problem

_NUMBERS_ONLY = ("constraints", "error", "noise", "steps", "atol")
_IN_FORMULA = re.compile(r"""`[^`]*`|"[^"]*"|'[^']*'|[^\W\d]\w*|([\d.]+(?:[eE][-+]?\d+)?\w*)""")


def with_numbers(keys: dict[str, Any], suffixes: bool) -> dict[str, Any]:
    """The file's keys, with each text that stands for a number replaced by it."""
    keys = keys | {key: _read(keys[key], key, suffixes) for key in _NUMBERS_ONLY if key in keys}
    tables = {key: dict(table) for key, table in keys.items() if isinstance(table, dict)}
    for section in ("design", "environment"):
        for name, value in tables.get(section, {}).items():
            tables[section][name] = value = _variable(value, f"{section}.{name}", suffixes)
            if name in tables.get("start", {}) and not _texts(value):
                tables["start"][name] = _read(tables["start"][name], f"start.{name}", suffixes)
    for name, text in tables.get("formulas", {}).items():
        if suffixes and isinstance(text, str):
            tables["formulas"][name] = _IN_FORMULA.sub(_plainly, text)
    return keys | tables


def names_like_numbers(problem: Problem) -> Iterator[str]:
    """A note for each category whose names would be numbers under `suffixes`."""
    for name, variable in (problem.design | problem.environment).items():
        if _are_numbers(list(variable.names)):
            yield (
                f"{name} is a category, so {brief(list(variable.names))} are names with no order. "
                'If they are numbers, write suffixes = "spice".'
            )


def _variable(value: Any, what: str, suffixes: bool) -> Any:
    if isinstance(value, dict):
        listed = value.get("values")
        keys = ["range"] + ["values"] * (suffixes and _are_numbers(listed))
        return value | {k: _read(value[k], f"{what}.{k}", suffixes) for k in keys if k in value}
    if _are_numbers(value) and (suffixes or len(_texts(value)) < len(value)):
        numbers = _read(value, what, suffixes)
        return numbers if len(numbers) == 2 else {"values": numbers}
    return value


def _are_numbers(value: Any) -> bool:
    """Whether a list holds only numbers, one with a suffix. "1.4301" alone is a steel's name."""
    texts = _texts(value)
    has_suffix = any(number_in(text) is None for text in texts)
    return (
        isinstance(value, list) and has_suffix and None not in (number_in(t, True) for t in texts)
    )


def _texts(value: Any) -> list[str]:
    value = value.get("values") if isinstance(value, dict) else value
    return [item for item in value if isinstance(item, str)] if isinstance(value, list) else []


def _read(value: Any, what: str, suffixes: bool) -> Any:
    """Text that is no number in any form is left for the check that knows what belongs there."""
    if isinstance(value, dict):  # the `on` of a ball holds names
        return {k: v if k == "on" else _read(v, f"{what}.{k}", suffixes) for k, v in value.items()}
    if isinstance(value, list):
        return [_read(item, what, suffixes) for item in value]
    if not isinstance(value, str) or number_in(value, True) is None:
        return value
    if (number := number_in(value, suffixes)) is None:
        raise ValueError(f"{what} has {value!r}, which is not a number. {why_no_number(value)}")
    return number


def _plainly(match: re.Match[str]) -> str:
    is_suffixed = match[1] and number_in(match[1]) is None
    number = number_in(match[1], True) if is_suffixed else None
    return match[0] if number is None else repr(number)
