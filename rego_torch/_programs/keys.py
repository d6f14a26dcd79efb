"""The keys that describe a program, in a study file and as arguments of `Program`."""

import re
from collections.abc import Callable
from typing import Any

from .._problem.checks import as_count, as_named, brief
from .command import as_command
from .files import as_copies, as_templates, inner_path
from .rules import Rule, as_pattern, as_rule


def _rules(value: Any, what: str) -> dict[str, Rule]:
    return {name: as_rule(v, f"outputs.{name}") for name, v in as_named(value, what).items()}


def _alarms(value: Any, what: str) -> tuple[re.Pattern[str], ...]:
    patterns = _each(as_pattern, value, what, r"['\*ERROR']")
    for pattern in (pattern for pattern in patterns if pattern.search("")):
        raise ValueError(f"{what} holds '{pattern.pattern}', which matches an empty line. Mend it.")
    return patterns


def _exit_codes(value: Any, what: str) -> tuple[int, ...]:
    if not (codes := _each(as_count, value, what, "[0, 4]")):
        raise ValueError(f"{what} is empty, so every simulation would fail. Give at least one.")
    return codes


def _suffixes(value: Any, what: str) -> bool:
    if value is not None and not (isinstance(value, str) and value.casefold() == "spice"):
        raise ValueError(f'{what} is {brief(value)}. Give "spice", or leave it out.')
    return value is not None


def _each(check: Callable[[Any, str], Any], value: Any, what: str, example: str) -> tuple[Any, ...]:
    if not isinstance(value, list | tuple):
        raise ValueError(f"{what} is {brief(value)}. Give a list, such as {example}.")
    return tuple(check(item, f"An item of {what}") for item in value)


# Each checks a user's value, and returns it as the argument of `Recipe` that has its name.
PROGRAM_KEYS: dict[str, Callable[[Any, str], Any]] = {
    "command": as_command,
    "templates": as_templates,
    "copy": as_copies,
    "fail_on": _alarms,
    "outputs": _rules,
    "stdin": lambda value, what: None if value is None else inner_path(value, what),
    "exit_codes": _exit_codes,
    "watch": lambda value, what: _each(inner_path, value, what, '["job.log"]'),
    "suffixes": _suffixes,
}
