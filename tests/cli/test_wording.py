"""Errors and warnings name commands, and not Python calls."""

import html
import json
import os
import re
import shlex
import subprocess

import pytest

import rego_torch as rego
from rego_torch._records.notice import Notice
from rego_torch._storage.lock import Lock

RUNS = "x,load,cost,stress\n0.1,1,1,4\n0.5,2,2,3\n0.9,1.5,3,2\n0.3,1.2,1.4,3.6\n"
WORKS = "print(json.dumps({'cost': json.load(sys.stdin)['x'], 'stress': 1}))"


def test_a_journal_in_use(cli, study, folder):
    lock = Lock(folder / "study.jsonl.lock")
    ran = cli("ask", study())
    lock.release()
    assert ran.code == 2 and "in use" in ran.err
    assert "`rego result`" in ran.err and "Study.load" not in ran.err


def test_a_journal_of_another_problem(cli, study):
    path = study()
    cli("ask", path)
    path.write_text(path.read_text().replace("[design]", "[design]\ny = [0, 1]"))
    ran = cli("ask", path)
    assert "`rego import`" in ran.err and "`add" not in ran.err


def test_trials_that_are_not_yet_told(cli, study):
    path = study()
    asked = cli("ask", path).out
    warning = json.loads(cli("result", path, "--json").out)["warnings"][-1]
    assert cli(*shlex.split(re.search("`rego (ask .*?)`", warning)[1])).out == asked


@pytest.mark.parametrize(
    ("text", "cure"),
    [
        ("x;load;cost;stress\n1;1,234;3;4", "--decimal comma"),
        ("x,peak load,cost,stress\n1,2,3,4", '--column "load=peak load"'),
    ],
)
def test_a_table_that_needs_a_flag(cli, study, folder, text, cure):
    (folder / "runs.csv").write_text(text)
    ran = cli("import", study(), folder / "runs.csv")
    assert ran.code == 2 and all(s in ran.err for s in (cure, "runs.csv", "Nothing was imported"))


@pytest.mark.parametrize(("command", "budget"), [("run", 4), ("run", 30), ("nominal", 4)])
def test_the_cure_for_a_broken_program_can_be_pasted(cli, study, command, budget):
    ran = cli(command, study(f"budget = {budget}\nworkers = 4", "sys.exit(1)"))
    assert ran.code == 1 and "study.discard" not in ran.err
    cured = cli(*shlex.split(ran.err.splitlines()[-1])[1:])
    assert cured.code == 0 and f"Discarded {min(budget, 10)} trials" in cured.err


def test_a_warning_is_reworded_wherever_it_shows(cli, study, folder, monkeypatch):
    path, journal = study("budget = 4", WORKS), folder / "other.jsonl"
    (folder / "runs.csv").write_text(RUNS)
    cli("import", path, folder / "runs.csv", "--journal", journal)
    warning = Notice("contradiction", "Trial 2 is odd.", "Call study.discard.", trial=2)
    plain = rego.Result.__init__

    def warned(self, **fields):
        given = fields["warnings"]
        kept = [text for text in given if getattr(text, "code", None) == "contradiction"]
        plain(self, **fields | {"warnings": tuple(kept or [warning])})

    monkeypatch.setattr(rego.Result, "__init__", warned)
    join = shlex.join if os.name == "posix" else subprocess.list2cmdline
    cure = join(["rego", "discard", str(path), "2", "--journal", str(journal)])
    for command in ["result"], ["result", "--json"], ["run"], ["verify"], ["report"]:
        out = cli(command[0], path, *command[1:], "--journal", journal).out
        if "--json" in command:
            out = json.loads(out)["warnings"][0]
        elif "report" in command:
            out = html.unescape((folder / "other.html").read_text(encoding="utf-8"))
        assert "Trial 2 is odd." in out and cure in out and "study.discard" not in out
