"""Print the best design so far, and its worst case.

It works while the study runs.
"""

from argparse import ArgumentParser, Namespace

from .._advice import with_our_warnings
from .._console import print_result, waiting
from .._options import add_json, add_study, study_file
from .._studies import load_study


def configure(parser: ArgumentParser) -> None:
    add_study(parser, "confidence", "strategy", "device")
    add_json(parser)


def execute(options: Namespace) -> None:
    file = study_file(options)
    with waiting("Searching the models for the best design"):
        result = load_study(file).result(confidence=file.confidence)
    print_result(with_our_warnings(file, result), options.json)
