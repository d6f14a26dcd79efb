"""Check the study file, and try one simulation.

Nothing is added to the journal.
"""

from argparse import ArgumentParser, Namespace
from typing import NoReturn

import rego_torch as rego

from .._console import print_json, say
from .._options import add_study, study_file
from .._program import Program, SimulationFailed
from .._studies import load_study
from .._study_file import StudyFile


def configure(parser: ArgumentParser) -> None:
    add_study(parser, "strategy", "device", "timeout")


def execute(options: Namespace) -> None:
    file = study_file(options)
    program = Program(file) if file.command else None
    if file.journal.exists() and file.journal.stat().st_size:
        load_study(file)
    study = rego.Study(file.problem, seed=file.seed, strategy=file.strategy, device=file.device)
    trial = _first_trial(study, file)
    if program is None:
        say(f"{file.path} is valid. It has no `command`, so use `rego ask` and `rego tell`.")
        return
    scratch = file.scratch / "check"
    say(f"{file.path} is valid. Trying one simulation, in {scratch}")
    with program:
        outputs = program.executor.submit(program.simulate, trial.inputs, scratch, "check").result()
    trial = study.tell(trial, outputs)
    print_json({"inputs": trial.inputs, "outputs": trial.outputs}, indent=2)
    if trial.status == "failed":
        raise SimulationFailed(f"The simulation failed: {trial.reason}.")
    say("The simulator works.")


def _first_trial(study: "rego.Study", file: StudyFile) -> rego.Trial:
    """A run that stops at once makes every check that a real one makes of its budget."""

    def interrupt(_: dict[str, float]) -> NoReturn:
        raise KeyboardInterrupt

    if file.budget is not None:
        study.run(interrupt, file.budget, progress=False)
    return study.ask()
