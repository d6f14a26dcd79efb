"""From a file's bytes to its text."""

import codecs
from pathlib import Path

from .._records.notice import Notice

_MARKS = {
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF32_LE: "utf-32",  # it starts with the next mark, so it comes first
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_bytes(path: Path, megabytes: int) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(megabytes * 10**6 + 1)
    except OSError as error:
        raise ValueError(f"Cannot read {path}: {error.strerror}.") from None
    if len(data) > megabytes * 10**6:
        raise ValueError(f"{path} is larger than the limit of {megabytes} MB.")
    return data


def unicode_encoding(data: bytes) -> str | None:
    """The form of Unicode that the bytes are in, or None for a code page."""
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    even, odd = data[:4000:2].count(0), data[1:4000:2].count(0)
    if max(even, odd) > len(data[:4000]) / 8:  # ASCII in UTF-16 has a 0 in every other byte
        return "utf-16-be" if even > odd else "utf-16-le"
    try:
        data.decode()
    except UnicodeDecodeError:
        return None
    return "utf-8"


def prefixed(prefix: str, error: ValueError) -> ValueError:
    """The error with its place in front. A `Notice` keeps its code, cure and details."""
    if isinstance(text := error.args[0], Notice):
        return ValueError(Notice(text.code, f"{prefix} {text.fact}", text.cure, **text.details))
    return ValueError(f"{prefix} {error}")
