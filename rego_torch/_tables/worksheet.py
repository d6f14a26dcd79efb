"""What a workbook's XML says and its values do not: which cells are merged, or are formulas."""

import zipfile
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import IO, Any, NamedTuple

from .sheet import Row, padded

_TRUE = ("1", "true")


class Area(NamedTuple):
    """Rows by their numbers, and columns by their indices. Both ends belong to it."""

    top: int
    bottom: int
    left: int
    right: int


class Formula(NamedTuple):
    """A formula, the cells that it fills, and the value saved in the first, if there is one."""

    area: Area
    text: str
    saved: str | None

    @property
    def is_blank(self) -> bool:
        """Whether its value is one that scripts save in place of a result."""
        return not (self.saved or "").strip("0. ")


@dataclass(frozen=True)
class Markup:
    merged: list[Area] = field(default_factory=list)
    formulas: list[Formula] = field(default_factory=list)


def markup_of(part: IO[bytes]) -> Markup:
    """Read the XML of one worksheet."""
    markup, shared = Markup(), dict[str | None, str]()
    number = 0
    for tag, element in _elements(part):
        if tag == "mergeCell":
            markup.merged.append(_area(element.get("ref")))
        elif tag == "row":
            number, at = int(float(element.get("r", number + 1))), -1
            for cell in element:
                at = _area(cell.get("r")).left if cell.get("r") else at + 1
                if (formula := cell.find("{*}f")) is None:
                    continue
                fills = formula.get("t") in ("array", "dataTable") and formula.get("ref")
                area = _area(fills) if fills else Area(number, number, at, at)
                shared[formula.get("si")] = formula.text or shared.get(formula.get("si"), "")
                saved = cell.findtext("{*}v") or ("" if cell.get("t") == "str" else None)
                markup.formulas.append(Formula(area, f"={shared[formula.get('si')]}", saved))
            element.clear()
    return markup


def is_calculated(archive: zipfile.ZipFile) -> bool:
    """Whether the workbook says that its saved values are up to date, as a spreadsheet's does."""
    for name in (name for name in archive.namelist() if name.endswith("workbook.xml")):
        # openpyxl fills in a default of its own for these settings.
        for tag, settings in _elements(archive.open(name)):
            if tag == "calcPr":
                is_left = settings.get("calcMode") == "manual"
                is_left &= settings.get("calcOnSave", "1") not in _TRUE
                is_due = settings.get("fullCalcOnLoad") in _TRUE
                return not (is_left or is_due) and settings.get("calcCompleted", "1") in _TRUE
    return False


def unmerged(rows: Iterable[Row], merged: Iterable[Area]) -> Iterator[Row]:
    """The rows as they are shown: a merged cell counts in each of its rows, in its first column."""
    starting = defaultdict(list)
    for area in merged:
        starting[area.top].append(area)
    active: dict[int, tuple[Area, str]] = {}
    for number, cells in rows:
        active = {at: shown for at, shown in active.items() if shown[0].bottom >= number}
        active |= {a.left: (a, cells[a.left]) for a in starting[number] if a.left < len(cells)}
        cells = padded(cells, max(len(cells), max(active, default=-1) + 1))
        free = 0
        for at, (area, cell) in sorted(active.items()):
            if at >= free:  # the areas of a damaged file may overlap
                free = min(area.right + 1, len(cells))
                cells[at:free] = padded([cell], free - at)
        yield number, cells


def _elements(part: IO[bytes]) -> Iterator[tuple[str, Any]]:
    from openpyxl.xml.functions import iterparse

    with part:
        for _, element in iterparse(part):
            yield element.tag.rpartition("}")[2], element


def _area(reference: str) -> Area:
    from openpyxl.utils import range_boundaries

    left, top, right, bottom = range_boundaries(reference)
    return Area(top or 1, bottom or 2**20, (left or 1) - 1, max(right or 2**14, left or 1) - 1)
