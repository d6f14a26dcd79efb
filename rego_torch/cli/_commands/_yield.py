"""Estimate the share of parts that meet every limit, were the uncertainty uniform.

It asks the models, unless --simulate is given.
"""

from argparse import ArgumentParser, Namespace

import rego_torch as rego

from ..._programs.program import SimulationFailed
from .._console import print_result
from .._options import add_design, add_json, add_study, given_design, study_file
from .._studies import load_study, need_journal, simulating


def configure(parser: ArgumentParser) -> None:
    add_study(parser, "workers", "timeout", "device", "strategy", "confidence")
    add_design(parser)
    add_json(parser)
    text = "spend and record this many real simulations, even past the budget"
    parser.add_argument("--simulate", type=int, metavar="N", help=text)


def execute(options: Namespace) -> None:
    file, design = study_file(options), given_design(options)
    need_journal(file)
    if options.simulate is None:
        share = rego.estimate_yield(load_study(file), design, confidence=file.confidence)
    else:
        with simulating(file) as (study, program):
            share = rego.estimate_yield(
                study,
                design,
                simulate=program,
                samples=options.simulate,
                confidence=file.confidence,
                workers=file.workers,
                executor=program.executor,
            )
    print_result(share, options.json)
    if 0 < share.n_failed == share.samples - share.n_skipped:
        raise SimulationFailed("Every simulation failed.")
