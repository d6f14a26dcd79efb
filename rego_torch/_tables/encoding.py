"""The encoding of a table that is not in Unicode: the code page that spells the problem's names."""

import re
from collections.abc import Iterable
from contextlib import suppress

from .._problem.checks import brief
from .._records.notice import Notice
from .text import unicode_encoding

WESTERN = "cp1252"
# Statistics tell these apart badly in a file of digits.
_CODE_PAGES = [f"cp{n}" for n in (1252, 1250, 1251, *range(1253, 1259), 874, 932, 936, 949, 950)]
_OLD_CODE_PAGES = ["cp850", "mac-roman"]
_SHOWN = ["cp1252", "cp1250", "cp1251", "cp932", "cp936", "cp949", "utf-8"]
_SAMPLE = 10**5  # bytes
# What other scripts look like in the Western code page, and Western languages do not.
_GARBLED = re.compile(
    r"[\ufffd\u0192\u2020\u2021\u02c6\u02dc\u2039\u203a\u201a\xa4\xa6\xa8\xac\xaf\xb8]"
    r"|[\xc0-\xff]{3}|\b[\xc0-\xd6\xd8-\xf6\xf8-\xff]{2}\b|[^\x00-\x7f]{4}|[\xc2\xc3][\xa0-\xbf]"
    r"|[a-z][\xa3\xa5\xb3\xb9\xbe\xbf][a-z]"
)


def decoded(data: bytes, encoding: str | None, names: Iterable[str]) -> tuple[str, str | None]:
    """The text, and the code page if it had to be guessed."""
    known = encoding or unicode_encoding(data)
    page = known or _code_page(data, names)
    try:
        text = data.decode(page, "strict" if known else "replace")
    except LookupError:
        raise ValueError(f"There is no encoding {page!r}. Give one such as cp1252.") from None
    except UnicodeError as error:
        raise ValueError(f"It is not in {page} ({error}). Save it as UTF-8.") from None
    return text.replace("\ufeff", "").rstrip("\x1a\0"), None if known else page


def check_guess(page: str, row: int, cell: str, data: bytes) -> None:
    """Refuse text that the guessed code page has plainly garbled, and show other readings."""
    if not ("\ufffd" in cell or (page == WESTERN and _GARBLED.search(cell))):
        return
    pieces = re.findall(rb"[^,;\t|\r\n]+", data[:_SAMPLE])
    sample = next((p for p in pieces if p.decode(page, "replace").strip(' "') == cell), None)
    readings = []
    for other in _SHOWN:
        with suppress(UnicodeError):
            readings.append(f"{brief((sample or cell.encode(page)).decode(other), 40)} in {other}")
    fact = f"It is not in UTF-8, and nothing shows its code page. Row {row} has text"
    fact += f" that is {', or '.join(readings)}." if readings else " that cannot be read."
    raise ValueError(Notice("unknown-encoding", fact, "Give its name as `encoding`."))


def _code_page(data: bytes, names: Iterable[str]) -> str:
    telling = {name.casefold() for name in names if not name.isascii()}

    def score(page: str) -> int:
        text = data[:_SAMPLE].decode(page, "replace").casefold()
        return sum(word in text for name in telling for word in re.split(r"[\s_-]+", name))

    return max([*_CODE_PAGES, *_OLD_CODE_PAGES, "utf-8"], key=score) if telling else WESTERN
