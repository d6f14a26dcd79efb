"""`rego report`, `verify` and `yield` on a study file with a deck and a formula."""

import hashlib
import html
import json
import shlex
import sys
import time

import pytest

from rego_torch.cli import _console

DECK = "print('{\"sag\": %r}' % (2 / {{ x }}))\n"
STUDY = f"""
title = "Bracket <A>"
command = ['{sys.executable}', '-S', 'job.py']
templates = {{ "job.py" = "deck.txt" }}
minimize = "mass"
budget = 5
seed = 0
[design]
x = [1, 4]
[formulas]
mass = "3 * x"
[constraints]
sag = {{ max = 1 }}
mass = {{ max = 9 }}
"""


def test_a_deck_goes_to_a_review(cli, folder):
    file, design = folder / "study.toml", folder / "heavy.json"
    file.write_text(STUDY)
    (folder / "deck.txt").write_bytes(DECK.encode())
    design.write_text('{"x": 3.5}')
    assert cli("run", file).code == cli("report", file).code == 0
    page = (folder / "study.html").read_text("utf-8")
    assert "<h1>Bracket &lt;A&gt;</h1>" in page and "<code>deck.txt</code>" in page
    assert shlex.join([sys.executable, "-S", "job.py"]) in html.unescape(page)
    assert hashlib.sha256(DECK.encode()).hexdigest() in page

    # What a formula rules out is no failure of the simulator.
    checked = cli("verify", file, "--design", design, "--json")
    statuses = [comparison["status"] for comparison in json.loads(checked.out)["comparisons"]]
    assert (checked.code, statuses) == (0, ["exact", "skipped", "exact"])
    share = cli("yield", file, "--design", design, "--simulate", 3, "--json")
    assert (share.code, json.loads(share.out)["n_skipped"]) == (0, 3)


@pytest.mark.parametrize(
    ("limit", "options", "status", "said", "written"),
    [
        (1, ["--budget", 4], "budget", "NOT FEASIBLE yet", "not yet shown to meet every limit"),
        (1, ["--rtol", 0.01], "converged", "Verified", "This design meets every limit"),
        (0.6, ["--rtol", 0.01], "infeasible", "No design meets", "No design meets"),
    ],
)
def test_the_terminal_the_json_and_the_report_agree(
    cli, folder, limit, options, status, said, written
):
    study = STUDY.replace("max = 1 ", f"max = {limit} ").replace("budget = 5", "budget = 20")
    (file := folder / "study.toml").write_text(study + "[environment]\nload = [1, 2]\n")
    (folder / "deck.txt").write_text(DECK.replace("2 /", "{{ load }} /"))
    found = json.loads(cli("run", file, *options, "--json").out)
    assert found["status"] == status
    assert found["feasible"] == found["verified"] == (status == "converged")
    assert said in cli("result", file).out and cli("report", file).code == 0
    page = (folder / "study.html").read_text("utf-8")
    assert written in page and ("This design meets" in page) == found["feasible"]
    assert "trust" not in page.partition("<body>")[2].partition("<figure>")[0]


def test_a_long_wait_is_shown_on_a_terminal(monkeypatch, capsys):
    monkeypatch.setattr(_console, "_PATIENCE", 0.01)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    shown = ""
    with _console.waiting("Drawing"):
        for _ in range(500):
            if shown := capsys.readouterr().err:
                break
            time.sleep(0.01)
    assert "Drawing: 00:0" in shown
