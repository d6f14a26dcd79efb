"""Checks on single values, shared by everything that takes a user's input."""

import difflib
import math
import numbers
import operator
from collections.abc import Iterable, Mapping
from decimal import Decimal
from typing import Any

import numpy as np


def as_float(value: Any, what: str) -> float:
    """A number of any numeric type, or a one-element array or tensor, as a float."""
    scalar = value
    if hasattr(value, "item") and math.prod(getattr(value, "shape", ())) == 1:
        # NumPy hands out a masked value as 0, or as whatever lies under the mask.
        scalar = None if np.ma.is_masked(value) else value.item()
    if isinstance(scalar, bool) or not isinstance(scalar, numbers.Real | Decimal):
        raise ValueError(f"{what} is {brief(value)}, which is not a number. Give one real number.")
    try:
        return float(scalar)
    except OverflowError:
        return -math.inf if scalar < 0 else math.inf


def as_finite(value: Any, what: str) -> float:
    number = as_float(value, what)
    if not math.isfinite(number):
        raise ValueError(f"{what} is {number}. Give a finite number.")
    return number


def as_count(value: Any, what: str, least: int = 0) -> int:
    try:
        whole = isinstance(value, float) and value.is_integer()
        count = int(value) if whole else operator.index(value)
    except TypeError:
        count = None
    if count is None or isinstance(value, bool) or count < least:
        raise ValueError(f"{what} is {brief(value)}. Give a whole number of at least {least}.")
    return count


def as_pair(value: Any, what: str) -> tuple[Any, Any]:
    try:
        if not isinstance(value, str | bytes | Mapping | set):
            lower, upper = value
            return lower, upper
    except (TypeError, ValueError):
        pass
    raise ValueError(f"{what} is {brief(value)}. Give a pair, (lower, upper).")


def as_range(value: Any, what: str) -> tuple[float, float]:
    lower, upper = as_pair(value, what)
    lower = as_finite(lower, f"The lower bound of {what}")
    upper = as_finite(upper, f"The upper bound of {what}")
    if lower > upper:
        raise ValueError(f"The bounds of {what}, ({lower}, {upper}), are reversed. Swap them.")
    if not math.isfinite(upper - lower):
        raise ValueError(
            f"The bounds of {what}, ({lower}, {upper}), are too far apart. Narrow them."
        )
    return lower, upper


def as_name(value: Any, what: str) -> str:
    if not isinstance(value, str) or not value.strip():
        raise ValueError(f"{what} is {brief(value)}. Give a name: a string that is not empty.")
    return value


def as_named(value: Any, what: str) -> dict[str, Any]:
    if not isinstance(value, Mapping):
        raise ValueError(f"{what} is {brief(value)}. Give a dict with names as its keys.")
    return {as_name(name, f"A key of {what}"): item for name, item in value.items()}


def suggest(name: object, known: Iterable[str]) -> str:
    """The cure for an unknown name: the nearest known one, or else all of them."""
    known = list(known)
    folded = {option.casefold(): option for option in known}
    nearest = difflib.get_close_matches(str(name).casefold(), folded, n=1)
    if nearest:
        return f"Did you mean {folded[nearest[0]]!r}?"
    return f"Use one of {brief(known, 300)}."


def brief(value: object, width: int = 80) -> str:
    text = repr(value)
    if "\n" in text and not hasattr(value, "shape"):  # a result prints as a table
        return f"a {type(value).__name__}"
    return text if len(text) <= width else text[: width - 3] + "..."
