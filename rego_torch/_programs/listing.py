"""Reading outputs from a listing, piece by piece, so that its size does not matter."""

import codecs
import io
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from .failure import SimulationFailed
from .numbers import fields_of, number_in
from .rules import Rule
from .template import wide_encoding

LONGEST_LINE = 10**6  # characters; the rest of a longer one is not read
_CHUNK = 2**18
_EXPONENT = re.compile(r"[eEdD][-+]?[0-9]")


class Line(NamedTuple):
    number: int
    text: str

    def __str__(self) -> str:
        text = self.text.strip()
        return text if len(text) <= 200 else f"{text[:197]}..."


class Reading(NamedTuple):
    """An output's value, and where it was read."""

    value: float
    source: str
    line: Line


class Listing:
    """Takes a stream's bytes, and keeps only the lines that its rules and `fail_on` ask for.

    Attributes:
        alarm: The first line that matches one of `fail_on`.
    """

    def __init__(
        self, source: str, rules: Mapping[str, Rule], fail_on: Sequence[re.Pattern[str]]
    ) -> None:
        self.source, self._rules, self._fail_on = source, rules, fail_on
        self.alarm: Line | None = None
        self._found: dict[str, Line] = {}
        self._due = {name: rule.line for name, rule in rules.items() if rule.after is None}
        self._decoder: io.IncrementalNewlineDecoder | None = None
        self._is_wide, self._rest, self._count = False, "", 0

    def read(self, path: Path) -> None:
        with path.open("rb") as file:
            while chunk := file.read(_CHUNK):
                self.feed(chunk)
        self.finish()

    def feed(self, chunk: bytes, is_last: bool = False) -> None:
        if not (self._rules or self._fail_on):
            return
        if self._decoder is None:
            encoding = wide_encoding(chunk)
            decoder = codecs.getincrementaldecoder(encoding or "latin-1")("replace")
            self._decoder = io.IncrementalNewlineDecoder(decoder, translate=True)
            self._is_wide = encoding is not None
        first, end, others = self._decoder.decode(chunk, is_last).partition("\n")
        if len(self._rest) <= LONGEST_LINE:
            self._rest += first
        if end or (is_last and self._rest):
            if len(self._rest) > LONGEST_LINE:  # a number that is cut short must not be read
                self._rest = self._rest[:LONGEST_LINE].rstrip("0123456789+-.eEdD") + " ..."
            whole, _, self._rest = f"{self._rest}\n{others}".rpartition("\n")
            self._scan(self._readable(whole))

    def finish(self) -> None:
        """The stream has ended. Another may follow, as the next step's does."""
        self.feed(b"", is_last=True)
        self._decoder = None

    def reading(self, name: str) -> Reading:
        """An output. SimulationFailed is raised with what was sought, if it is not there."""
        rule, line = self._rules[name], self._found.get(name)
        missing = f"The output {name!r} is missing"
        if line is None:
            raise SimulationFailed(f"{missing}: {self.source} {self._lacks(name)}.")
        place = f"line {line.number} of {self.source}"
        if rule.pattern:
            *_, match = rule.pattern.finditer(line.text)
            text, end = match[rule.pattern.groups] or "", match.end(rule.pattern.groups)
            what = f"what '{rule.pattern.pattern}' finds in {place}"
            if text[-1:].isdigit() and _EXPONENT.match(line.text, end):
                fault = rf"{what}, {text!r}, leaves out its exponent. Use (\S+)"
                raise SimulationFailed(f"{missing}: {fault}.\n  {line}")
        else:
            fields, what = fields_of(line.text), f"field {rule.field} of {place}"
            if abs(rule.field) > len(fields):
                fault = f"there is no {what}, which has {len(fields)}"
                raise SimulationFailed(f"{missing}: {fault}.\n  {line}".rstrip())
            text = fields[rule.field - (rule.field > 0)]
        if (value := number_in(text)) is None:
            fault = f"{what} is {text[:40]!r}, which is not a number"
            if "," in text:
                fault += ". Have the program write decimal points, and no grouped thousands"
            raise SimulationFailed(f"{missing}: {fault}.\n  {line}")
        return Reading(value, self.source, line)

    def _lacks(self, name: str) -> str:
        rule = self._rules[name]
        if self._count == 0:
            sought = rule.after or (rule.pattern.pattern if rule.pattern else f"line {rule.line}")
            return f"is empty, and '{sought}' was sought"
        if rule.pattern:
            return f"has no line that matches '{rule.pattern.pattern}'"
        if rule.after is None:
            return f"has no line {rule.line}"
        if name not in self._due:
            return f"has no line that holds '{rule.after}'"
        return f"has no line {rule.line} below the last that holds '{rule.after}'"

    def _readable(self, text: str) -> str:
        """Bytes were taken for Latin-1, which always works. Most often they are UTF-8."""
        if not (self._is_wide or text.isascii()):
            data = text.encode("latin-1")
            try:
                text = data.decode()
            except UnicodeDecodeError:
                text = data.decode("cp1252", "replace")
        return text.removeprefix("\N{BOM}")

    def _scan(self, text: str) -> None:
        lines, first = text.split("\n"), self._count + 1
        self._count += len(lines)
        backwards = range(len(lines) - 1, -1, -1)
        if self.alarm is None:
            hits = (next(filter(pattern.search, lines), None) for pattern in self._fail_on)
            if places := [lines.index(hit) for hit in hits if hit is not None]:
                self.alarm = Line(first + min(places), lines[min(places)])
        for name, rule in self._rules.items():
            if rule.pattern:
                at = next((i for i in backwards if rule.pattern.search(lines[i])), -1)
            elif rule.line == -1:
                at = next((i for i in backwards if lines[i].strip()), -1)
            else:
                if rule.after and (heading := text.rfind(rule.after)) >= 0:
                    self._due[name] = first + text.count("\n", 0, heading) + rule.line
                    self._found.pop(name, None)
                at = self._due.get(name, 0) - first
            if 0 <= at < len(lines):
                self._found[name] = Line(first + at, lines[at])
