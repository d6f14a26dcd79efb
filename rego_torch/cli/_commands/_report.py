"""Write the result and its plots as one self-contained HTML page."""

from argparse import ArgumentParser, Namespace
from functools import partial

from .._advice import reworded
from .._console import say, waiting
from .._options import add_output, add_study, output_path, study_file
from .._studies import load_study


def configure(parser: ArgumentParser) -> None:
    add_study(parser, "confidence", "strategy", "device")
    add_output(parser, "beside the journal, as .html")


def execute(options: Namespace) -> None:
    file = study_file(options)
    path = output_path(options, file) or file.journal.with_name(f"{file.journal.stem}.html")
    study = load_study(file)
    from ...report._page import write_page

    facts = {"Study file": file.path.name, "Command": file.command_line}
    with waiting("Searching the models for the best design"):
        study.result(confidence=file.confidence)
    with waiting("Drawing the report"):
        write_page(study, path, file.confidence, file.title, facts, partial(reworded, file))
    say(f"Wrote {path}")
