"""From a study file to its study and its program. Making a study imports torch."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import rego_torch as rego

from .._problem.schema import difference
from .._programs.program import Program, SimulationFailed
from .._records.notice import Notice
from ._advice import in_our_words, reworded
from ._console import say
from ._study_file import StudyFile


@contextmanager
def open_study(file: StudyFile) -> Iterator["rego.Study"]:
    """Start or resume the study, and hold its journal. Errors in the block are reworded."""
    with (
        in_our_words(file),
        rego.Study(
            file.problem,
            seed=file.seed,
            strategy=file.strategy,
            device=file.device,
            journal=file.journal,
        ) as study,
    ):
        yield study


def load_study(file: StudyFile) -> "rego.Study":
    """The study as its journal stands, for reading. A run may be writing to it."""
    if not file.journal.exists():
        raise ValueError(
            f"There is no journal {file.journal} yet. Start with `rego run`, `rego ask` or "
            "`rego import`."
        )
    study = rego.Study.load(file.journal, strategy=file.strategy, device=file.device)
    if change := difference(study.problem, file.problem):
        fact = f"{file.path} no longer matches its journal {file.journal}: {change}."
        raise ValueError(reworded(file, Notice("journal-problem", fact)))
    if file.seed not in (None, study.seed):
        say(f"Note: the journal has the seed {study.seed}, and {file.path} has {file.seed}.")
    return study


def program_of(file: StudyFile) -> Program:
    """The study file's `command` as a simulator, which tells the user of each failure."""
    if file.command is None:
        raise ValueError(
            f'{file.path} has no `command`. Add one, such as command = ["python", '
            '"simulate.py"], or use `rego ask` and `rego tell`.'
        )
    return Program(
        file.command,
        folder=file.path.parent,
        scratch=file.scratch,
        outputs=file.problem.outputs,
        workers=file.workers,
        timeout=file.timeout,
        on_failure=_say_failed,
    )


def _say_failed(number: int | None, error: SimulationFailed, scratch: Path) -> None:
    say(f"Trial {number} failed: {str(error).splitlines()[0]} See {scratch}")
