"""Trials as a table, one a row, and back."""

import csv
import io
import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .._problem.checks import brief, suggest
from .._problem.problem import Problem
from .._records.notice import Notice
from .._records.trial import Trial
from .numbers import Notation, looks_numeric
from .sheet import Sheet, as_text, find_sheet, folded, from_text
from .text import prefixed, read_bytes

MAX_MEGABYTES = 20


@dataclass(frozen=True)
class Table:
    """What a file's rows turned out to be. Each is known by its number in a spreadsheet.

    Attributes:
        trials: The simulations by row, which is also their id.
        unfinished: The rows with an empty output.
        textual: The rows that hold no numbers, such as units.
        discarded: The rows whose status is "discarded".
    """

    trials: dict[int, Trial]
    unfinished: list[int]
    textual: list[int]
    discarded: list[int]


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
    wanted = {name: [name] for name in problem.inputs}
    wanted |= {title: [title, name] for name, title in _output_titles(problem).items()}
    for name, title in (renamed or {}).items():
        if name not in wanted:
            raise ValueError(f"There is no input or output {name!r}. {suggest(name, wanted)}")
        wanted[name] = [title]
    try:
        sheet = find_sheet(data, wanted, encoding)
        for name in wanted:
            if name not in sheet.columns and not _is_fixed(problem, name):
                raise ValueError(_missing_column(name, sheet))
        return _Reader(sheet, problem, decimal).table()
    except ValueError as error:
        raise prefixed(f"{path}:", error) from None


def write_table(trials: Sequence[Trial], problem: Problem) -> str:
    """CSV with every digit, which `read_table` reads back."""
    own, titles = _own_titles(problem), _output_titles(problem)
    for name in (name for trial in trials for name in trial.outputs or {} if name not in titles):
        titles[name] = name
        while titles[name] in (*problem.inputs, *own.values()):
            titles[name] += " (output)"
    rows: list[list[Any]] = [
        [own["id"], own["status"], *problem.inputs, *titles.values(), own["reason"]]
    ]
    for trial in trials:
        inputs = [trial.inputs[name] for name in problem.inputs]
        outputs = [(trial.outputs or {}).get(name) for name in titles]
        rows.append([trial.id, trial.status, *inputs, *outputs, trial.reason])
    text = io.StringIO()
    csv.writer(text).writerows([_cell(value) for value in row] for row in rows)
    return text.getvalue()


class _Reader:
    """Turns the rows of one sheet into trials."""

    def __init__(self, sheet: Sheet, problem: Problem, decimal: str | None) -> None:
        self._sheet = sheet
        columns = sheet.columns
        self._inputs = {name: columns[name] for name in problem.inputs if name in columns}
        self._outputs = {name: columns[title] for name, title in _output_titles(problem).items()}
        rest = {from_text(t): at for at, t in enumerate(sheet.header) if at not in columns.values()}
        own = {title: key for key, title in _own_titles(problem).items()}
        self._own = {own[t.casefold()]: at for t, at in rest.items() if t.casefold() in own}
        self._extras = {t: at for t, at in rest.items() if t and t.casefold() not in own}
        numbers = (cells[at] for _, cells in sheet.rows for at in columns.values())
        usual = "." if sheet.delimiter == "," else None
        self._notation = Notation(decimal, grouped=True) if decimal else Notation.of(numbers, usual)

    def table(self) -> Table:
        table = Table({}, [], [], [])
        for row, cells in self._sheet.rows:
            if not any(looks_numeric(cells[at]) for at in self._sheet.columns.values()):
                table.textual.append(row)
            elif "status" in self._own and cells[self._own["status"]].casefold() == "discarded":
                table.discarded.append(row)
            elif trial := self._trial(row, cells):
                table.trials[row] = trial
            else:
                table.unfinished.append(row)
        if not (table.trials or table.unfinished or table.discarded):
            raise ValueError(
                f"There are no numbers under the header, row {self._sheet.header_row}."
            )
        return table

    def _trial(self, row: int, cells: list[str]) -> Trial | None:
        own = {key: from_text(cells[at]) for key, at in self._own.items()}
        inputs = {n: self._number(row, cells, at, finite=True) for n, at in self._inputs.items()}
        if own.get("status", "").casefold() == "failed":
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


def _output_titles(problem: Problem) -> dict[str, str]:
    return {name: name + " (output)" * (name in problem.inputs) for name in problem.outputs}


def _own_titles(problem: Problem) -> dict[str, str]:
    """The titles of the columns that describe a trial. They give way to the user's names."""
    taken = {folded(name) for name in (*problem.inputs, *problem.outputs)}
    return {key: key + " (trial)" * (key in taken) for key in ("id", "status", "reason")}


def _is_fixed(problem: Problem, name: str) -> bool:
    variable = (problem.design | problem.environment).get(name)
    return variable is not None and variable.lower == variable.upper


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


def _cell(value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, int | float):
        return repr(value)
    text = value if isinstance(value, str) else json.dumps(value)
    return as_text(text[: csv.field_size_limit() - 1])
