"""From what a program printed to the entries that would read it."""

import json
import re
from collections.abc import Iterable

from .numbers import number_in


def entries_for(names: Iterable[str], printed: str) -> list[str]:
    """An entry of `[outputs]` for each name that is printed with a number after it."""
    entries = []
    for name in (name for name in names if "'" not in name):
        label = rf"""(?<!\w)({re.escape(name)})("?)([ \t]*[=:][ \t]*|[ \t]+)([^\s,;}}]+)"""
        found = [m for m in re.finditer(label, printed, re.IGNORECASE) if _is_number(m[4])]
        if found:
            word, quote, sign, _ = found[-1].groups()
            gap = rf"\s*{sign.strip()}\s*" if sign.strip() else r"\s+"
            key = name if re.fullmatch(r"[\w-]+", name, re.ASCII) else json.dumps(name)
            start, value = r"\b" * word[0].isalnum(), r"([^\s,}]+)" if quote else r"(\S+)"
            entries.append(f"{key} = {{ pattern = '{start}{re.escape(word)}{quote}{gap}{value}' }}")
    return entries


def _is_number(text: str) -> bool:
    return number_in(text) is not None
