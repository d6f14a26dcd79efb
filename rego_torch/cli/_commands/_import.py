"""Add earlier simulations from a table, a workbook, or another study's journal.

A table has one simulation a row, and a column for each input and output but the formulas. Either
all are added or, after an error, none. Those that the study already holds are skipped.
"""

import math
import re
from argparse import ArgumentParser, Namespace
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import rego_torch as rego

from ..._problem.checks import brief
from ..._problem.numbers import number_in
from ..._problem.problem import input_bounds
from ..._problem.values import checked_inputs
from ..._records.notice import Notice
from ..._records.trial import FINISHED, identity_in
from ..._storage.journal import read as read_journal
from ..._tables.categories import is_listed
from ..._tables.placeholders import written
from ..._tables.status import MEANINGS
from ..._tables.table import Table, read_table
from .._advice import in_our_words
from .._console import counted, say
from .._options import add_study, study_file
from .._studies import open_study
from .._study_file import StudyFile

_MARKS = {"point": ".", "comma": ","}
_FOR_TABLES = ("decimal", "encoding", "column", "sheet", "status", "status_column", "failed_value")
_OUTSIDE = "Kept, but outside the bounds (check the units; the models use only those nearby)"
_UNLISTED = "Skipped, because their category is no longer on the list"
_DOUBTFUL = "Kept as results, but a note speaks of a failure (if they failed, `rego discard` them)"
_STALE = (
    "Kept as results, but the saved values of their formulas may be out of date (if a script "
    "wrote to the workbook, `rego discard` them, and calculate it in a spreadsheet: in "
    "LibreOffice with Ctrl+Shift+F9)"
)
_CURES: dict[str, Callable[[dict[str, Any]], str]] = {
    "several-sheets": lambda details: f'Name one, as in --sheet "{details["name"]}".',
    "unknown-encoding": lambda _: "Name the right one, as in --encoding cp1251.",
    "unknown-status": lambda details: (
        f'Say what it means, with --status "{details["word"][:80]}=failed", =done or =skip. Or '
        "name the only column to go by with --status-column, which may be none."
    ),
}


def configure(parser: ArgumentParser) -> None:
    add_study(parser, "seed", required=True)
    parser.add_argument("file", type=Path, help="a table, a workbook (.xlsx) or a journal (.jsonl)")
    parser.add_argument("--decimal", choices=_MARKS, help="the table's decimal mark")
    parser.add_argument("--encoding", metavar="NAME", help="the table's encoding, such as cp1250")
    text = "read a variable from the column with another title; may be repeated"
    parser.add_argument("--column", action="append", default=[], metavar="NAME=TITLE", help=text)
    text = "the workbook's sheet (default: the one that has the columns)"
    parser.add_argument("--sheet", metavar="NAME", help=text)
    text = "what a status word means: done, failed or skip; may be repeated"
    parser.add_argument("--status", action="append", default=[], metavar="WORD=MEANING", help=text)
    text = "the only column that tells how a run ended, or none (default: found by its title)"
    parser.add_argument("--status-column", metavar="TITLE", help=text)
    text = "take a row as failed if an output has this value, such as -9999; may be repeated"
    parser.add_argument("--failed-value", action="append", default=[], metavar="NUMBER", help=text)
    # Before Python 3.14, argparse takes -1e30 for a flag.
    parser._negative_number_matcher = re.compile(r"-\.?\d")  # noqa: SLF001


def execute(options: Namespace) -> None:
    file = study_file(options)
    if options.file.suffix.lower() == ".jsonl":
        _import_journal(file, options)
        return
    table = _table(file, options)
    with open_study(file) as study:
        added = study.add_from(list(table.trials.values()))
        wrong = _copies(study, table.overruled)
        study.discard(wrong, "a table's value for a failure was imported as its result")
    held = len(table.trials) - added
    source = f" from the sheet {table.sheet!r}" * (table.sheet is not None)
    say(
        f"Added {counted(added, 'simulation')}{source}."
        + f" The study already held {held}." * bool(held)
    )
    _note(wrong, "Discarded, because an earlier import took them for results", "trial")
    _describe(table, file.problem)


def _copies(study: "rego.Study", results: Sequence[rego.Trial]) -> list[int]:
    """The ids of the study's results that are the same as one of these."""
    problem, identity = study.problem, identity_in(study.problem)
    wanted = {
        identity(replace(trial, inputs=checked_inputs(problem, trial.inputs, any_name=True)))
        for trial in results
    }
    trials = study.trials if wanted else ()
    return [t.id for t in trials if t.status in FINISHED and identity(t) in wanted]


def _import_journal(file: StudyFile, options: Namespace) -> None:
    if flags := [f"--{name.replace('_', '-')}" for name in _FOR_TABLES if getattr(options, name)]:
        raise ValueError(f"A journal takes no {flags[0]}, which is for tables. Leave it out.")
    if not options.file.is_file():
        raise ValueError(f"There is no journal {options.file}. Check the path.")
    # As recorded, since the values of its formulas must not pass for simulated ones.
    trials = [trial for trial in read_journal(options.file).recorded if trial.status in FINISHED]
    unlisted = [trial.id for trial in trials if not is_listed(file.problem, trial.inputs)]
    with open_study(file) as study:
        before = len(study.trials)
        added = study.add_from([trial for trial in trials if trial.id not in unlisted])
    say(f"Added {counted(added, 'simulation')}.")
    _note([t.id for t in _outside(file.problem, study.trials[before:])], _OUTSIDE, "trial")
    _note(unlisted, _UNLISTED, "trial")


def _table(file: StudyFile, options: Namespace) -> Table:
    try:
        with in_our_words(file):
            return read_table(
                options.file,
                file.problem,
                decimal=_MARKS.get(options.decimal),
                encoding=options.encoding,
                renamed=dict(map(_renaming, options.column)),
                sheet=options.sheet,
                statuses=dict(map(_meaning, options.status)),
                status_column=options.status_column,
                failed_values=[_number(text, file.suffixes) for text in options.failed_value],
                suffixes=file.suffixes,
            )
    except ValueError as error:
        if isinstance(text := error.args[0], Notice) and text.code in _CURES:
            error.args = (f"{text.fact} {_CURES[text.code](text.details)}",)
        error.add_note("Nothing was imported.")
        raise


def _describe(table: Table, problem: rego.Problem) -> None:
    failed = [row for row, trial in table.trials.items() if trial.status == "failed"]
    _note(failed, "Taken as failed simulations")
    for value, rows in table.placeholders.items():
        _note(rows, f"Kept as results, but an output of {written(value)} may stand for a failure")
    if table.placeholders:
        flags = " ".join(f"--failed-value {written(value)}" for value in table.placeholders)
        say(f"If those runs failed, import the table again with {flags}")
    _note(table.doubtful, _DOUBTFUL)
    _note(table.stale, _STALE)
    _note(table.merged, "Read with the value of a merged cell that reaches into them")
    _note([t.id for t in _outside(problem, list(table.trials.values()))], _OUTSIDE)
    _note(table.unfinished, "Skipped, because an output is empty or the run has not finished")
    _note(table.unstarted, "Skipped, because they failed and an input is empty")
    _note(table.discarded, "Skipped, because they are marked as discarded")
    _note(table.unlisted, _UNLISTED)
    _note(table.summaries, "Skipped, because they are labelled as a summary, such as an average")
    _note(table.comments, "Skipped, because they start with # or %")
    _note(table.textual, "Skipped, because they hold no numbers")
    if table.deduced:
        titles = ", ".join(f"{name} from {title!r}" for name, title in table.deduced.items())
        say(f"Read {titles}. --column overrides.")
    for title, unit in table.unknown.items():
        say(f"No unit is known in {title!r}. Check that the column is in {unit}.")
    if table.units:
        units = ", ".join(f"{name} in {unit}" for name, unit in table.units.items())
        say(f"Taken as they are, since [units] in the study file lacks them: {units}.")
    if table.code_page:
        say(f"The file is not in UTF-8, and was read as {table.code_page}. --encoding overrides.")


def _outside(problem: rego.Problem, trials: Sequence[rego.Trial]) -> list[rego.Trial]:
    """Those with an input that no design and error can give."""
    ranges = input_bounds(problem)

    def within(name: str, value: float | str) -> bool:
        lower, upper = ranges[name]
        rounding = 1e-9 * (upper - lower)
        return isinstance(value, str) or lower - rounding <= value <= upper + rounding

    return [t for t in trials if not all(within(*item) for item in t.inputs.items())]


def _note(numbers: list[int], text: str, noun: str = "row") -> None:
    if numbers:
        say(f"{text}: {counted(len(numbers), noun)}, {brief(numbers)}.")


def _renaming(word: str) -> tuple[str, str]:
    name, _, title = word.partition("=")
    if not title.strip():
        raise ValueError(f"--column is {word!r}. Give NAME=TITLE.")
    return name.strip(), title.strip()


def _number(text: str, suffixes: bool) -> float:
    if (value := number_in(text, suffixes)) is None or not math.isfinite(value):
        raise ValueError(f"--failed-value is {text!r}. Give one finite number, such as -9999.")
    return value


def _meaning(given: str) -> tuple[str, str]:
    word, sign, meaning = given.rpartition("=")
    if not sign or meaning.strip().lower() not in MEANINGS:
        raise ValueError(f"--status is {given!r}. Give WORD=done, WORD=failed or WORD=skip.")
    return word.strip(), meaning.strip().lower()
