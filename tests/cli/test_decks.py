import json
import re
import shlex
import subprocess
import sys

import pytest

from rego_torch._storage.journal import read
from rego_torch.cli._studies import program_of
from rego_torch.cli._study_file import read_study_file

SETTINGS = f"""
command = ['{sys.executable}', '-S', 'job.py']
templates = {{ "job.py" = "deck.txt" }}
copy = ["mesh.txt"]
outputs.cost = {{ pattern = 'cost = (\\S+)' }}
outputs.stress = {{ file = "job.out", after = "stresses", line = 1, field = 2 }}
"""
DECK = """\
# a comment
print('cost =', {{ x }} + int(open('mesh.txt').read()))
print('stresses\\n 1', {{ load:.6f }}, file=open('job.out', 'w'))
"""


@pytest.fixture
def path(study, folder):
    (folder / "deck.txt").write_text(DECK)
    (folder / "mesh.txt").write_text("1")
    return study(SETTINGS)


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def test_check_shows_what_was_written_and_read(cli, path):
    checked = cli("check", path)
    assert json.loads(checked.out)["outputs"] == {"cost": 1.5, "stress": 1.414214}
    assert "2 | print('cost =', 0.5 + " in checked.err and "comment" not in checked.err
    assert "stress = 1.414214, read from job.out:\n     2 | 1 1.414214" in checked.err
    assert "Warning" not in checked.err


@pytest.mark.parametrize(
    ("name", "old", "new", "code", "message"),
    [
        ("deck.txt", "{{ x }}", "{{ laod }}", 2, "deck.txt, line 2.*Did you mean 'load'"),
        ("deck.txt", "{{ x }}", "1", 0, "No template uses 'x'"),
        ("deck.txt", ".6f", ".1f", 0, "writes 1.41421 as 1.4"),
        ("study.toml", '"job.py" = "deck.txt"', '"deck.txt" = "job.py"', 2, "name comes first"),
        ("study.toml", '"job.py" =', '"../job.py" =', 2, "within the trial's folder"),
        ("study.toml", '"job.py" =', '"stdout.txt" =', 2, "of its own"),
        ("study.toml", '["mesh.txt"]', '["mash.txt"]', 2, "Did you mean 'mesh.txt'"),
        ("study.toml", '["mesh.txt"]', '["."]', 2, "holds the study"),
        ("study.toml", '"job.out"', '"mesh.txt"', 2, "an old result"),
        ("study.toml", "'job.py']", "'deck.txt']", 1, "If it reads deck.txt, `copy`"),
        ("study.toml", "'job.py']", "'job.py', '{{ lod }}']", 0, "as it is.*'load'"),
        ("study.toml", "field = 2", "field = 0", 2, "Count from 1"),
        ("study.toml", "field = 2", "feild = 2", 2, "Did you mean 'field'"),
        ("study.toml", "cost = (", "(cost) = (", 2, "2 groups"),
        ("study.toml", "copy =", "fail_on = ['*ERROR']\ncopy =", 2, "backslash"),
        ("study.toml", "max = 5 }", "max = 5 }\nfail_on = ['x']", 2, "Move it above"),
        ("study.toml", "stresses", "strains", 1, "(?s)cost = 1.5.*job.out has no.*'strains'"),
        ("study.toml", "outputs.cost", "outputs.price", 1, "no entry for 'cost'"),
    ],
)
def test_check_names_a_slip(cli, path, name, old, new, code, message):
    edit(path.with_name(name), old, new)
    checked = cli("check", path)
    assert checked.code == code and re.search(message, checked.err)


@pytest.mark.parametrize("text", ["Cost = 18\\nstress: .5", '{"cost": 18, "stress": .5}'])
def test_the_entries_that_an_error_shows_read_what_was_printed(cli, study, text):
    path = study("", f"print('{text}')")
    failed = cli("check", path)
    path.write_text(path.read_text() + failed.err[failed.err.index("[outputs]") :])
    assert json.loads(cli("check", path).out)["outputs"] == {"cost": 18, "stress": 0.5}


@pytest.mark.parametrize("name", ["deck.txt", "mesh.txt"])
def test_a_changed_model_stops_the_run_until_it_is_accepted(cli, path, folder, name):
    run = ["run", path, "--strategy", "space-filling", "--budget"]
    assert cli(*run, 4).code == 0
    with (folder / name).open("a") as file:
        file.write("\n")
    for words in [*run, 5], ["check", path], ["verify", path]:
        refused = cli(*words)
        assert refused.code == 2 and f"{name} was edited" in refused.err
    assert f"{name} was edited" in cli("ask", path, "--pending").err
    assert len(read(folder / "study.jsonl").trials) == 4
    assert cli(*shlex.split(refused.err.splitlines()[-1])[1:]).code == 0
    assert cli("check", path).code == 0
    (folder / name).unlink()
    assert cli("export", path).code == 0
    assert cli("export", path, "-o", folder / name).code == 2


def test_a_deck_that_has_never_worked_may_be_mended(cli, path, folder):
    edit(folder / "deck.txt", "# a comment", "a mistake")
    assert cli("run", path, "--budget", 4, "--workers", 4).code == 1
    before = read(folder / "study.jsonl").files
    edit(folder / "deck.txt", "a mistake", "")
    assert cli("discard", path, "--failed").code == 0
    after = read(folder / "study.jsonl").files
    assert after["mesh.txt"] == before["mesh.txt"] and after["deck.txt"] != before["deck.txt"]


def test_an_edit_does_not_reach_a_run_that_has_begun(path, folder):
    with program_of(read_study_file(path)) as program:
        (folder / "mesh.txt").write_text("100")
        (folder / "deck.txt").write_text("broken")
        assert program.simulation(folder / "trial", "0").run({"x": 1, "load": 1})["cost"] == 2
    assert not list((folder / "study.trials").iterdir())


@pytest.mark.parametrize(("words", "code"), [(["init", "new"], 0), (["check"], 1)])
def test_init_and_check_need_no_torch(path, folder, words, code):
    edit(path, "stresses", "strains")
    command = [sys.executable, "-X", "importtime", "-m", "rego_torch", *words]
    ran = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    imported = {line.rpartition("|")[2].strip() for line in ran.stderr.splitlines()}
    assert ran.returncode == code and "rego_torch.cli" in imported and "torch" not in imported


def test_a_formula_that_goes_into_a_deck_is_a_part_of_the_model(cli, path, folder):
    edit(folder / "deck.txt", "{{ x }}", "{{ size }}")
    edit(path, "copy =", 'formulas = { size = "2 * half", half = "x / 2", other = "x" }\ncopy =')
    run = ["run", path, "--strategy", "space-filling", "--budget"]
    assert cli(*run, 4).code == 0
    edit(path, 'other = "x"', 'other = "3 * x"')
    edit(path, "2 * half", "2*half")
    assert cli("check", path).code == 0
    edit(path, "x / 2", "x / 3")
    refused = cli(*run, 5)
    assert refused.code == 2 and "the formula half was edited" in refused.err


def test_bounds_may_be_narrowed_past_the_starting_design(cli, path):
    edit(path, "copy =", "start = { x = 0.9 }\ncopy =")
    assert cli("ask", path).code == 0
    edit(path, "x = [0, 1]", "x = [0, 0.5]")
    shown = cli("result", path)
    assert "design.x" in shown.err and "starting design is outside" in shown.out
