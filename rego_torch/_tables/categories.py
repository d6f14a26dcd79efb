"""The name on a category's list, or the state of a switch, that a cell stands for."""

import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from .._problem.checks import brief, suggest
from .._problem.problem import Problem

UNLISTED = " (unlisted)"  # ends the exported status of a trial whose name has left the list

_STATES: dict[object, bool] = {
    **dict.fromkeys(["true", "yes", "on", "wahr", "vrai", 1], True),
    **dict.fromkeys(["false", "no", "off", "falsch", "faux", 0], False),
}


class Unlisted(ValueError):
    """A cell holds none of a category's names."""


def is_listed(problem: Problem, inputs: Mapping[str, Any]) -> bool:
    """Whether each name among the inputs is on its list. A revision can take one off."""
    return all(
        inputs[name] in variable.names
        for name, variable in (problem.design | problem.environment).items()
        if variable.names and isinstance(inputs.get(name), str)
    )


def category_of(cell: str, names: Sequence[str]) -> str:
    """The one name that fits, by the strictest comparison under which any does."""
    spellings = [cell[1:], cell] if cell.startswith("'") else [cell]
    keys: list[Callable[[str], object]] = [str.strip, _composed, _loose, _number]
    for key in keys:
        for spelling in spellings:
            found = [name for name in names if key(name) == key(spelling)]
            if len(found) == 1:
                return found[0]
            if found:
                raise ValueError(f"could be any of {brief(found)}. Spell it as the list does.")
    raise Unlisted(f"is not on the category's list. {suggest(spellings[0][:100], names)}")


def state_of(cell: str) -> bool | None:
    """Whether a switch is on, or None if the cell does not say."""
    return _STATES.get(_number(cell.removeprefix("'").casefold()))


def _composed(name: str) -> str:
    return unicodedata.normalize("NFC", name).strip()


def _loose(name: str) -> str:
    """Without case, spaces or inner hyphens. Signs stay, and 1-2 is not 12."""
    text = " ".join(unicodedata.normalize("NFKC", name).casefold().replace("_", " ").split())
    text = re.sub(r"(?<=\w) ?- ?(?=\w)", " ", text)
    return re.sub(r"(?<!\d) | (?!\d)", "", text)


def _number(name: str) -> float | str:
    """A spreadsheet saves the name 1.10 as 1.1 or 1,1, and 007 as 7."""
    is_number = re.fullmatch(r"[+-]?\d{1,9}([.,]\d{1,6})?", name)
    return float(name.replace(",", ".")) if is_number else name
