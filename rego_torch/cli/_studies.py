"""From a study file to its study. Both functions import torch."""

import rego_torch as rego

from .._problem.schema import difference
from ._console import say
from ._study_file import StudyFile


def open_study(file: StudyFile) -> "rego.Study":
    """The study, started or resumed, with the right to write to its journal."""
    try:
        return rego.Study(
            file.problem,
            seed=file.seed,
            strategy=file.strategy,
            device=file.device,
            journal=file.journal,
        )
    except rego.JournalError as error:
        # The same cures, in the words of the command line.
        message = str(error).replace("Study.load", "`rego result`").replace("`add_from` or ", "")
        raise ValueError(message) from None


def load_study(file: StudyFile) -> "rego.Study":
    """The study as its journal stands, for reading. A run may be writing to it."""
    if not file.journal.exists():
        raise ValueError(
            f"There is no journal {file.journal} yet. Start with `rego run`, `rego ask` or "
            "`rego import`."
        )
    study = rego.Study.load(file.journal, strategy=file.strategy, device=file.device)
    if change := difference(study.problem, file.problem):
        raise ValueError(
            f"{file.path} no longer matches its journal {file.journal}: {change}. Undo the change, "
            "or name a new `journal` and carry the simulations over with `rego import`."
        )
    if file.seed not in (None, study.seed):
        say(f"Note: the journal has the seed {study.seed}, and {file.path} has {file.seed}.")
    return study
