"""Trials as a table, one a row, which `read_table` reads back."""

import csv
import io
import json
import math
from collections.abc import Sequence
from typing import Any

from .._problem.problem import Problem
from .._problem.values import is_number, with_formulas
from .._records.trial import FINISHED, Trial
from .categories import UNLISTED, is_listed
from .cells import as_label, as_text
from .headings import headings_of, output_key, own_titles


def write_table(trials: Sequence[Trial], problem: Problem) -> str:
    """CSV with every digit."""
    header, *rows = _rows(trials, problem)
    inputs = range(2, 2 + len(problem.inputs))
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(map(as_text, header))
    writer.writerows([_cell(value, at in inputs) for at, value in enumerate(row)] for row in rows)
    return text.getvalue()


def write_workbook(trials: Sequence[Trial], problem: Problem) -> bytes:
    """The same as an .xlsx workbook, whose cells say which are text."""
    from openpyxl import Workbook
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE, Cell

    book, data = Workbook(write_only=True), io.BytesIO()
    sheet = book.create_sheet("trials")
    sheet.freeze_panes = "A2"

    def typed(value: Any) -> Any:
        if value is None or isinstance(value, bool):
            return value
        is_finite = is_number(value) and math.isfinite(value)
        text = value if isinstance(value, str) and value[:1] != "'" else _cell(value, False)
        text = ILLEGAL_CHARACTERS_RE.sub(" ", text.encode(errors="replace").decode())
        cell = Cell(sheet, row=1, column=1, value=text)
        # Given as a float, a number would be cut to 16 digits, and no longer match its journal.
        cell.data_type = "n" if is_finite else "s"
        return cell

    for row in _rows(trials, problem):
        sheet.append([typed(value) for value in row])
    book.save(data)
    return data.getvalue()


def _rows(trials: Sequence[Trial], problem: Problem) -> list[list[Any]]:
    own, headings = own_titles(problem), headings_of(problem)
    inputs = [headings[name].title for name in problem.inputs]
    titles = {h.name: h.title for key, h in headings.items() if key == output_key(problem, h.name)}
    taken = {*headings, *inputs, *titles.values(), *own.values()}
    for name in (name for trial in trials for name in trial.outputs or {} if name not in titles):
        titles[name] = name
        while titles[name] in taken or titles[name].casefold() in own.values():
            titles[name] += " (output)"
        taken.add(titles[name])
    rows: list[list[Any]] = [[own["id"], own["status"], *inputs, *titles.values(), own["reason"]]]
    for trial in trials:
        outputs = trial.outputs
        if outputs is None or trial.status == "failed":  # the others hold their formulas
            outputs = with_formulas(problem, trial.inputs, outputs or {})
        is_unlisted = trial.status in FINISHED and not is_listed(problem, trial.inputs)
        values = [*(trial.inputs[name] for name in problem.inputs), *map(outputs.get, titles)]
        rows.append([trial.id, trial.status + UNLISTED * is_unlisted, *values, trial.reason])
    return rows


def _cell(value: Any, is_input: bool) -> str:
    if value is None:
        return ""
    if isinstance(value, int | float):
        return repr(value)
    text = value if isinstance(value, str) else json.dumps(value)
    return as_label(text) if is_input else as_text(text[: csv.field_size_limit() - 1])
