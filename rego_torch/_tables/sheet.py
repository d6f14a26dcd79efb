"""Find a table in a file: its encoding, its delimiter and its header."""

import contextlib
import csv
import io
import itertools
from collections.abc import Iterator
from dataclasses import dataclass

from .._problem.settings import MAX_SIMULATIONS
from .headings import Matcher
from .text import unicode_encoding

_HEADER_WITHIN = 100  # rows
_END = "\uffff"  # a last row of our own, which an open quote swallows
_DELIMITERS = ",;\t|"
# Statistics tell these apart badly in a file of digits. The right one spells the wanted names.
_CODE_PAGES = [f"cp{n}" for n in (1252, 1250, 1251, *range(1253, 1259), 874, 932, 936, 949, 950)]
_OLD_CODE_PAGES = ["cp850", "mac-roman"]

Row = tuple[int, list[str]]  # its number, as a spreadsheet shows it, and its cells


@dataclass(frozen=True)
class Sheet:
    """A table's cells as text. `columns` has the index of each wanted name that was found."""

    delimiter: str
    header_row: int
    header: list[str]
    columns: dict[str, int]
    rows: list[Row]


def find_sheet(data: bytes, matcher: Matcher, encoding: str | None) -> Sheet:
    """The table under the row that holds most of the wanted columns."""
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise ValueError("This is a workbook. Save its sheet as CSV.")
    needed = {key for key, heading in matcher.headings.items() if heading.needed}
    best, most = None, (-1, 0)
    for candidate in _candidates(data, encoding):
        names = sum(key in needed for key in matcher.places(candidate[-1]))
        # With no name anywhere, the widest row is the one to show in the message.
        if (score := (names, 0 if names else sum(map(bool, candidate[-1])))) > most:
            best, most = candidate, score
        if names == len(needed):
            break
    if best is None:
        raise ValueError("It holds no table.")
    text, delimiter, number, header = best
    places = matcher.places(header)
    for name, found in places.items():
        if len(found) > 1:
            raise ValueError(
                f"Row {number}, columns {found[0] + 1} and {found[1] + 1}: both could be "
                f"{name!r}. Remove or rename one."
            )
    rows = _body(text, delimiter, number, len(header))
    return Sheet(delimiter, number, header, {name: at[0] for name, at in places.items()}, rows)


def _candidates(data: bytes, encoding: str | None) -> Iterator[tuple[str, str, int, list[str]]]:
    """Each text, delimiter and row that could hold the header."""
    for text in _texts(data, encoding):
        for delimiter in _DELIMITERS:
            with contextlib.suppress(csv.Error):
                for row in itertools.islice(_rows(text[: 10**6], delimiter), _HEADER_WITHIN):
                    yield text, delimiter, *row


def _texts(data: bytes, encoding: str | None) -> Iterator[str]:
    known = encoding or unicode_encoding(data)
    for name in [known] if known else _CODE_PAGES + _OLD_CODE_PAGES:
        try:
            yield data.decode(name).replace("\ufeff", "").rstrip("\x1a\0")
        except LookupError:
            raise ValueError(f"There is no encoding {name!r}. Give one such as cp1252.") from None
        except UnicodeError as error:
            if known:
                raise ValueError(f"It is not in {known} ({error}). Save it as UTF-8.") from None
    if not known:
        yield data.decode(errors="replace")  # UTF-8 with a stray byte


def _rows(text: str, delimiter: str) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    for number, cells in enumerate(reader, start=1):
        if any(cells := [cell.strip() for cell in cells]):
            yield number, cells


def _body(text: str, delimiter: str, header_row: int, width: int) -> list[Row]:
    rows: list[Row] = []
    number, full = header_row, False
    try:
        for number, cells in _rows(text + f"\n{_END}", delimiter):
            if cells == [_END]:
                return rows
            if number <= header_row or (width > 1 and cells[0][:1] == "#" and len(cells) < width):
                continue
            # A bare decimal comma shifts its row, even if only an empty cell drops off the end.
            full |= delimiter == "," and len(cells) == width
            if any(cells[width:]) or (full and len(cells) > width):
                raise ValueError(
                    f"Row {number}, column {len(cells)} is past the header's {width} columns. "
                    f"Put quotes round any cell that holds {delimiter!r}."
                )
            rows.append((number, (cells + [""] * width)[:width]))
            if len(rows) > MAX_SIMULATIONS:
                raise ValueError(f"It has more than {MAX_SIMULATIONS} rows, which is the limit.")
    except csv.Error as error:
        raise ValueError(f"After row {number}: {error}. Look for a quote left open.") from None
    raise ValueError(f"Row {number} has a quote that is never closed. Close or remove it.")
