"""Check the study file, and try one simulation.

Nothing is added to the journal.
"""

from argparse import ArgumentParser, Namespace

import rego_torch as rego

from ..._problem.settings import as_budget
from ..._programs.program import SimulationFailed
from .._console import print_json, say
from .._options import add_study, study_file
from .._studies import load_study, program_of


def configure(parser: ArgumentParser) -> None:
    add_study(parser, "strategy", "device", "timeout")


def execute(options: Namespace) -> None:
    file = study_file(options)
    program = program_of(file) if file.command else None
    if file.journal.exists() and file.journal.stat().st_size:
        load_study(file)
    study = rego.Study(file.problem, seed=file.seed, strategy=file.strategy, device=file.device)
    if file.budget is not None:
        as_budget(file.budget, rego.Space(file.problem).dim)
    trial = study.ask()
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
