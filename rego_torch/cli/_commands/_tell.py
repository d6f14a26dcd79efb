"""Record the outputs of a trial that `rego ask` gave."""

import json
import sys
from argparse import ArgumentParser, Namespace
from typing import Any

from ..._problem.checks import brief
from ..._problem.numbers import number_in
from ..._problem.problem import simulated_outputs
from ..._programs.simulation import nulls_as_nan
from .._console import say
from .._options import add_study, study_file
from .._studies import open_study


def configure(parser: ArgumentParser) -> None:
    add_study(parser, "strategy", "device", required=True)
    parser.add_argument("id", type=int, help="the trial's id")
    text = "NAME=VALUE for each output, or one JSON object (default: JSON on standard input)"
    parser.add_argument("outputs", nargs="*", help=text)
    parser.add_argument("--failed", metavar="REASON", help="record that the trial failed")


def execute(options: Namespace) -> None:
    file = study_file(options)
    if options.failed is not None and options.outputs:
        raise ValueError("Both outputs and --failed are given. Give one or the other.")
    if not file.journal.exists():
        raise ValueError(f"There is no journal {file.journal} yet. Start with `rego ask`.")
    outputs = None if options.failed is not None else _outputs(options.outputs, file.suffixes)
    with open_study(file) as study:
        if outputs is None:
            trial = study.fail(options.id, options.failed)
        else:
            trial = study.tell(options.id, nulls_as_nan(outputs, simulated_outputs(file.problem)))
    why = f": {trial.reason}" if outputs is not None and trial.reason else ""
    say(f"Trial {trial.id} is recorded as {trial.status}{why}.")


def _outputs(words: list[str], suffixes: bool) -> dict[str, Any]:
    if not words and sys.stdin.isatty():
        raise ValueError("No outputs are given. Add NAME=VALUE for each, or --failed REASON.")
    if not words or words[0].lstrip().startswith("{"):
        return _object(" ".join(words) or sys.stdin.buffer.read())
    outputs: dict[str, Any] = {}
    for word in words:
        name, _, value = word.rpartition("=")
        if not name or name in outputs:
            raise ValueError(f"Cannot use {brief(word)}. Give each output once, as NAME=VALUE.")
        outputs[name] = _value(value, suffixes)
    return outputs


def _value(text: str, suffixes: bool) -> float | str:
    try:
        return float(text)  # which takes 1_000, as a listing must not
    except ValueError:
        number = number_in(text, suffixes)
    return text if number is None else number  # text is refused where it matters


def _object(text: str | bytes) -> dict[str, Any]:
    """All of the text as a JSON object, or else its last line that is one."""
    parts: list[Any] = [text, *reversed(text.splitlines())]
    for part in parts:
        try:
            if isinstance(found := json.loads(part), dict):
                return found
        except (ValueError, RecursionError):
            continue
    raise ValueError('The outputs hold no JSON object. Give one, such as {"mass": 1.5}.')
