"""The library's notices in the words of the command line: the same facts, with our own cures."""

import os
import shlex
import subprocess
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from .._records.notice import Notice
from .._records.result import Result
from ._study_file import StudyFile, read_study_file

# By `Notice.code`, a function of the study file and the notice's details.
CURES: dict[str, Callable[[StudyFile, dict[str, Any]], str]] = {
    "journal-in-use": lambda file, _: "Wait for it, or read it with `rego result`.",
    "journal-problem": lambda file, _: "Another command has just revised it. Run this one again.",
    "revision-variable": lambda file, _: (
        "Undo the change, or name a new `journal` in the study file. To carry the simulations "
        "over, run `rego export` before the change, give the table a column with what that "
        "variable was, and `rego import` it after the change."
    ),
    "revision-removed": lambda file, _: (
        "Put it back, and fix it at one value: equal bounds, or a list of one name. Or name a "
        "new `journal` in the study file, to start afresh."
    ),
    "revision-output": lambda file, details: (
        f"Check the name, leave that output out, or take those trials out:\n  "
        f"{_command(file, 'discard', *map(str, details['ids']))}\n"
        "Or name a new `journal` in the study file, to start afresh."
    ),
    "files": lambda file, _: (
        "Old and new results would mix. If the edit changes any result, undo it, or name a new "
        "`journal` in the study file to start afresh. If it changes none, say so:\n"
        f"  {_command(file, 'accept')}"
    ),
    "bound": lambda file, _: (
        f"If it can be widened, edit it in {file.path.name} and run on with a higher budget: that "
        "may pay, and every simulation stays."
    ),
    "bug-cure": lambda file, _: (
        "Once the program is mended, drop the failures to get their budget back:\n"
        f"  {_command(file, 'discard', '--failed')}"
    ),
    "contradiction": lambda file, details: (
        "Check that simulation. If it is wrong, take it out with "
        f"`{_command(file, 'discard', str(details['trial']))}`."
    ),
    "untested": lambda file, _: (
        f"Run more simulations, or simulate it with `{_command(file, 'verify')}`."
    ),
    "unsupported": lambda file, _: "Add simulations for it with --simulations.",
    "untold": lambda file, _: (
        f"List them with `{_command(file, 'ask', '--pending')}`, and record each with `rego tell`."
    ),
    "ambiguous-number": lambda file, _: "Give --decimal point or --decimal comma.",
    "missing-column": lambda file, details: (
        f'Add it, or name one with --column "{details["name"]}={details["title"]}".'
    ),
}
CURES["unswept"] = CURES["untested"]


def reworded(file: StudyFile, text: Any) -> Any:
    """A notice with the command line's cure in place of its own. Anything else is unchanged."""
    if not isinstance(text, Notice) or text.code not in CURES:
        return text
    return Notice(text.code, text.fact, CURES[text.code](file, text.details), **text.details)


def with_our_warnings(file: StudyFile, result: Result) -> Result:
    """The result with each of its warnings reworded."""
    return replace(result, warnings=tuple(reworded(file, text) for text in result.warnings))


@contextmanager
def in_our_words(file: StudyFile) -> Iterator[None]:
    """Reword the message and the notes of any error that the block raises."""
    try:
        yield
    except Exception as error:
        error.args = tuple(reworded(file, text) for text in error.args)
        notes = getattr(error, "__notes__", [])
        notes[:] = [reworded(file, note) for note in notes]
        raise


def _command(file: StudyFile, name: str, *arguments: str) -> str:
    """A command on this study and journal, quoted so that it can be pasted into a shell."""
    words = ["rego", name, _argument(file.path), *arguments]
    if not _has_its_own_journal(file):
        words += ["--journal", _argument(file.journal)]
    return shlex.join(words) if os.name == "posix" else subprocess.list2cmdline(words)


def _has_its_own_journal(file: StudyFile) -> bool:
    with suppress(ValueError, OSError):  # the file may have changed during the run
        return read_study_file(file.path).journal.resolve() == file.journal.resolve()
    return False


def _argument(path: Path) -> str:
    """A path that cannot be taken for a flag."""
    return os.path.join(".", path) if str(path).startswith("-") else str(path)
