"""Find a table in an Excel workbook."""

import io
import warnings
import zipfile
from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import Any

from .._problem.checks import brief, suggest
from .._records.notice import Notice
from .headings import Matcher
from .numbers import Stored, Uncalculated
from .sheet import MAX_CELLS, Row, Sheet, find_header, limited, padded
from .worksheet import Formula, Markup, is_calculated, markup_of, unmerged

MAX_UNPACKED_MEGABYTES = 50
_LAST_ROW = 2**20
_SAVE_AS = "Save it as .xlsx or CSV."


def is_workbook(data: bytes) -> bool:
    return data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def read_workbook(data: bytes, matcher: Matcher, name: str | None) -> Sheet:
    """The table in the named sheet, or else in the one visible sheet that has the columns."""
    if not data.startswith(b"PK"):
        raise ValueError(f"This is an .xls workbook, or one with a password. {_SAVE_AS}")
    with _opened(data) as (book, archive):
        sheets = {sheet.title: sheet for sheet in book.worksheets}
        titles = [title for title in sheets if sheets[title].sheet_state == "visible"]
        if name is not None:
            titles = [title for title in sheets if title.casefold() == name.casefold()]
            if not titles:
                raise ValueError(f"It has no sheet {name!r}. {suggest(name, sheets)}")
        with _damage():
            is_fresh = is_calculated(archive)
            markups = {title: _markup(archive, sheets[title]) for title in titles}
        shown = {t: unmerged(_rows(sheets[t]), markups[t].merged) for t in titles}
        headers = {t: h for t in titles if (h := find_header(shown[t], matcher))}
        if not headers:
            raise ValueError("It holds no table.")
        if len(full := [title for title in headers if headers[title].is_complete]) > 1:
            fact = f"The sheets {brief(full, 300)} all have the columns."
            raise ValueError(Notice("several-sheets", fact, "Name one.", name=full[0]))
        title = max(headers, key=lambda title: headers[title].score)
        header, markup = headers[title], markups[title]
        rows = [row for row in limited(_rows(sheets[title])) if row[0] > header.row]
    unsaved = (formula.area.top for formula in markup.formulas if formula.saved is None)
    rows = sorted(({row: [] for row in unsaved if row > header.row} | dict(rows)).items())
    # A remark beside the table may say that a run failed.
    width = max([len(header.cells), *(len(cells) for _, cells in rows)])
    body = {number: padded(cells, width) for number, cells in limited(rows, width)}
    stale = _mark_formulas(body, markup.formulas, is_fresh)
    merged = [area for area in markup.merged if area.top > header.row]
    rows = list(unmerged(body.items(), merged))
    return Sheet(
        header.row,
        padded(header.cells, width),
        rows,
        name=title,
        merged=_differences(dict(rows), body),
        stale=stale,
    )


def _mark_formulas(
    body: dict[int, list[str]], formulas: list[Formula], is_fresh: bool
) -> set[tuple[int, int]]:
    """Mark those that were never calculated, and return the places of any that may be stale.

    A script that writes a formula saves no value with it, or saves 0 and asks for a calculation.
    """
    numbers, width = list(body), max(map(len, body.values()), default=0)
    places: dict[tuple[int, int], Formula] = {}
    work = 0
    for formula in formulas:
        area = formula.area
        rows = numbers[bisect_left(numbers, area.top) : bisect_right(numbers, area.bottom)]
        columns = range(area.left, min(area.right + 1, width))
        if (work := work + len(rows) * (len(columns) or 1)) > MAX_CELLS:
            raise ValueError(f"Its formulas are past the limit of {MAX_CELLS} cells.")
        places |= {(row, at): formula for row in rows for at in columns}
    with_results = {
        at
        for (row, at), formula in places.items()
        if not formula.is_blank or (formula.area.top < row and body[row][at].strip("0."))
    }
    for (row, at), formula in places.items():
        if formula.saved is None or not (is_fresh or at in with_results):
            body[row][at] = Uncalculated(formula.text)
    # A spreadsheet may have saved a script's zeros again without calculating.
    return set() if is_fresh and with_results else set(places)


def _differences(one: dict[int, list[str]], other: dict[int, list[str]]) -> set[tuple[int, int]]:
    changed = (row for row in one if one[row] != other[row])
    return {(row, at) for row in changed for at, c in enumerate(one[row]) if c != other[row][at]}


def _markup(archive: zipfile.ZipFile, sheet: Any) -> Markup:
    # openpyxl hides merged cells unless it builds each one, which for a large area takes minutes.
    return markup_of(archive.open(sheet._worksheet_path))  # noqa: SLF001


@contextmanager
def _opened(data: bytes) -> Iterator[tuple[Any, zipfile.ZipFile]]:
    import openpyxl  # takes a tenth of a second, which other commands need not pay

    with warnings.catch_warnings(action="ignore"):  # of styles and such, which are not read
        with _damage():
            archive = zipfile.ZipFile(io.BytesIO(data))
        if sum(part.file_size for part in archive.infolist()) > MAX_UNPACKED_MEGABYTES * 10**6:
            raise ValueError(f"It unpacks to more than the limit of {MAX_UNPACKED_MEGABYTES} MB.")
        with _damage():
            book = openpyxl.load_workbook(
                io.BytesIO(data), read_only=True, data_only=True, keep_links=False
            )
        with closing(book):
            yield book, archive


@contextmanager
def _damage() -> Iterator[None]:
    try:
        yield
    except Exception as error:  # a broken archive or its XML can raise nearly any kind
        raise ValueError(
            f"It is damaged, or not an .xlsx workbook ({brief(str(error))}). {_SAVE_AS}"
        ) from None


def _cells(sheet: Any) -> Iterator[tuple[int, Any]]:
    sheet.reset_dimensions()  # some programs store a wrong size
    numbered = zip(range(1, _LAST_ROW + 1), sheet.iter_rows(), strict=False)
    rows, size = (row for row in numbered if row[1]), 0
    while True:
        with _damage():
            row = next(rows, None)
        if row is None:
            return
        if (size := size + len(row[1])) > MAX_CELLS:
            raise ValueError(f"Sheet {sheet.title!r} is past the limit of {MAX_CELLS} cells.")
        yield row


def _rows(sheet: Any) -> Iterator[Row]:
    for number, cells in _cells(sheet):
        if any(texts := [_text(cell) for cell in cells]):
            while not texts[-1]:  # cells with only a style
                texts.pop()
            yield number, texts


def _text(cell: Any) -> str:
    if cell.value is None:
        return ""
    if type(cell.value) in (int, float):
        stored = Stored(repr(cell.value))
        with _damage():
            code = cell.number_format or ""
        stored.is_percentage = "%" in code and '%"' not in code and "\\%" not in code
        return stored
    return str(cell.value).strip()
