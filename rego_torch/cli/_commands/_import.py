"""Add earlier simulations from a table, or from another study's journal.

A table has one simulation a row, and a column for each input and output. Either all are added or,
after an error, none. Those that the study already holds are skipped.
"""

from argparse import ArgumentParser, Namespace
from collections.abc import Sequence
from pathlib import Path

import rego_torch as rego

from ..._problem.checks import brief
from ..._problem.problem import input_bounds
from ..._tables.table import read_table
from .._advice import in_our_words
from .._console import counted, say
from .._options import add_study, study_file
from .._studies import open_study

_MARKS = {"point": ".", "comma": ","}
_OUTSIDE = "Kept, but outside the bounds (check the units; the models use only those nearby)"


def configure(parser: ArgumentParser) -> None:
    add_study(parser, "seed", required=True)
    parser.add_argument("file", type=Path, help="a table, or a journal (.jsonl)")
    parser.add_argument("--decimal", choices=_MARKS, help="the table's decimal mark")
    parser.add_argument("--encoding", metavar="NAME", help="the table's encoding, such as cp1250")
    text = "read a variable from the column with another title; may be repeated"
    parser.add_argument("--column", action="append", default=[], metavar="NAME=TITLE", help=text)


def execute(options: Namespace) -> None:
    file = study_file(options)
    if options.file.suffix.lower() == ".jsonl":
        if options.decimal or options.encoding or options.column:
            raise ValueError("--decimal, --encoding and --column are for tables. Leave them out.")
        if not options.file.is_file():
            raise ValueError(f"There is no journal {options.file}. Check the path.")
        with open_study(file) as study:
            before = len(study.trials)
            say(f"Added {counted(study.add_from(options.file), 'simulation')}.")
        _note([t.id for t in _outside(file.problem, study.trials[before:])], _OUTSIDE, "trial")
        return
    try:
        with in_our_words(file):
            table = read_table(
                options.file,
                file.problem,
                decimal=_MARKS.get(options.decimal),
                encoding=options.encoding,
                renamed=dict(map(_renaming, options.column)),
            )
    except ValueError as error:
        error.add_note("Nothing was imported.")
        raise
    with open_study(file) as study:
        added = study.add_from(list(table.trials.values()))
    held = len(table.trials) - added
    say(f"Added {counted(added, 'simulation')}." + f" The study already held {held}." * bool(held))
    failed = [row for row, trial in table.trials.items() if trial.status == "failed"]
    _note(failed, "Taken as failed simulations")
    _note([t.id for t in _outside(file.problem, list(table.trials.values()))], _OUTSIDE)
    _note(table.unfinished, "Skipped, because an output is empty")
    _note(table.discarded, "Skipped, because they are marked as discarded")
    _note(table.unlisted, "Skipped, because their category is no longer on the list")
    _note(table.textual, "Skipped, because they hold no numbers")


def _outside(problem: rego.Problem, trials: Sequence[rego.Trial]) -> list[rego.Trial]:
    """Those with an input that no design and error can give."""
    ranges = input_bounds(problem)

    def within(name: str, value: float | str) -> bool:
        if isinstance(value, str):
            return True
        lower, upper = ranges[name]
        rounding = 1e-9 * (upper - lower)
        return lower - rounding <= value <= upper + rounding

    return [t for t in trials if not all(within(*item) for item in t.inputs.items())]


def _note(numbers: list[int], text: str, noun: str = "row") -> None:
    if numbers:
        say(f"{text}: {counted(len(numbers), noun)}, {brief(numbers)}.")


def _renaming(word: str) -> tuple[str, str]:
    name, _, title = word.partition("=")
    if not title.strip():
        raise ValueError(f"--column is {word!r}. Give NAME=TITLE.")
    return name.strip(), title.strip()
