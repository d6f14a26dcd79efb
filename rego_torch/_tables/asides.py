"""Rows under a header that are no simulations: units, comments and summaries."""

import re
from collections.abc import Collection, Sequence

from .cells import folded
from .numbers import looks_numeric
from .sheet import Row
from .titles import without_mark
from .units import is_unit, split_unit

_STATISTICS = (
    r"average|avg|mean|median|(grand |sub ?)?totals?|sum|count|variance|st(an)?d(ard)?|sd|stdev"
    r"|st(an)?d?(ard)? ?dev(iation)?|(25|50|75)%|mittelwert|summe|gesamt|moyenne|somme|promedio"
)
_EXTREMES = r"min(imum)?|max(imum)?|range"  # these also name real runs, such as corners
_SUMMARY = re.compile(
    rf"(overall |column )?({_STATISTICS}|(?P<extreme>{_EXTREMES}))"
    r"( values?| of .*| \(.*\))?"
)


def unit_in(cell: str) -> str | None:
    """The unit that a cell holds, with nothing else."""
    cell = without_mark(cell)
    if (parts := split_unit(cell)) and not parts[0]:
        is_number = re.fullmatch(r"[-+\d.,eE\s]*\d", parts[1]) and parts[1] != "1"
        return None if is_number else parts[1]
    return cell if is_unit(cell) else None


def is_units(cells: Sequence[str]) -> bool:
    """Whether the cells of the numeric columns are units. A 1 is one only beside others."""
    rest = [cell for cell in cells if without_mark(cell) not in ("", "1", "-")]
    return any(map(unit_in, rest)) and all(unit_in(c) or not looks_numeric(c) for c in rest)


def comments(rows: Sequence[Row], names: Collection[str] | None) -> set[int]:
    """The rows that start with # or %, unless it is part of a value or of a run's number.

    Args:
        names: If the first column is an input or an output, the names that it may hold.
    """
    marked = {
        number: cells[0]
        for number, cells in rows
        if cells[0].startswith(("#", "%")) and not re.fullmatch(r"#[A-Z/0]+[!?]|#N/A", cells[0])
    }
    if names is not None:
        return {number for number, cell in marked.items() if cell not in names}
    is_numbering = not any(looks_numeric(cells[0]) for n, cells in rows if n not in marked)
    return {n for n, cell in marked.items() if not (is_numbering and re.fullmatch(r"# ?\d+", cell))}


def summaries(rows: Sequence[Row], columns: Collection[int]) -> set[int]:
    """The rows that one of these columns labels as a statistic of the others."""
    found: set[int] = set()
    labels = {at: {n: m for n, cells in rows if (m := is_summary(cells[at]))} for at in columns}
    labelled = {number for label in labels.values() for number in label}
    last_run = max((number for number, _ in rows if number not in labelled), default=0)
    for at, label in ((at, label) for at, label in labels.items() if label):
        others = [cells[at] for number, cells in rows if number not in label]
        is_numbered = all(map(looks_numeric, others)) or (at == 0 and not any(others))
        # A label that runs share, such as a load case, is no summary in the last row either.
        shared = {match[0] for number, match in label.items() if number < last_run}
        for number, match in label.items():
            is_last = number > last_run and match[0] not in shared
            is_plain = not match["extreme"] and at == 0
            if last_run and (is_numbered or is_last or is_plain):
                found.add(number)
    return found


def is_summary(cell: str) -> re.Match[str] | None:
    """The match, if a cell is the label of a statistic."""
    if not 1 < len(cell) < 40 or (cell[0].isdigit() and cell[-1] != "%"):
        return None
    return _SUMMARY.fullmatch(folded(cell.replace(".", " ").strip(":*= ")))
