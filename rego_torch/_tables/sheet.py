"""A table's cells, whatever kind of file held them."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

from .._problem.settings import MAX_SIMULATIONS
from .headings import Matcher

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
    """

    header_row: int
    header: list[str]
    rows: list[Row]
    mark: str | None = None
    name: str | None = None
    code_page: str | None = None


def find_header(rows: Iterable[Row], matcher: Matcher) -> Header | None:
    """The first row that holds most of the needed columns."""
    needed = {key for key, heading in matcher.headings.items() if heading.needed}
    best = None
    for number, cells in islice(rows, HEADER_WITHIN):
        if len(cells) > MAX_COLUMNS:
            raise ValueError(f"Row {number} has more than {MAX_COLUMNS} cells, which is the limit.")
        places = matcher.places(cells)
        names = len(needed.intersection(places)) if needed else len(places)
        # With no name anywhere, the widest row is the one to show in the message.
        score = names, 0 if names else sum(map(bool, cells))
        if best is None or score > best.score:
            best = Header(score, number, cells, names >= max(len(needed), 1))
        if best.is_complete:
            break
    return best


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
