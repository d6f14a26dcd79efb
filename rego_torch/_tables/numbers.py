"""Numbers as spreadsheets write them. The mark is the decimal one: a point or a comma."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass

from .._records.notice import Notice

_OTHER = {".": ",", ",": "."}
_NO_NUMBER = re.compile(
    r"[+-]?(nan|inf|infinity)|n/?a|null|none|fail(ed)?|error|#[A-Z/0]+[!?]?", re.IGNORECASE
)
_LOOKALIKES = str.maketrans({"\u2212": "-", "\u2013": "-", "\u2019": "'", "d": "e", "D": "e"})
_PATTERNS = {
    mark: re.compile(
        rf"[+-]?(?=[{mark}]?\d)(\d*|[1-9]\d{{0,2}}([{other}\s'])\d{{3}}(\2\d{{3}})*)"
        rf"([{mark}]\d*)?([eE][+-]?\d+)?"
    )
    for mark, other in _OTHER.items()
}


@dataclass(frozen=True)
class Notation:
    """How one table writes numbers.

    Attributes:
        mark: Its decimal mark, or None if nothing shows it.
        grouped: Whether the other mark is known to group thousands.
    """

    mark: str | None
    grouped: bool = False

    @classmethod
    def of(cls, cells: Iterable[str], usual: str | None) -> "Notation":
        """What most of the cells that have only one reading show, or else the `usual` mark."""
        sure: dict[str, list[str]] = {".": [], ",": []}
        for cell in cells:
            if len(readings := _readings(cell)) == 1:
                sure[next(iter(readings))].append(cell)
        mark = max(sure, key=lambda mark: len(sure[mark]))
        if not sure[mark]:
            return cls(usual)
        return cls(mark, grouped=any(_OTHER[mark] in cell for cell in sure[mark]))

    def read(self, cell: str) -> float:
        """The cell's value, with NaN for a word that marks a failure."""
        readings = _readings(cell)
        if not readings:
            if _NO_NUMBER.fullmatch(cell):
                return math.nan
            raise ValueError("is not a number. Give a plain number, with no unit.")
        if len(set(readings.values())) > 1 and (
            self.mark is None or (_OTHER[self.mark] in cell and not self.grouped)
        ):
            fact = (
                f"is ambiguous: {readings['.']:g} with a decimal point, or {readings[',']:g} with "
                "a decimal comma."
            )
            raise ValueError(Notice("ambiguous-number", fact, "Give the mark as `decimal`."))
        if (mark := self.mark or next(iter(readings))) not in readings:
            name = "point" if mark == "." else "comma"
            raise ValueError(f"does not fit a table with decimal {name}s. Use one mark throughout.")
        return readings[mark]


def looks_numeric(cell: str) -> bool:
    return re.match(r"\W{0,2}\d", cell) is not None


def _readings(cell: str) -> dict[str, float]:
    text = cell.translate(_LOOKALIKES)
    return {
        mark: float(re.sub(rf"[{_OTHER[mark]}\s']", "", text).replace(mark, "."))
        for mark, pattern in _PATTERNS.items()
        if pattern.fullmatch(text)
    }
