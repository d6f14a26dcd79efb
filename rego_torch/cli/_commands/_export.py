"""Write every trial as CSV or as a workbook (.xlsx), which `rego import` reads back."""

import sys
from argparse import ArgumentParser, Namespace

from ..._tables.export import write_table, write_workbook
from .._console import counted, say
from .._options import add_output, add_study, output_path, study_file
from .._studies import load_contents


def configure(parser: ArgumentParser) -> None:
    add_study(parser, "device")
    add_output(parser, "standard output")


def execute(options: Namespace) -> None:
    file = study_file(options)
    path = output_path(options, file)
    trials = load_contents(file).trials
    if path is None:
        sys.stdout.buffer.write(write_table(trials, file.problem).encode(errors="replace"))
        return
    if path.suffix.lower() == ".xlsx":
        path.write_bytes(write_workbook(trials, file.problem))
    else:
        text = write_table(trials, file.problem)
        # Excel takes a file with no byte-order mark to be in a code page.
        path.write_bytes(text.encode("utf-8" if text.isascii() else "utf-8-sig", "replace"))
    say(f"Wrote {counted(len(trials), 'trial')} to {path}")
