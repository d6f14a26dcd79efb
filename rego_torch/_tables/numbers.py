"""Numbers as spreadsheets write them. The mark is the decimal one: a point or a comma."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass

from .._records.notice import Notice

_OTHER = {".": ",", ",": "."}
_NO_NUMBER = re.compile(
    r"[+-]?(nan(\(\w*\))?|inf|infinity|∞|1\.#[A-Z]+\d*)|n/?a|n\.a\.|null|none|fail(ed)?|error"
    r"|#[\w/]+[!?]?|Err:\d+|\*{3,}",  # the last is Fortran's for a number that does not fit
    re.IGNORECASE,
)
_LONGEST = 400
_LOOKALIKES = str.maketrans("\u2212\u2013\uff0d\uff0e\u2019dD", "---.'ee")
_PATTERNS = {
    mark: re.compile(
        rf"[+-]?(?=[{mark}]?\d)(\d*|[1-9]\d{{0,2}}([{other}\s'])\d{{3}}(\2\d{{3}})*)"
        rf"([{mark}]\d*)?([eE][+-]?\d+)?"
    )
    for mark, other in _OTHER.items()
}


class Stored(str):
    """A number that a workbook holds as one, so that it has only one reading."""

    is_percentage = False


class Unsaved(str):
    """A workbook's formula whose value was not saved."""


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
            if not isinstance(cell, Stored) and len(readings := _readings(cell)) == 1:
                sure[next(iter(readings))].append(cell)
        mark = max(sure, key=lambda mark: len(sure[mark]))
        if not sure[mark]:
            return cls(usual)
        return cls(mark, grouped=any(_OTHER[mark] in cell for cell in sure[mark]))

    def read(self, cell: str) -> float:
        """The cell's value, with NaN for a word that marks a failure."""
        if isinstance(cell, Stored):
            return float(cell)
        if isinstance(cell, Unsaved):
            raise ValueError("is a formula with no value. Open the workbook, and save it again.")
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
    if len(cell) > _LONGEST:
        return {}
    # Fortran drops the E before an exponent of three digits.
    text = re.sub(r"(\.\d+)([+-]\d{3})$", r"\1e\2", cell.translate(_LOOKALIKES))
    return {
        mark: float(re.sub(rf"[{_OTHER[mark]}\s']", "", text).replace(mark, "."))
        for mark, pattern in _PATTERNS.items()
        if pattern.fullmatch(text)
    }
