"""Print the best design so far, and its worst case.

It works while the study runs.
"""

from argparse import ArgumentParser, Namespace

from .._console import print_json
from .._options import add_study, study_file
from .._studies import load_study


def configure(parser: ArgumentParser) -> None:
    add_study(parser, "confidence", "strategy", "device")
    add_json(parser)


def execute(options: Namespace) -> None:
    file = study_file(options)
    print_result(load_study(file).result(confidence=file.confidence), options.json)


def add_json(parser: ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print the result as JSON")


def print_result(result: object, as_json: bool) -> None:
    if as_json:
        print_json(result, indent=2)
    else:
        print(result)
