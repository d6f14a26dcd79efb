"""From what a program printed to the entries that would read it."""

import json
import re
from collections.abc import Iterable

from .fields import value_of


def entries_for(names: Iterable[str], printed: str, suffixes: bool) -> list[str]:
    """An entry of `[outputs]` for each name that is printed with a number after it."""
    entries = []
    for name in (name for name in names if "'" not in name):
        label = rf"""(?<!\w)({re.escape(name)})("?)([ \t]*[=:][ \t]*|[ \t]+)([^\s,;}}]+)"""
        matches = re.finditer(label, printed, re.IGNORECASE)
        if found := [m for m in matches if value_of(m[4], suffixes) is not None]:
            word, quote, sign, _ = found[-1].groups()
            gap = rf"\s*{sign.strip()}\s*" if sign.strip() else r"\s+"
            key = name if re.fullmatch(r"[\w-]+", name, re.ASCII) else json.dumps(name)
            start, value = r"\b" * word[0].isalnum(), r"([^\s,}]+)" if quote else r"(\S+)"
            entries.append(f"{key} = {{ pattern = '{start}{re.escape(word)}{quote}{gap}{value}' }}")
    return entries
