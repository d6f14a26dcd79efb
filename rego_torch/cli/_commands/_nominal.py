"""Find the nominal optimum: the best design if nothing varied.

It runs constrained EGO with no error and with the environment at its centre, in a journal of its
own. Give its --json output to `rego yield --design` or `rego verify --design`.
"""

from argparse import ArgumentParser, Namespace
from dataclasses import replace

from .._options import add_json, add_progress, add_study, study_file
from ._run import run


def configure(parser: ArgumentParser) -> None:
    add_study(parser, "budget", "workers", "timeout", "device", "seed")
    add_json(parser)
    add_progress(parser)


def execute(options: Namespace) -> int:
    file = study_file(options)
    journal = file.journal.with_name(f"{file.journal.stem}.nominal.jsonl")
    return run(
        replace(file, problem=file.problem.nominal(), strategy="ego", journal=journal), options
    )
