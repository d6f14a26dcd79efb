"""Formulas, categories, steps, units, a starting design and revision, on the command line."""

import json
import re
import shlex
import sys

import pytest

import rego_torch as rego
from rego_torch._records.notice import Notice
from rego_torch.cli._advice import reworded
from rego_torch.cli._study_file import read_study_file

ODD = 'öl; "$(x)" \\'
TUBE = f"""
command = ['{sys.executable}', '-S', 'sim.py']
minimize = "area"
seed = 0
[design]
inner = [5, 30]
outer = [5, 30]
metal = ["steel", '{ODD}']
[environment]
case = {{ values = ["1", "2"] }}
[error.box]
inner = 0.1
[formulas]
wall = "outer - inner"
area = "pi * (outer**2 - inner**2)"
[constraints]
wall = {{ min = 2 }}
sag = {{ max = 1 }}
[steps]
outer = 0.5
[units]
outer = "mm"
sag = "µm"
"""
START = f"[start]\ninner = 10\nouter = 20\nmetal = '{ODD}'\n"
SIMULATOR = """
import json, sys
x = json.load(sys.stdin)
print(json.dumps({"sag": 15 / x["outer"], "seen": x["metal"]}))
"""


@pytest.fixture
def tube(folder):
    def write(more=""):
        (folder / "sim.py").write_text(SIMULATOR)
        (folder / "study.toml").write_text(TUBE + more, encoding="utf-8")
        return folder / "study.toml"

    return write


def edit(path, old, new):
    text = path.read_text(encoding="utf-8")
    assert old in text
    path.write_text(text.replace(old, new), encoding="utf-8")


def test_the_file_says_what_python_would(tube):
    file = read_study_file(tube(START))
    assert file.start == {"inner": 10, "outer": 20, "metal": ODD}
    assert file.problem == rego.Problem(
        {"inner": (5, 30), "outer": (5, 30), "metal": rego.Category([ODD, "steel"])},
        environment={"case": rego.Category(["1", "2"])},
        error=rego.Box({"inner": 0.1}),
        formulas={"wall": "outer - inner", "area": "pi * (outer**2 - inner**2)"},
        minimize="area",
        constraints={"wall": (2, None), "sag": (None, 1)},
        steps={"outer": 0.5},
        units={"outer": "mm", "sag": "µm"},
    )


def test_check_keeps_to_the_limits_on_formulas(cli, tube):
    shown = json.loads(cli("check", tube()).out)  # the middle of the box has no wall
    assert shown["outputs"]["wall"] >= 2 and shown["units"]["outer"] == "mm"
    shown = json.loads(cli("check", tube(START)).out)
    assert (shown["outputs"]["wall"], shown["outputs"]["seen"]) == (10, ODD)


def test_check_warns_of_an_error_that_changes_a_sign(cli, tube):
    path = tube(START)
    edit(path, "wall = { min = 2 }", "")
    assert "negative" not in cli("check", path).err
    edit(path, "inner = 0.1", "inner = 50")
    assert re.search("inner.*-45.*negative", cli("check", path).err)


def test_the_start_is_asked_first_and_only_simulated_outputs_are_told(cli, tube, folder):
    path = tube(START)
    asked = json.loads(cli("ask", path).out)
    assert asked["inputs"] == {"inner": 10, "outer": 20, "metal": ODD, "case": "1"}
    assert cli("tell", path, 0, "sag=0.5").code == 0
    assert rego.Study.load(folder / "study.jsonl").trials[0].outputs["wall"] == 10
    result = json.loads(cli("result", path, "--json").out)
    assert result["units"]["sag"] == "µm" and "improvement" in result
    assert "outer (mm)" in cli("result", path).out


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("max = 5", "max = 6.5", "constraints.stress was { max = 5 } and is now { max = 6.5 }"),
        ("x = [0, 1]", "x = [0, 2]", "design.x was [0, 1] and is now [0, 2]"),
        (
            "[design]",
            '[error.box]\nx = "7%"\n[design]',
            'error.box.x was not given and is now "7%"',
        ),
        ("[design]", "[error.ball]\nradius = 0.1\n[design]", "radius was not given and is now 0.1"),
        ('"cost"', '"stress"', 'minimize was "cost" and is now "stress"'),
        ("[design]", '[units]\nx = "m"\n[design]', 'units.x was not given and is now "m"'),
        ("[design]", "[start]\nx = 0.5\n[design]", "[start] is new"),
    ],
)
def test_an_edit_is_said_and_only_a_writer_records_it(cli, study, folder, old, new, said):
    path, journal = study(), folder / "study.jsonl"
    cli("ask", path, "-n", 2)
    cli("tell", path, 0, "cost=1", "stress=2")
    before = journal.read_bytes()
    edit(path, old, new)
    for command in ["result"], ["check"], ["export"], ["ask", "--pending"]:
        ran = cli(command[0], path, *command[1:])
        assert ran.code == 0 and ran.err.count(said) == 1 and journal.read_bytes() == before
    assert said in cli("tell", path, 1, "cost=2", "stress=3").err
    assert "changed" not in cli("result", path).err
    stored = rego.Study.load(journal)
    assert stored.problem == read_study_file(path).problem and len(stored.trials) == 2


def test_a_reader_answers_for_the_edited_limit(cli, study, folder):
    path = study()
    with rego.Study(read_study_file(path).problem, journal=folder / "study.jsonl", seed=0) as own:
        for x, load in (0, 1), (0.3, 2), (0.6, 1.5), (1, 1.2):
            own.add({"x": x, "load": load}, {"cost": x, "stress": 6 - 2 * x})
    edit(path, "max = 5", "max = 5.5")
    assert json.loads(cli("result", path, "--json").out)["limits"]["stress"]["limit"] == 5.5


def test_the_cure_for_an_output_that_was_not_recorded_can_be_pasted(cli, study):
    path = study()
    cli("ask", path, "-n", 2)
    cli("tell", path, 0, "cost=1", "stress=2")
    cli("tell", path, 1, "cost=1", "stress=2", "sag=3")
    edit(path, "[constraints]", "[constraints]\nsag = { max = 4 }")
    refused = cli("ask", path)
    assert refused.code == 2 and "'sag'" in refused.err
    assert "[0]" in cli(*shlex.split(re.search("  rego (.*)", refused.err)[1])).err
    assert "constraints.sag" in cli("ask", path).err


def test_the_warning_of_a_bound_names_the_study_file(study):
    warning = reworded(read_study_file(study()), Notice("bound", "It rests.", "`revise` it."))
    assert "study.toml" in warning and "revise" not in warning
