"""`rego report`, `verify` and `yield` on a study file with a deck and a formula."""

import hashlib
import html
import json
import shlex
import sys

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
