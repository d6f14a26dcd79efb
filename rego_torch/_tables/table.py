"""The rows of a table as trials."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from .._problem.checks import brief
from .._problem.problem import Problem, simulated_outputs
from .._records.notice import Notice
from .._records.trial import Trial
from .categories import UNLISTED, Unlisted, category_of
from .cells import folded, from_text
from .headings import Matcher, headings_of, output_key, own_titles
from .numbers import Notation, looks_numeric
from .sheet import Sheet, find_sheet
from .text import prefixed, read_bytes
from .units import same_unit

MAX_MEGABYTES = 20


@dataclass(frozen=True)
class Table:
    """What a file's rows turned out to be. Each is known by its number in a spreadsheet.

    Attributes:
        trials: The simulations by row, which is also their id.
        unfinished: The rows with an empty output.
        textual: The rows that hold no numbers, such as units.
        discarded: The rows whose status is "discarded".
        unlisted: The rows of an export whose category has been taken off its list.
    """

    trials: dict[int, Trial]
    unfinished: list[int]
    textual: list[int]
    discarded: list[int]
    unlisted: list[int] = field(default_factory=list)


def read_table(
    path: Path,
    problem: Problem,
    *,
    decimal: str | None = None,
    encoding: str | None = None,
    renamed: Mapping[str, str] | None = None,
) -> Table:
    """Read simulations from a table that has a column for each input and output.

    Args:
        path: The file, with a comma, a semicolon, a tab or a bar between its cells.
        problem: The problem whose inputs and outputs name the columns.
        decimal: The decimal mark, "." or ",". None works it out from the cells.
        encoding: The name of the file's encoding. None works it out from the header.
        renamed: By input or output, the title of its column where that is not its name.

    Raises:
        ValueError: If anything cannot be read for sure. The message gives the row and column.
    """
    data = read_bytes(path, MAX_MEGABYTES)
    headings = headings_of(problem, renamed)
    try:
        sheet = find_sheet(data, Matcher(headings), encoding)
        for key, heading in headings.items():
            if key not in sheet.columns and heading.needed:
                raise ValueError(_missing_column(key, sheet))
        for key, at in sheet.columns.items():
            unit, own = headings[key].unit_in(sheet.header[at]), headings[key].unit
            if own and unit is not None and not same_unit(unit, own):
                raise ValueError(
                    f"Row {sheet.header_row}, column {at + 1} has {key!r} in {unit!r}, and the "
                    f"problem has it in {own!r}. Nothing is converted, so convert the column."
                )
        return _Reader(sheet, problem, decimal).table()
    except ValueError as error:
        raise prefixed(f"{path}:", error) from None


class _Reader:
    """Turns the rows of one sheet into trials."""

    def __init__(self, sheet: Sheet, problem: Problem, decimal: str | None) -> None:
        self._sheet, self._problem = sheet, problem
        self._variables = problem.design | problem.environment
        columns = sheet.columns
        self._inputs = {name: columns[name] for name in problem.inputs if name in columns}
        self._outputs = {n: columns[output_key(problem, n)] for n in simulated_outputs(problem)}
        numeric = [at for n, at in self._inputs.items() if not self._variables[n].names]
        self._numeric = [*numeric, *self._outputs.values()]
        rest = {from_text(t): at for at, t in enumerate(sheet.header) if at not in columns.values()}
        own = {title: key for key, title in own_titles(problem).items()}
        self._own = {own[t.casefold()]: at for t, at in rest.items() if t.casefold() in own}
        self._extras = {t: at for t, at in rest.items() if t and t.casefold() not in own}
        numbers = (cells[at] for _, cells in sheet.rows for at in self._numeric)
        usual = "." if sheet.delimiter == "," else None
        self._notation = Notation(decimal, grouped=True) if decimal else Notation.of(numbers, usual)

    def table(self) -> Table:
        table = Table({}, [], [], [])
        for row, cells in self._sheet.rows:
            if not any(looks_numeric(cells[at]) for at in self._sheet.columns.values()):
                table.textual.append(row)
            elif "status" in self._own and cells[self._own["status"]].casefold() == "discarded":
                table.discarded.append(row)
            else:
                try:
                    if trial := self._trial(row, cells):
                        table.trials[row] = trial
                    else:
                        table.unfinished.append(row)
                except Unlisted:
                    table.unlisted.append(row)
        if not (table.trials or table.unfinished or table.discarded or table.unlisted):
            raise ValueError(
                f"There are no numbers under the header, row {self._sheet.header_row}."
            )
        return table

    def _trial(self, row: int, cells: list[str]) -> Trial | None:
        own = {key: from_text(cells[at]) for key, at in self._own.items()}
        inputs = {n: self._input(row, cells, n, own.get("status", "")) for n in self._inputs}
        if own.get("status", "").casefold().removesuffix(UNLISTED) == "failed":
            reason = own.get("reason") or "the table marks it as failed"
            return Trial(id=row, inputs=inputs, status="failed", reason=reason)
        outputs = {n: self._number(row, cells, at) for n, at in self._outputs.items() if cells[at]}
        for name, value in outputs.items():
            if not math.isfinite(value):
                reason = f"the output {name!r} is {cells[self._outputs[name]]}"
                return Trial(id=row, inputs=inputs, status="failed", reason=reason)
        if len(outputs) < len(self._outputs):
            return None
        extras = {name: self._extra(cells[at]) for name, at in self._extras.items() if cells[at]}
        return Trial(id=row, inputs=inputs, status="done", outputs=extras | outputs)

    def _input(self, row: int, cells: list[str], name: str, status: str) -> float | str:
        at = self._inputs[name]
        if not (self._variables[name].names and cells[at]):
            return self._number(row, cells, at, finite=True)
        try:
            return category_of(cells[at], self._variables[name].names)
        except ValueError as error:
            if status.endswith(UNLISTED) or status == "pending":
                raise
            place = f"Row {row}, column {at + 1} ({self._sheet.header[at]!r})"
            raise prefixed(f"{place}: {brief(cells[at])}", error) from None

    def _number(self, row: int, cells: list[str], at: int, finite: bool = False) -> float:
        place = f"Row {row}, column {at + 1} ({self._sheet.header[at]!r})"
        if not cells[at]:
            raise ValueError(f"{place} is empty. Fill it in, or remove the row.")
        try:
            value = self._notation.read(cells[at])
        except ValueError as error:
            raise prefixed(f"{place}: {brief(cells[at])}", error) from None
        if finite and not math.isfinite(value):
            raise ValueError(f"{place}: {brief(cells[at])} cannot be an input. Give a number.")
        return value

    def _extra(self, cell: str) -> Any:
        try:
            if cell.removeprefix("-").isdecimal():
                return int(cell) if str(int(cell)) == cell else cell
            value = self._notation.read(cell)
        except ValueError:
            return from_text(cell)
        return value if math.isfinite(value) else cell


def _missing_column(name: str, sheet: Sheet) -> Notice:
    free = [t for at, t in enumerate(sheet.header) if t and at not in sheet.columns.values()]
    alike = next((title for title in free if folded(name) in folded(title)), "TITLE")
    return Notice(
        "missing-column",
        f"The header, row {sheet.header_row}, has no column {name!r} among "
        f"{brief(sheet.header, 300)}.",
        "Add it, or give its title in `renamed`.",
        name=name,
        title=alike,
    )
