"""Take finished trials out of the models and out of the budget's count.

Use it for a mistyped value, a broken solve, or the failures of a command that has since been
mended. The journal keeps their records. `rego export` lists the ids.
"""

from argparse import ArgumentParser, Namespace
from dataclasses import replace

from ..._problem.checks import brief
from ..._storage.journal import read
from ..._study.revision import check_revision
from .._console import counted, say
from .._options import add_study, study_file
from .._studies import open_study


def configure(parser: ArgumentParser) -> None:
    add_study(parser, required=True)
    parser.add_argument("ids", type=int, nargs="*", metavar="id", help="the id of each trial")
    parser.add_argument("--failed", action="store_true", help="discard every failed trial")
    parser.add_argument("--reason", default="no reason was given", help="why, for the record")


def execute(options: Namespace) -> None:
    file = study_file(options)
    if not options.ids and not options.failed:
        raise ValueError("No trial is named. Give the id of each, or --failed.")
    if not file.journal.exists():
        raise ValueError(f"There is no journal {file.journal} yet, so nothing can be discarded.")
    stored = read(file.journal)
    assert stored.problem is not None
    # The journal of `rego nominal` has a problem of its own.
    keeps_own = file.journal.stem.endswith(".nominal") or stored.problem == file.problem.nominal()
    try:
        check_revision(stored, file.problem)
    except ValueError:  # a discard may be what the revision waits for
        keeps_own = True
    if keeps_own:
        file = replace(file, problem=stored.problem, start=None)
    with open_study(file) as study:
        failed = [t.id for t in study.trials if options.failed and t.status == "failed"]
        ids = sorted({*options.ids, *failed})
        study.discard(ids, options.reason)
    say(f"Discarded {counted(len(ids), 'trial')}: {brief(ids)}." if ids else "No trial has failed.")
