import json
import re
import sys

import pytest

import rego_torch as rego
from rego_torch._storage import format as journal_format
from rego_torch._storage import journal
from rego_torch.cli._study_file import read_study_file

SOLVER = """\
import os, sys
x = float(sys.stdin.read().split()[1])
assert os.path.isdir("out/deep")
print("diverged" if x > 2 else "fine", file=open("job.log", "w"))
print(f"f1 {x * 1000}m\\nf10 7")
sys.exit(4)
"""
STUDY = f"""
command = ['{sys.executable}', '-S', 'solver.py']
templates = ["run.in"]
copy = ["solver.py", "out"]
stdin = "run.in"
exit_codes = [0, 4]
watch = ["job.log"]
fail_on = ["diverged"]
suffixes = "spice"
minimize = "y"
strategy = "space-filling"
budget = 3
[design]
x = ["500m", 1.5]
[outputs]
y = {{ after = "f1 ", field = 2 }}
"""


@pytest.fixture
def path(folder):
    (folder / "out/deep").mkdir(parents=True)
    (folder / "run.in").write_text("x {{ x:field8 }}")
    (folder / "solver.py").write_text(SOLVER)
    (folder / "study.toml").write_text(STUDY, encoding="utf-8")
    return folder / "study.toml"


def edit(path, old, new):
    text = path.read_text(encoding="utf-8")
    assert old in text
    path.write_text(text.replace(old, new), encoding="utf-8")


def test_a_solver_needs_no_wrapper(cli, path):
    checked = cli("check", path)
    assert json.loads(checked.out)["outputs"] == {"y": 1.0} and "Warning" not in checked.err


def test_nor_does_it_from_python(path):
    simulate = rego.Program(
        rego.Problem({"x": (0, 3)}, minimize="y"),
        [sys.executable, "-S", "solver.py"],
        templates=["run.in"],
        copy=["solver.py", "out"],
        outputs={"y": {"after": "f1 ", "field": 2}},
        stdin="run.in",
        exit_codes=[4],
        watch=["job.log"],
        fail_on=["diverged"],
        suffixes="spice",
        folder=path.parent,
    )
    assert simulate({"x": 1.25}) == {"y": 1.25}
    with pytest.raises(Exception, match=r"Line 1 of job\.log matches `fail_on`: diverged"):
        simulate({"x": 2.5})


@pytest.mark.parametrize(
    ("old", "new", "code", "message"),
    [
        ("[0, 4]", "[0]", 1, "exited with code 4"),
        ("[0, 4]", "[]", 2, "every simulation would fail"),
        ('stdin = "run.in"', 'stdin = "run.inp"', 2, "Did you mean 'run.in'"),
        ('["job.log"]', '["jab.log"]', 0, "jab.log, which the program has not written"),
        ('fail_on = ["diverged"]', "", 2, "there is none"),
        ('suffixes = "spice"', "", 2, "design.x has '500m'.*suffixes = \"spice\""),
        ('"spice"', '"si"', 2, 'Give "spice"'),
        ('"500m"', "500m", 2, 'in quotes, and write suffixes = "spice"'),
        ('"f1 "', '"f1"', 0, r"(?s)f10 7.*2 lines match outputs\.y.*1 \| f1 1000"),
    ],
)
def test_check_names_a_slip(cli, path, old, new, code, message):
    edit(path, old, new)
    checked = cli("check", path)
    assert checked.code == code and re.search(message, checked.err)


def test_an_edited_setting_is_a_changed_model_and_a_further_output_is_not(cli, path, monkeypatch):
    assert cli("run", path).code == 0
    edit(path, "[outputs]", '[outputs]\nz = { after = "f10", field = 2 }')
    parsed = []
    monkeypatch.setattr(journal, "parse", lambda *a: parsed.append(a) or journal_format.parse(*a))
    assert cli("run", path, "--budget", 4).code == 0 and len(parsed) == 1
    for old, new, name in ("'-S'", "'-I'", "`command`"), ('"f1 "', '"f10"', "`outputs.y`"):
        edit(path, old, new)
        refused = cli("run", path, "--budget", 5)
        assert refused.code == 2 and f"{name} was edited" in refused.err
        assert name in cli("accept", path).err
    assert cli("run", path, "--budget", 5).code == 0


def test_a_unit_that_could_be_a_scale_is_warned_of_once(cli, study, folder):
    outputs = r"outputs.cost.pattern = 'T ([\d.]+)'" + "\n" + r"outputs.stress.pattern = 'F (\d+)'"
    path = study(f"budget = 4\n{outputs}", "print('T 300K F 2N')")
    for command in "check", "run":
        ran = cli(command, path)
        assert ran.code == 0 and ran.err.count("Warning: The pattern of") == 1
    assert rego.Study.load(folder / "study.jsonl").trials[3].outputs == {"cost": 300, "stress": 2}

    problem, outputs = rego.Problem({"x": (0, 1)}, minimize="y"), {"y": {"pattern": r"T (\d+)"}}
    simulate = rego.Program(problem, [sys.executable, "sim.py"], outputs=outputs, folder=folder)
    with pytest.warns(UserWarning, match="'y' takes the 'K' after its number for a unit"):
        assert simulate({"x": 0.5}) == {"y": 300}


PARTS = """
minimize = "y"
[design]
c = { values = ["1n", "1.2n"] }
steel = { values = ["1.4301", "1.4571"] }
rib = [true, false]
"""
WITH_SUFFIXES = f"""
suffixes = "spice"
atol = "1m"
{PARTS}
r = {{ range = ["1k", "1.2Meg"], log = true }}
stock = [470, "1k", "2.2k"]
[error.box]
r = ["-2m", "10"]
[constraints]
y = {{ max = "1.5D+02" }}
[formulas]
tau = "(r + 4.7k) * c * (steel == '1.4301')"
[start]
c = "1.2n"
steel = "1.4301"
rib = true
r = "4.7k"
stock = "1k"
"""


def test_the_study_file_reads_the_same_numbers(path):
    path.write_text(WITH_SUFFIXES)
    file = read_study_file(path)
    assert file.problem == rego.Problem(
        {
            "c": rego.Choice([1e-9, 1.2e-9]),
            "steel": rego.Category(["1.4301", "1.4571"]),
            "rib": rego.Category([False, True]),
            "r": rego.Log(1e3, 1.2e6),
            "stock": rego.Choice([470, 1000, 2200]),
        },
        error=rego.Box({"r": (-0.002, 10)}),
        minimize="y",
        constraints={"y": (None, 150)},
        formulas={"tau": "(r + 4700.0) * c * (steel == '1.4301')"},
    )
    assert list(file.start.values()) == [1.2e-9, "1.4301", True, 4700, 1000] and file.atol == 0.001


def test_names_that_look_like_numbers_get_a_hint(cli, path):
    path.write_text(PARTS)
    checked = cli("check", path)
    assert checked.code == 0 and checked.err.count('write suffixes = "spice"') == 1
