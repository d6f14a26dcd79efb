"""From a study file to its study and its program.

Making a study imports torch, so that waits until the files are known to be sound.
"""

from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import rego_torch as rego

from .._programs.failure import SimulationFailed
from .._programs.runner import Runner
from .._storage.format import Contents
from .._storage.journal import read
from .._storage.ledger import Ledger
from .._storage.model_files import about_files
from .._study.revision import check_revision, revised
from ._advice import in_our_words
from ._changes import changes
from ._console import say
from ._numbers import names_like_numbers
from ._study_file import StudyFile


@contextmanager
def open_study(file: StudyFile, simulates: bool = False) -> Iterator["rego.Study"]:
    """Start or resume the study, and hold its journal, which is revised to match the file.

    If it `simulates`, a model that has changed is refused. Errors in the block are reworded.
    """
    for note in names_like_numbers(file.problem) if simulates else ():
        say(f"Note: {note}")
    with in_our_words(file), ExitStack() as stack:
        if has_journal(file):
            ledger = Ledger.journalled(file.journal, file.problem, file.seed, revises=True)
            stored = stack.enter_context(closing(ledger)).contents
            check_revision(stored, file.problem)
            if simulates:
                refuse_changed_model(file, stored)
            from .._study.study import resumed

            study = resumed(ledger, file.problem, file.strategy, file.device)
            _say_changes(file, stored)
        else:
            from .._study.study import engine_of

            options: dict[str, Any] = {"strategy": file.strategy, "device": file.device}
            study = rego.Study(file.problem, seed=file.seed, journal=file.journal, **options)
            ledger = engine_of(stack.enter_context(study)).ledger
        ledger.record_start(file.start)
        checksums = _checksums(file)
        if checksums is not None and not about_files(ledger.contents, checksums):
            ledger.record_files(checksums)
        yield study


@contextmanager
def simulating(file: StudyFile) -> Iterator[tuple["rego.Study", Runner]]:
    """The open study, and its program."""
    program = program_of(file)
    with open_study(file, simulates=True) as study, program:
        yield study, program


def load_study(file: StudyFile) -> "rego.Study":
    """The study as its journal stands, revised in memory alone. A run may be writing to it."""
    contents = load_contents(file)
    from .._study.study import loaded

    return loaded(contents, file.strategy, file.device)


def load_contents(file: StudyFile) -> Contents:
    """The journal's records as the study file sees them. It needs no torch."""
    need_journal(file)
    stored = read(file.journal)
    with in_our_words(file):
        contents = revised(stored, file.problem, file.start)
    _say_changes(file, stored)
    if file.seed not in (None, contents.seed):
        say(f"Note: the journal has the seed {contents.seed}, and {file.path} has {file.seed}.")
    return contents


def has_journal(file: StudyFile) -> bool:
    return file.journal.is_file() and file.journal.stat().st_size > 0


def need_journal(file: StudyFile) -> None:
    if not file.journal.exists():
        raise ValueError(
            f"There is no journal {file.journal} yet. Start with `rego run`, `rego ask` or "
            "`rego import`."
        )


def program_of(file: StudyFile) -> Runner:
    """The study file's `command` as a simulator, which tells the user of each failure."""
    if file.command_line is None:
        raise ValueError(
            f'{file.path} has no `command`. Add one, such as command = ["python", '
            '"simulate.py"], or use `rego ask` and `rego tell`.'
        )
    file.recipe.find_programs()
    warn_once = cache(lambda doubt: say(f"Warning: {doubt}"))
    return Runner(file.recipe, file.scratch, file.workers, file.timeout, _say_failed, warn_once)


def refuse_changed_model(file: StudyFile, stored: Contents) -> None:
    """Raise ValueError if the journal's simulations used other files or settings."""
    if change := about_files(stored, file.checksums):
        with in_our_words(file):
            raise ValueError(change)


def _checksums(file: StudyFile) -> dict[str, str] | None:
    """None if a file cannot be read, which matters only to a command that simulates."""
    with suppress(ValueError, OSError):
        return file.checksums
    return None


def _say_changes(file: StudyFile, stored: Contents) -> None:
    found = changes(stored.problem, file.problem) if stored.problem else []
    if file.start not in (None, stored.start):
        found.append("[start] has changed" if stored.start else "[start] is new")
    if found:
        say("\n  ".join([f"{file.path} has changed. Every simulation stays.", *found]))
    checksums = _checksums(file) if stored.files else None
    if checksums is not None and (change := about_files(stored, checksums)):
        say(f"Note: {change.fact} Results are those of the model as it was.")


def _say_failed(number: int | None, error: SimulationFailed, scratch: Path) -> None:
    say(f"Trial {number} failed: {str(error).splitlines()[0]} See {scratch}")
