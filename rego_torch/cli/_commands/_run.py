"""Start or resume the study, and print its result.

Ctrl-C ends the running simulations, and the next run repeats them.
"""

from argparse import ArgumentParser, Namespace

from ..._programs.failure import SimulationFailed
from ..._records.notice import Notice
from .._advice import reworded, with_our_warnings
from .._console import INTERRUPTED, print_result, say
from .._options import add_json, add_progress, add_study, study_file
from .._studies import simulating
from .._study_file import StudyFile


def configure(parser: ArgumentParser) -> None:
    limits = "budget", "rtol", "atol", "workers", "timeout"
    add_study(parser, *limits, "device", "strategy", "seed", "confidence")
    add_json(parser)
    add_progress(parser)


def execute(options: Namespace) -> int:
    return run(study_file(options), options)


def run(file: StudyFile, options: Namespace) -> int:
    if file.budget is None:
        raise ValueError(f"{file.path} has no `budget`. Add one, or give --budget.")
    with simulating(file) as (study, program):
        held = sum(trial.status in ("done", "failed") for trial in study.trials)
        say(f"{file.journal} holds {held} simulations, and the budget is {file.budget}.")
        result = study.run(
            program,
            file.budget,
            rtol=file.rtol,
            atol=file.atol,
            workers=file.workers,
            executor=program.executor,
            confidence=file.confidence,
            progress=options.progress,
        )
    reasons = [trial.reason for trial in study.trials if trial.status == "failed"]
    if reasons and len(reasons) == result.n_evaluations and not result.interrupted:
        error = SimulationFailed(f"The last trial failed: {reasons[-1]}")
        error.add_note(reworded(file, Notice("bug-cure", "Every simulation has failed.")))
        raise error
    print_result(with_our_warnings(file, result), options.json)
    if result.interrupted:
        say("Interrupted. Run the same command to resume.")
    return INTERRUPTED if result.interrupted else 0
