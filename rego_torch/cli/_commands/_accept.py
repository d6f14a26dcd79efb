"""Say that the old simulations still hold after an edit to the model's files or settings.

Use it when the edit changes no result, as with a comment. The journal records the new checksums.
"""

from argparse import ArgumentParser, Namespace
from contextlib import closing

from ..._storage.ledger import Ledger
from ..._storage.model_files import changed_files
from .._advice import in_our_words
from .._console import say
from .._options import add_study, study_file
from .._studies import has_journal


def configure(parser: ArgumentParser) -> None:
    add_study(parser)


def execute(options: Namespace) -> None:
    file = study_file(options)
    checksums = file.checksums
    if not has_journal(file):
        raise ValueError(f"There is no journal {file.journal} yet, so there is nothing to accept.")
    with (
        in_our_words(file),
        closing(Ledger.journalled(file.journal, file.problem, None, revises=True)) as ledger,
    ):
        if not (changes := changed_files(ledger.contents, checksums)):
            say("No file has changed since the simulations.")
            return
        ledger.record_files(checksums, may_differ=True)
    say(f"Accepted: {changes}. Old and new simulations count alike.")
