"""Find the nominal optimum: the best design if nothing varied.

It has no error, the environment at its centre, and a journal of its own: study.nominal.jsonl for
study.jsonl. Unless --strategy is given it runs constrained EGO, which needs well over 10
simulations a variable. Give its --json output to `rego yield --design` or `rego verify --design`.
"""

from argparse import ArgumentParser, Namespace
from dataclasses import replace

from .._options import add_json, add_progress, add_study, study_file
from ._run import run


def configure(parser: ArgumentParser) -> None:
    add_study(parser, "budget", "workers", "timeout", "device", "strategy", "seed")
    add_json(parser)
    add_progress(parser)


def execute(options: Namespace) -> int:
    file = study_file(options)
    journal = file.journal.with_name(f"{file.journal.stem}.nominal.jsonl")
    problem, strategy = file.problem.nominal(), options.strategy or "ego"
    return run(replace(file, problem=problem, strategy=strategy, journal=journal), options)
