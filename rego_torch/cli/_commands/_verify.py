"""Simulate a design's predicted worst cases, and show predicted beside simulated.

The simulations are recorded, even past the budget. A limit that breaks, by more than any stated
noise allows, makes the result infeasible.
"""

from argparse import ArgumentParser, Namespace
from dataclasses import replace

import rego_torch as rego

from ..._programs.program import SimulationFailed
from .._advice import with_our_warnings
from .._console import print_result
from .._options import add_design, add_json, add_study, given_design, study_file
from .._studies import need_journal, simulating


def configure(parser: ArgumentParser) -> None:
    add_study(parser, "workers", "timeout", "device", "strategy", "confidence")
    add_design(parser)
    add_json(parser)


def execute(options: Namespace) -> None:
    file, design = study_file(options), given_design(options)
    need_journal(file)
    with simulating(file) as (study, program):
        verification = rego.verify(
            study,
            program,
            design,
            confidence=file.confidence,
            workers=file.workers,
            executor=program.executor,
        )
    result = with_our_warnings(file, verification.result)
    print_result(replace(verification, result=result), options.json)
    if any(comparison.status == "failed" for comparison in verification.comparisons):
        raise SimulationFailed("A simulation failed, so the design is not verified.")
