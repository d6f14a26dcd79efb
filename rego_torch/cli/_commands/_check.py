"""Check the study file, and try one simulation.

It simulates the starting design, or else the middle of the bounds. It shows the lines of each deck
as written, and the line that each output was read from. Nothing is added to the journal.
"""

from argparse import ArgumentParser, Namespace
from typing import Any

import rego_torch as rego

from ..._problem.problem import input_bounds
from ..._problem.requirements import broken_formulas, requirements_of
from ..._problem.settings import as_budget
from ..._problem.values import checked_outputs
from ..._problem.variables import centre
from ..._programs.failure import SimulationFailed
from ..._records.trial import completed, finished
from .._console import print_json, say, with_units
from .._numbers import names_like_numbers
from .._options import add_study, study_file
from .._review import as_read, as_written, slips
from .._studies import has_journal, load_contents, program_of, refuse_changed_model
from .._study_file import StudyFile


def configure(parser: ArgumentParser) -> None:
    add_study(parser, "strategy", "device", "timeout")


def execute(options: Namespace) -> None:
    file = study_file(options)
    problem = file.problem
    program = program_of(file) if file.command_line else None
    if has_journal(file):
        stored = load_contents(file)
        if program:
            refuse_changed_model(file, stored)
    if file.budget is not None:
        as_budget(file.budget, _count_inputs(problem))
    _warn_of_signs(problem)
    for note in names_like_numbers(problem):
        say(f"Warning: {note}")
    inputs = _inputs(file)
    if program is None:
        say(f"{file.path} is valid. It has no `command`, so use `rego ask` and `rego tell`.")
        return
    scratch = file.scratch / "check"
    say(f"{file.path} is valid. Trying one simulation, in {scratch}")
    for line in as_written(program.recipe, inputs):
        say(line)
    for slip in slips(program.recipe, inputs):
        say(f"Warning: {slip}")
    with program:
        simulation = program.simulation(scratch, "check")
        try:
            outputs = program.executor.submit(simulation.run, inputs).result()
        finally:
            for line in as_read(simulation):
                say(line)
    trial = finished(rego.Trial(id=0, inputs=inputs), *checked_outputs(problem, outputs))
    trial = completed(problem, trial)
    print_json(with_units({"inputs": inputs, "outputs": trial.outputs}, problem.units), indent=2)
    if trial.status == "failed":
        raise SimulationFailed(f"The simulation failed: {trial.reason}.")
    say("The simulator works.")


def _inputs(file: StudyFile) -> dict[str, Any]:
    """Inputs that meet every limit on a formula. Torch loads only where a check needs it."""
    problem = file.problem
    inputs = {name: centre(v) for name, v in (problem.design | problem.environment).items()}
    inputs |= file.start or {}
    is_broken = bool(broken_formulas(problem, inputs))
    may_leave_nothing = any(side.output.exact for side in requirements_of(problem)[1:])
    if is_broken or may_leave_nothing or file.strategy or file.device:
        study = rego.Study(problem, seed=file.seed, strategy=file.strategy, device=file.device)
        return study.ask().inputs if is_broken else inputs
    return inputs


def _count_inputs(problem: rego.Problem) -> int:
    """As the models count them: each input that varies, and each name of a category."""
    variables, bounds = problem.design | problem.environment, input_bounds(problem).items()
    return sum(len(variables[name].names) or 1 for name, (low, high) in bounds if low < high)


def _warn_of_signs(problem: rego.Problem) -> None:
    bounds = input_bounds(problem)
    for name, (lower, upper) in problem.design.items():
        if lower > 0 >= bounds[name][0]:
            say(
                f"Warning: {name} has bounds of {lower:g} to {upper:g}, and its error takes it "
                f"down to {bounds[name][0]:g}. The simulator will see zero or negative values. "
                'Check the size of the error, and whether it was meant as a share, such as "5%".'
            )
