"""A table's cells, whatever kind of file held them."""

import re
from collections.abc import Iterable, Iterator, Set
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

from .._problem.settings import MAX_SIMULATIONS
from .headings import Matcher
from .numbers import looks_numeric
from .titles import legend_in

HEADER_WITHIN = 100  # rows that are not empty
MAX_COLUMNS = 16_384  # as in a spreadsheet
MAX_ROWS = 3 * MAX_SIMULATIONS  # with room for those that are skipped
MAX_CELLS = 5 * 10**6

Row = tuple[int, list[str]]  # its number, as a spreadsheet shows it, and its cells


class Header(NamedTuple):
    """A row that may be the header. The higher its `score`, the likelier."""

    score: tuple[int, int]
    row: int
    cells: list[str]
    is_complete: bool


@dataclass(frozen=True)
class Sheet:
    """A header, and the rows under it, each as wide as the header.

    Attributes:
        mark: The usual decimal mark in such a file, if it has one.
        name: The name of a workbook's sheet.
        code_page: The encoding, where it had to be guessed.
        merged: The row and column of each cell that a merged one covers and changes.
        stale: The same for each formula whose saved value may be out of date.
    """

    header_row: int
    header: list[str]
    rows: list[Row]
    mark: str | None = None
    name: str | None = None
    code_page: str | None = None
    merged: Set[tuple[int, int]] = frozenset()
    stale: Set[tuple[int, int]] = frozenset()


def find_header(rows: Iterable[Row], matcher: Matcher) -> Header | None:
    """The first row that holds most of the needed columns, or the one that a legend explains."""
    needed = {key for key, heading in matcher.headings.items() if heading.needed}
    best, legend, above = None, dict[str, str](), list[str]()
    for number, cells in islice(rows, HEADER_WITHIN):
        if len(cells) > MAX_COLUMNS:
            raise ValueError(f"Row {number} has more than {MAX_COLUMNS} cells, which is the limit.")
        is_explained = sum(cell in legend for cell in cells) > 1
        is_explained = is_explained and not any(map(looks_numeric, cells))
        if is_explained:
            cells = [legend.get(cell, cell) for cell in cells]
        elif best and best.is_complete:  # it holds a legend, which may explain a later row
            continue
        places = matcher.places(cells)
        names = len(needed.intersection(places)) if needed else len(places)
        # With no name anywhere, the widest row is the one to show in the message.
        score = names, 0 if names else sum(map(bool, cells))
        if best is None or score > best.score or is_explained:
            titles = _under(above, cells, matcher)
            best = Header(score, number, titles, names >= max(len(needed), 1))
        legend |= legend_in(cells)
        if is_explained or (best.is_complete and not legend):
            break
        above = cells
    return best


def _under(above: list[str], titles: list[str], matcher: Matcher) -> list[str]:
    """In a header of two rows, a column such as the status may have its title only in the first."""
    if sum(map(bool, above)) < 2 or above[0].startswith(("#", "%")):
        return titles
    # Such a row may also be a remark, so no input or output is ever taken from it.
    taken = {at for places in matcher.places(above).values() for at in places}
    return [
        title or (upper if at not in taken and re.fullmatch(r"[\w ]+\??", upper) else "")
        for at, (title, upper) in enumerate(zip(titles, padded(above, len(titles)), strict=True))
    ]


def limited(rows: Iterable[Row], width: int = 0) -> Iterator[Row]:
    """The rows, until there are too many. Each counts as at least `width` cells."""
    size = 0
    for count, (number, cells) in enumerate(rows):
        size += max(len(cells), width)
        if count >= MAX_ROWS or size > MAX_CELLS:
            raise ValueError(
                f"It is past the limit of {MAX_ROWS} rows or {MAX_CELLS} cells. A study holds "
                f"{MAX_SIMULATIONS} simulations, so keep only those that matter."
            )
        yield number, cells


def padded(cells: list[str], width: int) -> list[str]:
    return (cells + [""] * (width - len(cells)))[:width]
