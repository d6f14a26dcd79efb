"""What programs put round a name in a title: a comment's mark, a prefix, a key, a place."""

import re
from collections.abc import Sequence

from .units import NARROW, is_unit

_PREFIX = r"(?i:params|user_attrs|values?)_(?=\D)"
_KEY = r"(?<!\w)P\d+(?= - (?!P\d)\S)"  # "P1 - P2" is a difference
_BRACKETED = re.compile(r"(?<= )\(((?:[^()]|\([^()]*\))+)\)|\[([^\[\]]+)\]|\(([^()]+)\)$")
_LONGEST = 300


def without_mark(cell: str) -> str:
    """A line's first cell without the mark of a comment. A lone % is a unit."""
    return re.sub(r"^(#|%(?=.))\s*", "", cell)


def without_prefix(title: str) -> str:
    """The name that a title ends in: x for "params_x", "P1 - x" and "% x"."""
    return re.sub(rf"^({_PREFIX}|{_KEY} - )", "", without_mark(title))


def aliases(title: str, is_first: bool = True) -> list[str]:
    """The shorter titles that a column also goes by. Only a first cell can have a mark."""
    if len(title) > _LONGEST or (title.startswith("%") and not is_first):
        return []
    names = [without_mark(title), without_prefix(title)]
    names += re.findall(f"^{_KEY}", names[0])
    for match in _BRACKETED.finditer(name := names[1].translate(NARROW)):
        # As in "T (K), Point: (0, 1)" and "T (K) @ t=1".
        if is_unit(match[0][1:-1]) and re.match(r", ?\w+:| @", name[match.end() :]):
            names.append(name[: match.end()])
    return [name for name in dict.fromkeys(names) if name and name != title]


def stated_unit(title: str) -> str | None:
    """The last unit in a title's brackets. Round ones may also hold a remark, such as "peak"."""
    for match in reversed(list(_BRACKETED.finditer(title[-_LONGEST:].translate(NARROW)))):
        text = match[0][1:-1].strip()
        if is_unit(text) or (
            match[2] and match.end() == len(title) and re.search(r"[^\W\d]", text)
        ):
            return text
    return None


def legend_in(cells: Sequence[str]) -> dict[str, str]:
    """By its key, each entry such as "P1 - width [mm]" in a row."""
    legend = {}
    for entry in re.split(f"(?={_KEY})", "\0".join(cells))[1:]:
        # A comma in a name may have put its unit in a later cell.
        parts = entry.split("\0")
        last = next((at for at, part in enumerate(parts) if part.endswith("]")), 0)
        legend[entry.partition(" ")[0]] = ", ".join(parts[: last + 1]).strip(",; \t")
    return legend


def rejoined(cells: Sequence[str], delimiter: str) -> list[str]:
    """The titles, where a delimiter inside brackets has cut one in parts, as in "T(0, 1)"."""
    titles: list[str] = []
    start, depth = 0, 0
    for cell in cells:
        titles.append(cell)
        change = cell.count("(") - cell.count(")")
        if depth > 0 and depth + change <= 0:
            titles[start:] = [f"{delimiter} ".join(titles[start:])]
        elif depth == 0:
            start = len(titles) - 1
        depth = max(depth + change, 0)
    return titles
