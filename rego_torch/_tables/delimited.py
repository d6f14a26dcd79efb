"""Find a table in a text file: its delimiter, its header and its rows."""

import csv
import io
import re
from collections.abc import Iterator
from contextlib import suppress

from .aligned import GAPS, aligned_body, aligned_rows
from .encoding import check_guess, decoded
from .headings import Matcher
from .sheet import Header, Row, Sheet, find_header, limited, padded
from .titles import legend_in, rejoined

MAX_LINES = 1_100_000  # a spreadsheet can save a million empty rows
_END = "\uffff"  # a last row of our own, which an open quote swallows
_DELIMITERS = [",", ";", "\t", "|", *GAPS]
_NOT_TEXT = re.compile(r"\x1b\[[\d;]*m|\0")  # a terminal's colours, and padding


def read_delimited(data: bytes, matcher: Matcher, encoding: str | None, names: list[str]) -> Sheet:
    """The table under the row that holds most of the columns. `names` may show the code page."""
    text, page = decoded(data, encoding, names)
    if max(text.count("\n"), text.count("\r")) > MAX_LINES:
        raise ValueError(f"It has more than {MAX_LINES} lines, which is the limit.")
    text = _NOT_TEXT.sub("", text)
    delimiter, header, rows = _table(text, matcher)
    for number, cells in [(header.row, header.cells), *rows] if page else []:
        for cell in (cell for cell in cells if not cell.isascii() and cell not in names):
            check_guess(str(page), number, cell, data)
    mark = "." if delimiter in (",", *GAPS) else None
    return Sheet(header.row, header.cells, rows, mark, code_page=page)


def _table(text: str, matcher: Matcher) -> tuple[str, Header, list[Row]]:
    """The first delimiter under which the header has every column, and the rows fit it."""
    found, faults, start = {}, [], text[: 10**6]
    for delimiter in _DELIMITERS:
        is_aligned = delimiter in GAPS
        rows = aligned_rows(start, delimiter) if is_aligned else _readable(start, delimiter)
        if (header := find_header(rows, matcher)) and header.is_complete:
            if not is_aligned:
                return delimiter, header, _body(text, delimiter, header)
            try:
                return delimiter, header, aligned_body(text, delimiter, header)
            except ValueError as error:
                faults.append(error)
        elif header:
            found[delimiter] = header
            if header.score[0] and legend_in(header.cells):
                break  # under another delimiter, the legend could pass for the header
    if faults:
        raise faults[0]
    if not found:
        raise ValueError("It holds no table.")
    # Any title has words between spaces, so those count only if they hold more of the names.
    best = max(found.items(), key=lambda f: (f[1].score[0], f[0] not in GAPS, f[1].score[1]))
    return *best, []  # the missing column is the fault to name


def _readable(text: str, delimiter: str) -> Iterator[Row]:
    with suppress(csv.Error):  # as a wrong delimiter can cause
        for number, cells in _rows(text, delimiter):
            yield number, rejoined(cells, delimiter)


def _rows(text: str, delimiter: str) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    for number, cells in enumerate(reader, start=1):
        if "".join(cells).strip():
            yield number, [cell.strip() for cell in cells]


def _body(text: str, delimiter: str, header: Header) -> list[Row]:
    rows: list[Row] = []
    number, width, full = header.row, len(header.cells), False
    try:
        for number, cells in limited(_rows(text + f"\n{_END}", delimiter), width):
            if cells == [_END]:
                return rows
            if number <= header.row:
                continue
            if cells[0].startswith(("#", "%")) and not re.match(r"#\d|#[A-Z/0]+[!?]?$", cells[0]):
                rows.append((number, padded(cells, width)))  # a comment may have any length
                continue
            # A bare decimal comma shifts its row, even if only an empty cell drops off the end.
            full |= delimiter == "," and len(cells) == width
            if any(cells[width:]) or (full and len(cells) > width):
                raise ValueError(
                    f"Row {number}, column {len(cells)} is past the header's {width} columns. "
                    f"Put quotes round any cell that holds {delimiter!r}."
                )
            rows.append((number, padded(cells, width)))
    except csv.Error as error:
        raise ValueError(f"After row {number}: {error}. Look for a quote left open.") from None
    raise ValueError(f"Row {number} has a quote that is never closed. Close or remove it.")
