"""Reading outputs from a listing, piece by piece, so that its size does not matter."""

import codecs
import io
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from .._problem.numbers import why_no_number
from .failure import SimulationFailed
from .fields import Unreadable, bare, comma_layout, field_of, separated_layout, value_of
from .patterns import finding_of, found_by
from .rules import Rule
from .template import wide_encoding

LONGEST_LINE = 10**6  # characters; the rest of a longer one is not read
_CHUNK = 2**18
_MOST_LAYOUTS, _WIDEST_TABLE = 1000, 10**4
_ALL_ZEROS = str.maketrans("123456789", "0" * 9)


class Line(NamedTuple):
    number: int
    text: str

    def __str__(self) -> str:
        text = self.text.strip()
        return text if len(text) <= 200 else f"{text[:197]}..."


class Reading(NamedTuple):
    """An output's value, and where it was read.

    Attributes:
        matches: How many lines hold its `after` or match its `pattern`. The last one counts.
        first: The first of them.
        doubt: A warning that another number may be meant. It is the same for every trial.
    """

    value: float
    source: str
    line: Line
    matches: int
    first: Line | None
    doubt: str | None


class Listing:
    """Takes a stream's bytes, and keeps only the lines that its rules and `fail_on` ask for.

    Attributes:
        alarm: The first line that matches one of `fail_on`.
    """

    def __init__(
        self,
        source: str,
        rules: Mapping[str, Rule],
        fail_on: Sequence[re.Pattern[str]],
        suffixes: bool = False,
    ) -> None:
        self.source, self._rules, self._fail_on, self._suffixes = source, rules, fail_on, suffixes
        self.alarm: Line | None = None
        self._found: dict[str, Line] = {}
        self._first: dict[str, Line] = {}
        self._matches = dict.fromkeys(rules, 0)
        self._separated: set[tuple[int, ...]] = set()  # the layouts in which commas part fields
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
        style = self._suffixes, comma_layout(line.text) in self._separated
        doubt = None
        try:
            if rule.pattern:
                text, doubt = found_by(rule.pattern, line.text, *style)
                doubt = doubt and f"The pattern of {name!r} {doubt}"
                what = finding_of(rule.pattern)
            else:
                text = field_of(line.text, rule.field, *style)
                what = f"field {rule.field} of {{place}}"
            if (value := value_of(text, self._suffixes)) is None:
                cure = why_no_number(bare(text), self._suffixes).removesuffix(".")
                raise Unreadable(f"{what} is {text[:40]!r}, which is not a number. {cure}")
        except Unreadable as error:
            fault = str(error).replace("{place}", f"line {line.number} of {self.source}")
            raise SimulationFailed(f"{missing}: {fault}.\n  {line}".rstrip()) from None
        return Reading(value, self.source, line, self._matches[name], self._first.get(name), doubt)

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
        if self.alarm is None:
            hits = (next(filter(pattern.search, lines), None) for pattern in self._fail_on)
            if places := [lines.index(hit) for hit in hits if hit is not None]:
                self.alarm = Line(first + min(places), lines[min(places)])
        if self._rules and "," in text:
            self._note_commas(text)
        for name, rule in self._rules.items():
            if found := rule.matches(text, lines):
                self._matches[name] += len(found)
                self._first.setdefault(name, Line(first + found[0], lines[found[0]]))
                self._due[name] = first + found[-1] + rule.line
                self._found.pop(name, None)
            at = self._due.get(name, 0) - first
            if rule.line == -1:
                at = next((i for i in reversed(range(len(lines))) if lines[i].strip()), -1)
            if 0 <= at < len(lines):
                self._found[name] = Line(first + at, lines[at])

    def _note_commas(self, text: str) -> None:
        """A table's header, or any plain row, shows what the comma in a doubtful row is."""
        shapes = dict.fromkeys(text.translate(_ALL_ZEROS).split("\n"))  # a long log has few
        for line in (line for line in shapes if "," in line and len(line) < _WIDEST_TABLE):
            if len(self._separated) < _MOST_LAYOUTS and (layout := separated_layout(line)):
                self._separated.add(layout)
