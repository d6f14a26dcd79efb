"""Find a table in an Excel workbook."""

import io
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import Any

from .._problem.checks import brief, suggest
from .._records.notice import Notice
from .headings import Matcher
from .numbers import Stored, Unsaved
from .sheet import MAX_CELLS, Row, Sheet, find_header, limited, padded

MAX_UNPACKED_MEGABYTES = 50
_LAST_ROW = 2**20
_SAVE_AS = "Save it as .xlsx or CSV."


def is_workbook(data: bytes) -> bool:
    return data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def read_workbook(data: bytes, matcher: Matcher, name: str | None) -> Sheet:
    """The table in the named sheet, or else in the one visible sheet that has the columns."""
    if not data.startswith(b"PK"):
        raise ValueError(f"This is an .xls workbook, or one with a password. {_SAVE_AS}")
    with _opened(data, values=True) as book:
        sheets = {sheet.title: sheet for sheet in book.worksheets}
        titles = [title for title in sheets if sheets[title].sheet_state == "visible"]
        if name is not None:
            titles = [title for title in sheets if title.casefold() == name.casefold()]
            if not titles:
                raise ValueError(f"It has no sheet {name!r}. {suggest(name, sheets)}")
        headers = {t: h for t in titles if (h := find_header(_rows(sheets[t]), matcher))}
        if not headers:
            raise ValueError("It holds no table.")
        if len(full := [title for title in headers if headers[title].is_complete]) > 1:
            fact = f"The sheets {brief(full, 300)} all have the columns."
            raise ValueError(Notice("several-sheets", fact, "Name one.", name=full[0]))
        title = max(headers, key=lambda title: headers[title].score)
        header = headers[title]
        rows = [row for row in limited(_rows(sheets[title])) if row[0] > header.row]
    # A remark beside the table may say that a run failed.
    width = max([len(header.cells), *(len(cells) for _, cells in rows)])
    body = {number: padded(cells, width) for number, cells in limited(rows, width)}
    columns = [found[0] for found in matcher.places(header.cells).values()]
    if any(cells[at] == "" for cells in body.values() for at in columns):
        _mark_unsaved(data, title, body, columns)
    return Sheet(header.row, padded(header.cells, width), sorted(body.items()), name=title)


def _mark_unsaved(data: bytes, title: str, body: dict[int, list[str]], columns: list[int]) -> None:
    """A formula that a script wrote has no value until a spreadsheet has worked it out."""
    with _opened(data, values=True) as book, _opened(data, values=False) as formulas:
        rows = zip(_cells(book[title]), _cells(formulas[title]), strict=True)
        for (number, values), (_, cells) in rows:
            for at in (at for at in columns if at < len(cells) and number in body):
                is_empty = values[at].value is None and values[at].data_type == "n"
                if is_empty and cells[at].data_type == "f":
                    body[number][at] = Unsaved("=")


@contextmanager
def _opened(data: bytes, values: bool) -> Iterator[Any]:
    import openpyxl  # takes a tenth of a second, which other commands need not pay

    with warnings.catch_warnings(action="ignore"):  # of styles and such, which are not read
        with _damage():
            parts = zipfile.ZipFile(io.BytesIO(data)).infolist()
        if sum(part.file_size for part in parts) > MAX_UNPACKED_MEGABYTES * 10**6:
            raise ValueError(f"It unpacks to more than the limit of {MAX_UNPACKED_MEGABYTES} MB.")
        with _damage():
            book = openpyxl.load_workbook(
                io.BytesIO(data), read_only=True, data_only=values, keep_links=False
            )
        with closing(book):
            yield book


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
