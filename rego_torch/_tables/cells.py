"""Text in a cell: kept as text for a spreadsheet, and compared without regard to style."""

import re
import unicodedata

_MONTHS = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}"
_CONVERTED = re.compile(rf"true|false|#.*|(?=.*\d)(?:[\W\d]|{_MONTHS}|[ap]m|[et])++", re.IGNORECASE)


def as_text(text: str) -> str:
    """Put a quote before text that a spreadsheet would take for a formula."""
    return f"'{text}" if re.match(r"[\t\r]|\s*['=+\-@]", text) else text


def as_label(name: str) -> str:
    """The same, and before a name that it would turn into a number or a date, such as 1.10."""
    return f"'{name}" if _CONVERTED.fullmatch(name) else as_text(name)


def from_text(cell: str) -> str:
    """Undo `as_text`."""
    return cell[1:] if cell.startswith("'") and as_text(cell[1:]) == cell else cell


def folded(name: str) -> str:
    """A name without its case, or its choice among spaces, hyphens and underscores."""
    return re.sub(r"[\s_-]+", " ", unicodedata.normalize("NFKC", name).casefold()).strip("#'\" ")
