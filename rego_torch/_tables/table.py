"""The rows of a table as trials."""

import math
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from .._problem.checks import brief
from .._problem.problem import Problem
from .._problem.settings import MAX_SIMULATIONS
from .._problem.values import checked_inputs
from .._records.trial import Trial, completed
from .asides import comments, is_summary, is_units, summaries
from .categories import UNLISTED, Unlisted, category_of, state_of
from .cells import from_text
from .columns import Columns
from .delimited import read_delimited
from .headings import Matcher, headings_of
from .numbers import Notation, Stored, Uncalculated, looks_numeric
from .placeholders import failures, suspects
from .sheet import Row, Sheet
from .status import Outcome, Statuses, is_failure
from .text import prefixed, read_bytes
from .workbook import is_workbook, read_workbook

MAX_MEGABYTES = 20


@dataclass(frozen=True)
class Table:
    """What a file's rows turned out to be. Each is known by its number in a spreadsheet.

    Attributes:
        sheet: The name of the workbook's sheet that was read.
        code_page: The encoding, where it had to be guessed.
        units: The units that the table states, where the problem has none to check them against.
        deduced: By name, the title of each column that was matched by more than its spelling.
        unknown: The problem's unit, by each title whose brackets hold no unit that is known.
        trials: The simulations by row, which is also their id.
        doubtful: The results with a note that speaks of a failure.
        placeholders: By each value that may stand for a failure, the results that hold it.
        overruled: The results that `failed_values` made failures, as the table has them.
        merged: The simulations that took a value from a merged cell.
        stale: The results that rest on a formula whose saved value may be out of date.
        unstarted: The failures that lack an input.
        unfinished: The rows with an empty output, or a status such as "running".
        textual: The rows that hold no numbers, such as units.
        discarded: The rows whose status is "discarded".
        unlisted: The rows of an export whose category has been taken off its list.
        comments: The rows that start with # or %.
        summaries: The rows that are labelled as a statistic, such as "Average".
    """

    sheet: str | None
    code_page: str | None
    units: dict[str, str]
    deduced: dict[str, str]
    unknown: dict[str, str]
    trials: dict[int, Trial] = field(default_factory=dict)
    doubtful: list[int] = field(default_factory=list)
    placeholders: dict[float, list[int]] = field(default_factory=dict)
    overruled: list[Trial] = field(default_factory=list)
    merged: list[int] = field(default_factory=list)
    stale: list[int] = field(default_factory=list)
    unstarted: list[int] = field(default_factory=list)
    unfinished: list[int] = field(default_factory=list)
    textual: list[int] = field(default_factory=list)
    discarded: list[int] = field(default_factory=list)
    unlisted: list[int] = field(default_factory=list)
    comments: list[int] = field(default_factory=list)
    summaries: list[int] = field(default_factory=list)


def read_table(
    path: Path,
    problem: Problem,
    *,
    decimal: str | None = None,
    encoding: str | None = None,
    renamed: Mapping[str, str] | None = None,
    sheet: str | None = None,
    statuses: Mapping[str, str] | None = None,
    status_column: str | None = None,
    failed_values: Collection[float] = (),
    suffixes: bool = False,
) -> Table:
    """Read simulations from a table that has a column for each input and simulated output.

    Args:
        path: A workbook, or text with commas, semicolons, tabs, bars or spaces between its cells.
        problem: The problem whose inputs and outputs name the columns.
        decimal: The decimal mark, "." or ",". None works it out from the cells.
        encoding: The name of the file's encoding. None works it out from the problem's names.
        renamed: By input or output, the title of its column where that is not its name.
        sheet: The workbook's sheet. None takes the one that has the columns.
        statuses: By status word, its meaning: "done", "failed" or "skip".
        status_column: The only column that tells how a run ended, or "none".
        failed_values: The values that an output has when its run has failed.
        suffixes: Whether SPICE's 4.7k is a number.

    Raises:
        ValueError: If anything cannot be read for sure. The message gives the row and column.
    """
    data = read_bytes(path, MAX_MEGABYTES)
    matcher = Matcher(headings_of(problem, renamed))
    place = f"{path}:"
    try:
        if is_workbook(data):
            found = read_workbook(data, matcher, sheet)
            place = f"{path}, sheet {found.name!r}:"
        elif sheet is not None:
            raise ValueError(f"It is not a workbook, so it has no sheet {sheet!r}.")
        else:
            names = [*_names(problem), *(renamed or {}).values()]
            found = read_delimited(data, matcher, encoding, names)
        reader = _Reader(found, problem, Columns(found, problem, matcher), decimal, suffixes)
        return reader.table(statuses or {}, status_column, failed_values)
    except ValueError as error:
        raise prefixed(place, error) from None


def _names(problem: Problem) -> list[str]:
    labels = (n for v in (problem.design | problem.environment).values() for n in v.names)
    return [*headings_of(problem), *labels, *problem.units.values()]


class _Reader:
    """Turns the rows of one sheet into trials."""

    def __init__(
        self, sheet: Sheet, problem: Problem, columns: Columns, decimal: str | None, suffixes: bool
    ) -> None:
        self._problem, self._columns, self._sheet = problem, columns, sheet
        variables = problem.design | problem.environment
        self._names = {at: variables[name].names for name, at in columns.inputs.items()}
        self._table = Table(
            sheet.name, sheet.code_page, columns.unchecked, columns.deduced, columns.unknown
        )
        self._rows = self._without_text(sheet.rows)
        cells = (cells[at] for _, cells in self._rows for at in columns.numeric)
        notation = (
            Notation(decimal, True, suffixes)
            if decimal
            else Notation.of(cells, sheet.mark, suffixes)
        )
        self._notations = {
            at: notation.for_column(cells[at] for _, cells in self._rows) for at in columns.numeric
        }
        self._plain = replace(notation, suffixes=False)  # a label such as 5m stays text

    def table(
        self, words: Mapping[str, str], status_column: str | None, failed_values: Collection[float]
    ) -> Table:
        table, columns = self._table, self._columns
        statuses = Statuses(columns.others, columns.own, self._rows, words, status_column)
        plain = [at for at, names in self._names.items() if not any(map(is_summary, names))]
        labelled = summaries(self._rows, [*columns.others, *plain])
        outcomes = {row: statuses.outcome(row, cells) for row, cells in self._rows}
        for row, cells in self._rows:
            outcome = outcomes[row]
            if row in labelled and not outcome.meaning:
                table.summaries.append(row)
            elif outcome.meaning == "discarded":
                table.discarded.append(row)
            elif outcome.meaning == "skip":
                table.unfinished.append(row)
            else:
                self._take(row, cells, outcome)
            if len(table.trials) > MAX_SIMULATIONS:
                raise ValueError(f"It has more than {MAX_SIMULATIONS} rows, which is the limit.")
        for row, cells in self._rows:
            if (trial := table.trials.get(row)) and trial.outputs is not None:
                table.trials[row] = replace(trial, outputs=self._extras(cells) | trial.outputs)
        if not self._rows:
            raise ValueError(
                f"There are no numbers under the header, row {self._sheet.header_row}."
            )
        self._overrule(failed_values)
        self._cast_doubts(outcomes, statuses.columns)
        return table

    def _overrule(self, values: Collection[float]) -> None:
        table = self._table
        for failure in failures(self._problem, self._results(), values):
            table.overruled.append(table.trials[failure.id])
            table.trials[failure.id] = failure

    def _cast_doubts(self, outcomes: Mapping[int, Outcome], statuses: Collection[int]) -> None:
        """List rows that look like failures, or rest on more than their own plain cells."""
        table, columns, results = self._table, self._columns, self._results()
        vouched = {row for row, outcome in outcomes.items() if outcome.meaning == "done"}
        table.placeholders.update(suspects(self._problem, results, vouched))
        table.doubtful.extend(trial.id for trial in results if outcomes[trial.id].is_mentioned)
        used = {*columns.inputs.values(), *columns.outputs.values(), *statuses}
        merged = {row for row, at in self._sheet.merged if at in used}
        stale = {row for row, at in self._sheet.stale if at in used}
        table.merged.extend(row for row in table.trials if row in merged)
        table.stale.extend(trial.id for trial in results if trial.id in stale)

    def _results(self) -> list[Trial]:
        return [trial for trial in self._table.trials.values() if trial.status == "done"]

    def _without_text(self, rows: list[Row]) -> list[Row]:
        columns, kept = self._columns, list[Row]()
        is_named = 0 in columns.found.values()
        marked = comments(rows, self._names.get(0, ()) if is_named else None)
        for row, cells in rows:
            numeric = [cells[at] for at in columns.numeric]
            if is_units(numeric) or not self._holds_values(cells):
                columns.check_aside(row, cells)
                self._table.textual.append(row)
            elif row in marked:
                self._table.comments.append(row)
            else:
                kept.append((row, cells))
        return kept

    def _holds_values(self, cells: list[str]) -> bool:
        if len(self._columns.numeric) == len(self._columns.outputs):  # a failure has no number
            for at, names in self._names.items():
                if cells[at].removeprefix("'") in names or (
                    not names and state_of(cells[at]) is not None
                ):
                    return True
        inputs = [cells[at] for at in self._columns.inputs.values()]
        if all(inputs) and any(isinstance(cell, Uncalculated) for cell in inputs):
            return True
        return any(looks_numeric(cells[at]) for at in self._columns.numeric)

    def _take(self, row: int, cells: list[str], outcome: Outcome) -> None:
        table, columns = self._table, self._columns
        is_marked = "status" in columns.own and cells[columns.own["status"]].endswith(UNLISTED)
        if outcome.meaning == "failed" and not all(cells[at] for at in columns.inputs.values()):
            table.unstarted.append(row)
            return
        try:
            inputs = {name: self._input(row, cells, at) for name, at in columns.inputs.items()}
        except Unlisted:
            if not (is_marked or outcome.meaning == "pending"):
                raise
            table.unlisted.append(row)
            return
        if outcome.meaning == "failed":
            table.trials[row] = self._failed(row, cells, inputs, outcome.reason)
            return
        outputs = self._outputs(row, cells)
        bad = [name for name, value in outputs.items() if not math.isfinite(value)]
        is_zero = not any(outputs.values())
        if bad:
            reason = f"the output {bad[0]!r} is {cells[columns.outputs[bad[0]]]}"
            table.trials[row] = Trial(id=row, inputs=inputs, status="failed", reason=reason)
        elif len(outputs) < len(columns.outputs) or (outcome.meaning == "pending" and is_zero):
            table.unfinished.append(row)
        elif outcome.doubt:
            raise ValueError(outcome.doubt)
        else:
            table.trials[row] = Trial(id=row, inputs=inputs, status="done", outputs=outputs)

    def _failed(self, row: int, cells: list[str], inputs: dict[str, Any], reason: str) -> Trial:
        """A failure. If only a formula failed, the simulation itself is kept, as in its journal."""
        if self._problem.formulas and reason.startswith("the output"):
            with suppress(ValueError):
                full, outputs = checked_inputs(self._problem, inputs), self._outputs(row, cells)
                done = Trial(id=row, inputs=full, status="done", outputs=outputs)
                is_whole = len(outputs) == len(self._columns.outputs)
                if is_whole and completed(self._problem, done).status == "failed":
                    return done
        return Trial(id=row, inputs=inputs, status="failed", reason=reason)

    def _input(self, row: int, cells: list[str], at: int) -> float | str:
        place = self._columns.place(row, at)
        if not cells[at]:
            raise ValueError(f"{place} is empty. Fill it in, or remove the row.")
        is_value = not isinstance(cells[at], Uncalculated)
        if is_value and at in self._columns.switches:
            if (state := state_of(cells[at])) is None:
                raise ValueError(f"{place}: {brief(cells[at])} fits no switch. Give true or false.")
            return state
        if is_value and self._names[at]:
            try:
                return category_of(cells[at], self._names[at])
            except ValueError as error:
                raise type(error)(f"{place}: {brief(cells[at])} {error}") from None
        if not math.isfinite(value := self._number(row, cells, at)):
            raise ValueError(f"{place}: {brief(cells[at])} cannot be an input. Give a number.")
        return value

    def _outputs(self, row: int, cells: list[str]) -> dict[str, float]:
        return {
            name: math.nan if is_failure(cells[at]) else self._number(row, cells, at)
            for name, at in self._columns.outputs.items()
            if cells[at]
        }

    def _number(self, row: int, cells: list[str], at: int) -> float:
        cell = cells[at]
        try:
            if isinstance(cell, Stored) and cell.is_percentage and self._columns.unit(at) == "%":
                raise ValueError("is shown as a percentage, 100 times that. Give a plain number.")
            return self._notations.get(at, self._plain).read(cell)
        except ValueError as error:
            raise prefixed(f"{self._columns.place(row, at)}: {brief(cell)}", error) from None

    def _extras(self, cells: list[str]) -> dict[str, Any]:
        own = self._columns.own.values()
        titles = {at: t for at, t in self._columns.others.items() if t and at not in own}
        known = (at for at in titles if cells[at] and not isinstance(cells[at], Uncalculated))
        return {titles[at]: self._extra(cells[at]) for at in known}

    def _extra(self, cell: str) -> Any:
        try:
            if cell.removeprefix("-").isdecimal():
                return int(cell) if str(int(cell)) == cell else cell
            value = self._plain.read(cell)
        except ValueError:
            return from_text(cell)
        return value if math.isfinite(value) else cell
