"""Say that the old simulations still hold after an edit to a template or a copied file.

Use it when the edit changes no result, as with a comment. The journal records the new checksums.
"""

from argparse import ArgumentParser, Namespace
from contextlib import closing

from ..._storage.ledger import Ledger
from ..._storage.model_files import changed_files
from .._advice import in_our_words
from .._console import say
from .._options import add_study, study_file
from .._studies import journal_of


def configure(parser: ArgumentParser) -> None:
    add_study(parser)


def execute(options: Namespace) -> None:
    file = study_file(options)
    checksums, stored = file.checksums, journal_of(file)
    if not (stored and stored.problem):
        raise ValueError(f"There is no journal {file.journal} yet, so there is nothing to accept.")
    if not (changes := changed_files(stored, checksums)):
        say("No file has changed since the simulations.")
        return
    with (
        in_our_words(file),
        closing(Ledger.journalled(file.journal, stored.problem, None)) as ledger,
    ):
        ledger.record_event("files", checksums)
    say(f"Accepted: {changes}. Old and new simulations count alike.")
