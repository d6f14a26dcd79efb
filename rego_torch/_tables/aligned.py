"""Columns that are set apart by spaces, as programs print them."""

import io
import re
from collections.abc import Iterator
from itertools import islice

from .sheet import MAX_COLUMNS, Header, Row, limited, padded
from .units import NARROW

_UNIT = r"(?:\((?:[^()]|\([^()]{0,30}\)){0,60}\)|\[[^\[\]]{0,60}\])"
_WIDE = re.compile(r'"[^"]*"|\S+(?: \S+)*')
_NARROW = re.compile(rf'"[^"]*"|[^\s(\[]\S*(?: {_UNIT})?|\S+')
# What one title may look like, by what sets it apart from the next. A unit stays with its title.
GAPS = {
    "two spaces": _WIDE,
    "its unit": re.compile(rf'"[^"]*"|\S.*?(?: {_UNIT}(?= ?\w)|(?=\s\s|\s?$))'),
    "one space": _NARROW,
}
_NUMBER = re.compile(r"(?<!\S)[^\w\s]{0,2}\d")
_LONGEST_LINE = 10**5


def aligned_rows(text: str, gap: str) -> Iterator[Row]:
    """Each line as if it were the header, which may start with a comment's mark."""
    for number, line in _lines(text):
        yield number, _texts(_cells(_unmarked(line), GAPS[gap]))


def aligned_body(text: str, gap: str, header: Header) -> list[Row]:
    rows, width = [], len(header.cells)
    titles: list[re.Match[str]] = []
    for number, (line,) in limited(((n, [line]) for n, line in _lines(text)), width):
        if number == header.row:
            titles = _cells(_unmarked(line), GAPS[gap])
        elif number > header.row:
            is_comment = re.match(r"\s*[#%](\s|$)", line)
            cells = _split(_unmarked(line) if is_comment else line, titles)
            if cells is None and not is_comment and _has_numbers(line):
                raise ValueError(
                    f"Row {number} does not line up with the header's {width} columns. Put quotes "
                    "round any cell that is empty or holds a space."
                )
            first, *rest = cells or padded([line.strip()], width)
            rows.append((number, [f"# {first}" if is_comment else first, *rest]))
    return rows


def _split(line: str, titles: list[re.Match[str]]) -> list[str] | None:
    wide, narrow = (_cells(line, cell, len(titles)) for cell in (_WIDE, _NARROW))
    if not any(_has_numbers(cell[0]) for cell in wide):
        if len(wide) == len(titles):
            return _texts(wide)
        # An empty cell shows only by the place of the others.
        under = [
            [at for at, t in enumerate(titles) if t.start() < c.end() and c.start() < t.end()]
            for c in wide
        ]
        if all(len(at) == 1 for at in under) and len({at[0] for at in under}) == len(wide):
            cells = {at[0]: text for at, text in zip(under, _texts(wide), strict=True)}
            return [cells.get(at, "") for at in range(len(titles))]
    return next((_texts(cells) for cells in (wide, narrow) if len(cells) == len(titles)), None)


def _has_numbers(text: str) -> bool:
    """Whether it holds two or more."""
    return len(list(islice(_NUMBER.finditer(text), 2))) > 1


def _lines(text: str) -> Iterator[tuple[int, str]]:
    for number, line in enumerate(io.StringIO(text, newline=None), start=1):
        if len(line) > _LONGEST_LINE:
            raise ValueError(f"Row {number} is longer than {_LONGEST_LINE} characters, the limit.")
        if line.strip():
            yield number, line.translate(NARROW).replace("\t", " \t").expandtabs()


def _unmarked(line: str) -> str:
    return re.sub(r"^(\s*)[#%]", r"\1 ", line)


def _cells(line: str, cell: re.Pattern[str], most: int = MAX_COLUMNS) -> list[re.Match[str]]:
    return list(islice(cell.finditer(line), most + 1))


def _texts(cells: list[re.Match[str]]) -> list[str]:
    return [cell[0].strip('"').strip() for cell in cells]
