"""Print the next simulation to run by hand or elsewhere.

Each is one line of JSON, with its `id` and `inputs`. Give its outputs to `rego tell`.
"""

from argparse import ArgumentParser, Namespace

from ... import Trial
from ..._problem.checks import as_count
from .._console import print_json, say, with_units
from .._options import add_study, study_file
from .._studies import load_contents, open_study


def configure(parser: ArgumentParser) -> None:
    add_study(parser, "strategy", "device", "seed")
    group = parser.add_mutually_exclusive_group()
    group.add_argument("-n", "--count", type=int, default=1, help="how many to ask for")
    text = "print those that are not yet told, and ask for none"
    group.add_argument("--pending", action="store_true", help=text)


def execute(options: Namespace) -> None:
    file, count = study_file(options), as_count(options.count, "--count", least=1)
    if options.pending:
        for trial in load_contents(file).trials:
            if trial.status == "pending" and trial.source == "ask":
                _print(trial, file.problem.units)
        return
    with open_study(file) as study:
        for _ in range(count):
            _print(study.ask(), file.problem.units)
        held = sum(trial.status != "discarded" for trial in study.trials)
        if file.budget is not None and held > file.budget:
            say(f"Note: {held} trials are past the budget of {file.budget}.")


def _print(trial: Trial, units: dict[str, str]) -> None:
    print_json(with_units({"id": trial.id, "inputs": trial.inputs}, units))
