"""A deck with placeholders in it. Every other byte is written as it was read."""

import codecs
import re
from collections.abc import Iterator, Mapping
from typing import Any

from .._problem.problem import Problem
from .placeholders import Placeholder

# In `{{{ x }}}` the outer braces are the deck's own. `{{ "{{" }}` writes two of them.
PLACEHOLDER = re.compile(r'\{\{(?:[ \t]*"\{\{"[ \t]*|(?P<inner>[^{}\r\n]*))\}\}')
_OPENED = re.compile(r"\{\{[ \t]*(\w+)")
_LINE_END = re.compile(r"\r\n?|\n")
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",  # it starts with the mark of UTF-16, so it comes first
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}


def wide_encoding(start: bytes) -> str | None:
    """UTF-16 or UTF-32, by a name that keeps the byte-order mark, if a file starts like it."""
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    even, odd = start[:4000:2].count(0), start[1:4000:2].count(0)
    if max(even, odd) > len(start[:4000]) / 4 > 4 * min(even, odd):  # ASCII has a 0 in each pair
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


class Template:
    """The bytes of a template, checked against a problem. `name` is its name in messages.

    Attributes:
        placeholders: Each different one.
    """

    def __init__(self, data: bytes, name: str, problem: Problem) -> None:
        text, self._encoding = _decoded(data)
        self._parts: list[str | Placeholder] = []
        self._lines: dict[int, None] = {}  # the numbers of those with a placeholder
        found: dict[str, Placeholder] = {}
        at, line = 0, 1
        for match in [*PLACEHOLDER.finditer(text), None]:
            plain = text[at : match.start() if match else None]
            for opened in (m for m in _OPENED.finditer(plain) if m[1] in problem.inputs):
                line += len(_LINE_END.findall(plain, 0, opened.start()))
                raise ValueError(f"{name}, line {line}: {opened[0]} is not closed with }}}}.")
            line += len(_LINE_END.findall(plain))
            self._parts.append(plain)
            if match is None:
                break
            at, inner = match.end(), match["inner"]
            if inner is not None and inner not in found:
                try:
                    found[inner] = self._placeholder(inner, problem)
                except ValueError as error:
                    raise ValueError(f"{name}, line {line}: {error}") from None
            self._parts.append("{{" if inner is None else found[inner])
            self._lines[line] = None
        self.placeholders = list(found.values())

    def filled(self, values: Mapping[str, Any]) -> bytes:
        """The deck for these inputs and exact formulas."""
        return self._text(values).encode(self._encoding)

    def filled_lines(self, values: Mapping[str, Any]) -> Iterator[tuple[int, str]]:
        """Each line that had a placeholder, with its number."""
        lines = _LINE_END.split(self._text(values).removeprefix("\N{BOM}"))
        return ((number, lines[number - 1]) for number in self._lines)

    def _text(self, values: Mapping[str, Any]) -> str:
        written = {placeholder: placeholder.written(values) for placeholder in self.placeholders}
        return "".join(part if isinstance(part, str) else written[part] for part in self._parts)

    def _placeholder(self, inner: str, problem: Problem) -> Placeholder:
        placeholder = Placeholder(inner, problem)
        variable = (problem.design | problem.environment).get(inner.partition(":")[0].strip())
        for name in variable.names if variable else ():
            if not name.isprintable():
                raise ValueError(f"The name {name!r} holds a control character. Remove it.")
            if self._encoding == "latin-1" and not name.isascii():
                raise ValueError(
                    f"{placeholder.text} may be {name!r}, and the file does not say which code "
                    "page it is in. Save it as UTF-8, or use a name in plain ASCII."
                )
        return placeholder


def _decoded(data: bytes) -> tuple[str, str]:
    """Text, and the encoding that gives the same bytes back. Latin-1 does for any code page."""
    encoding = wide_encoding(data) or "utf-8"
    try:
        return data.decode(encoding), encoding
    except UnicodeDecodeError:
        return data.decode("latin-1"), "latin-1"
