"""Where in a listing an output stands, and what marks a failure."""

import json
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from .._problem.checks import as_name, brief, suggest
from .files import inner_path
from .patterns import lost_value, may_lack_a_value, with_a_sign

_KEYS = ("file", "after", "line", "field", "pattern")
_EXAMPLES = """{ after = "mass", field = 3 } or { pattern = 'mass = (\\S+)' }"""


@dataclass(frozen=True)
class Rule:
    """How to find one output: by a `pattern`, or else by its place.

    Attributes:
        file: The listing, in the trial's folder. None is standard output.
        after: Text in the line from which `line` counts. The last line that holds it is meant.
        line: How many lines further down. With no `after`, 1 is the first line and -1 the last.
        field: Its place in that line, from 1, or from -1 at the end.
    """

    file: str | None = None
    pattern: re.Pattern[str] | None = None
    after: str | None = None
    line: int = 0
    field: int = 1

    def matches(self, text: str, lines: list[str]) -> list[int]:
        """Which of a text's lines hold its `after`, or match its `pattern`. A last one whose
        value is lost or has a sign counts too, or an earlier iteration's would be read instead."""
        if self.pattern:
            found = [at for at, match in enumerate(map(self.pattern.search, lines)) if match]
            later = range(found[-1] + 1 if found else 0, len(lines))
            passed_over: set[int] = set()
            if may_lack_a_value(text):
                passed_over.update(at for at in later if lost_value(self.pattern, lines[at]))
            if signed := with_a_sign(self.pattern):
                passed_over.update(at for at in later if signed.search(lines[at]))
            return found + sorted(passed_over)
        if self.after and self.after in text:
            return [at for at, line in enumerate(lines) if self.after in line]
        return []

    def __str__(self) -> str:
        """Journals keep a checksum of this, so it must not change."""
        pattern = self.pattern and self.pattern.pattern
        return json.dumps([self.file, pattern, self.after, self.line, self.field])


def as_rule(entry: Any, what: str) -> Rule:
    if not isinstance(entry, Mapping):
        raise ValueError(f"{what} is {brief(entry)}. Give {_EXAMPLES}.")
    for key in (key for key in entry if key not in _KEYS):
        raise ValueError(f"Unknown key {key!r} in {what}. {suggest(key, _KEYS)}")
    file = inner_path(entry["file"], f"{what}.file") if "file" in entry else None
    if "pattern" in entry:
        if entry.keys() - {"file", "pattern"}:
            raise ValueError(f"{what} has a `pattern`, so leave out `after`, `line` and `field`.")
        pattern = as_pattern(entry["pattern"], f"{what}.pattern")
        if pattern.groups > 1:
            raise ValueError(
                f"{what}.pattern has {pattern.groups} groups. Put ( ) round the number alone, and "
                r"write others as (?: ), or as \( \) if they are in the listing."
            )
        return Rule(file, pattern)
    if "field" not in entry or not entry.keys() & {"after", "line"}:
        raise ValueError(
            f"{what} needs a `pattern`, or a `field` with `after`, `line` or both: {_EXAMPLES}."
        )
    after = _one_line(entry["after"], f"{what}.after") if "after" in entry else None
    line, field = entry.get("line", 0), entry["field"]
    if type(field) is not int or field == 0:
        raise ValueError(f"{what}.field is {brief(field)}. Count from 1, or from -1 at the end.")
    if type(line) is not int or (line < 0 if after else line < 1 and line != -1):
        cure = "1 for the first line, or -1 for the last"
        if after:
            cure = "0 for the line that holds `after`, 1 for the next, and so on"
        raise ValueError(f"{what}.line is {brief(line)}. Give {cure}.")
    return Rule(file, after=after, line=line, field=field)


def as_pattern(text: Any, what: str) -> re.Pattern[str]:
    try:
        return re.compile(_one_line(text, what))
    except (re.error, RecursionError, OverflowError) as error:
        raise ValueError(
            f"{what}, {brief(text)}, is not a regular expression: {error}. Put a backslash before "
            r"a sign that stands for itself, as in '\*ERROR'."
        ) from None


def _one_line(text: Any, what: str) -> str:
    if set(as_name(text, what)) & set("\r\n\b"):
        raise ValueError(
            f"{what} is {brief(text)}, and it is sought in one line at a time. In TOML, text with "
            "backslashes goes in single quotes."
        )
    return text
