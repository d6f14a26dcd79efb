"""Numbers as spreadsheets write them. The mark is the decimal one: a point or a comma."""

import math
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass, replace

from .._problem.numbers import number_in, why_no_number
from .._records.notice import Notice

_OTHER = {".": ",", ",": "."}
_NO_NUMBER = re.compile(
    r"[+-]?(nan(\(\w*\))?|inf|infinity|∞|1\.#[A-Z]+\d*)|n/?a|n\.a\.|null|none|fail(ed)?|error"
    r"|#[\w/]+[!?]?|Err:\d+|\*{3,}",  # the last is Fortran's for a number that does not fit
    re.IGNORECASE,
)
_LONGEST = 400
_LOOKALIKES = str.maketrans("\u2212\u2013\uff0d\uff0e\u2019", "---.'")
# The digits, which are the table's own matter, and then what follows them.
_PATTERNS = {
    mark: re.compile(
        rf"([+-]?(?=[{mark}]?\d)(?:[1-9]\d{{0,2}}([{other}\s'])\d{{3}}(?:\2\d{{3}})*|\d*)"
        rf"(?:[{mark}]\d*)?)((?![\d.,]).*)"
    )
    for mark, other in _OTHER.items()
}
_PAIR = re.compile(r"([+-]?\d*[.,]\d*)([+-]\d+)")  # Nastran's 1.5-3, or a range


class Stored(str):
    """A number that a workbook holds as one, so that it has only one reading."""

    is_percentage = False


class Uncalculated(str):
    """The text of a workbook's formula that was never calculated."""

    FAULT = "is a formula with no value, or with the 0 that a script saves in place of one"
    CURE = (
        "Open the workbook in a spreadsheet, calculate it (in LibreOffice with Ctrl+Shift+F9), "
        "and save it."
    )


@dataclass(frozen=True)
class Notation:
    """How one table writes numbers.

    Attributes:
        mark: Its decimal mark, or None if nothing shows it.
        grouped: Whether the other mark is known to group thousands.
        suffixes: Whether SPICE's 4.7k is a number.
        bare_exponents: Whether 1.5-3 is known to be Nastran's 1.5E-3, and no range.
    """

    mark: str | None
    grouped: bool = False
    suffixes: bool = False
    bare_exponents: bool = False

    @classmethod
    def of(cls, cells: Iterable[str], usual: str | None, suffixes: bool) -> "Notation":
        """What most of the cells that have only one reading show, or else the `usual` mark."""
        sure: dict[str, list[str]] = {".": [], ",": []}
        for cell in cells:
            if not isinstance(cell, Stored) and len(readings := _readings(cell, suffixes)) == 1:
                sure[next(iter(readings))].append(cell)
        mark = max(sure, key=lambda mark: len(sure[mark]))
        if not sure[mark]:
            return cls(usual, suffixes=suffixes)
        return cls(mark, any(_OTHER[mark] in cell for cell in sure[mark]), suffixes)

    def for_column(self, cells: Iterable[str]) -> "Notation":
        """The same, with what one column shows about its exponents."""
        return replace(self, bare_exponents=any(map(_is_no_range, cells)))

    def read(self, cell: str) -> float:
        """The cell's value, with NaN for a word that marks a failure."""
        if isinstance(cell, Stored):
            return float(cell)
        if isinstance(cell, Uncalculated):
            raise ValueError(f"{cell.FAULT}. {cell.CURE}")
        readings = _readings(cell, self.suffixes)
        if not readings:
            if _NO_NUMBER.fullmatch(cell):
                return math.nan
            raise ValueError(f"is not a number. {why_no_number(cell, self.suffixes)}")
        if (pair := _pair(cell)) and not (self.bare_exponents or _is_no_range(cell)):
            raise ValueError(
                f"could be a range, or {pair[1]}E{pair[2]} as Nastran writes it. Write the E, or "
                "give one number."
            )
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


def _pair(cell: str) -> re.Match[str] | None:
    return _PAIR.fullmatch(cell[:_LONGEST].translate(_LOOKALIKES))


def _is_no_range(cell: str) -> bool:
    """Whether it has an exponent with no E, in a way that nobody would write a range."""
    pair = _pair(cell)
    digits = pair[1].replace(",", ".") if pair else ""
    if not pair or (first := number_in(digits)) is None:
        return False
    whole, _, decimals = digits.lstrip("+-").partition(".")
    is_fortrans = len(pair[2]) == 4 and len(whole) < 2 <= len(decimals)  # it drops the E from 100
    is_printed = is_fortrans or not whole or not 0 < len(decimals) < 3 or pair[2][0] == "+"
    return is_printed or (abs(first) < 10 and first >= int(pair[2][1:]))


def _readings(cell: str, suffixes: bool) -> dict[str, float]:
    """Its value under each mark with which it has one."""
    readings = {}
    for mark, pattern in _PATTERNS.items() if len(cell) <= _LONGEST else ():
        if match := pattern.fullmatch(cell.translate(_LOOKALIKES)):
            if match[2] and mark not in cell and re.match(r"[edqEDQ+-]", match[3]):
                continue  # nobody groups the thousands of 4.726E+06
            digits = re.sub(rf"[{_OTHER[mark]}\s']", "", match[1]).replace(mark, ".")
            digits = "".join(str(unicodedata.decimal(char, char)) for char in digits)
            if (value := number_in(digits + match[3], suffixes)) is not None:
                readings[mark] = value
    return readings
