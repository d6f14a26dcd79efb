import pytest

import rego_torch as rego
from rego_torch.cli._study_file import read_study_file

EVERYTHING = """
command = ["solver", "-q"]
maximize = "gain"
budget = 60
seed = 3
strategy = "rego"
device = "cpu"
workers = 4
timeout = 1.5
confidence = 0.9
journal = "runs/a.jsonl"
[design]
"höhe" = [1, 2]
r = { range = [1e2, 1e5], log = true }
n = { range = [2, 9], integer = true }
t = { values = [0.8, 1.5] }
[environment]
case = { values = [1, 2, 3] }
load = { range = [1, 2], log = false }
[[error.box]]
"höhe" = [-0.02, 0.05]
r = "0.7%"
[[error.box]]
t = [0, "5 %"]
[error.ball]
radius = "1%"
on = ["r", "t"]
[error.ellipsoid]
t = 0.1
[error.coupled]
r = 1
t = -0.1
[constraints]
a = { min = 1 }
b = { min = -1, max = 2 }
[noise]
gain = 0.1
"""
SMALL = 'minimize = "y"\n[design]\nx = [0, 1]\n'


def read(folder, text, encoding="utf-8"):
    (folder / "study.toml").write_bytes(text.encode(encoding))
    return read_study_file(folder / "study.toml")


@pytest.mark.parametrize("newline", ["\n", "\r\n"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_the_file_says_all_that_a_problem_can(folder, encoding, newline):
    file = read(folder, EVERYTHING.replace("\n", newline), encoding)
    assert file.problem == rego.Problem(
        {
            "höhe": (1, 2),
            "r": rego.Log(1e2, 1e5),
            "n": rego.Integer(2, 9),
            "t": rego.Choice([0.8, 1.5]),
        },
        environment={"case": rego.Choice([1, 2, 3]), "load": (1, 2)},
        error=[
            rego.Box({"höhe": (-0.02, 0.05)}),
            rego.Box({"r": 0.007}, relative=True),
            rego.Box({"t": (0, 0.05)}, relative=True),
            rego.Ball(0.01, on=["r", "t"], relative=True),
            rego.Ellipsoid({"t": 0.1}),
            rego.Coupled({"r": 1, "t": -0.1}),
        ],
        maximize="gain",
        constraints={"a": (1, None), "b": (-1, 2)},
        noise={"gain": 0.1},
    )
    assert (file.command_line, file.journal) == ("solver -q", folder / "runs/a.jsonl")
    assert (file.budget, file.seed, file.strategy, file.device) == (60, 3, "rego", "cpu")
    assert (file.workers, file.timeout, file.confidence) == (4, 1.5, 0.9)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("budjet = 3\n" + SMALL, "Did you mean 'budget'"),
        (SMALL + "[enviroment]\nz = [0, 1]", "Did you mean 'environment'"),
        (SMALL + "[error.boxes]\nx = 1", "Did you mean 'box'"),
        (SMALL + "[error.ball]\nradios = 1", "Did you mean 'radius'"),
        (SMALL + "[constraints]\nc = { maxi = 1 }", "Did you mean 'max'"),
        (SMALL + "z = { range = [1, 2], logs = true }", "Did you mean 'log'"),
        (SMALL + "z = { range = [1, 2], log = true, integer = true }", "at most one"),
        (SMALL + "z = { range = [0, 2], log = true }", "design.z.*positive"),
        (SMALL + "z = [0,5, 1,5]", "decimal points"),
        (SMALL + "z = [.5, 1]", "(?s)line 4.*0.5"),
        (SMALL + "budget = 60", "Move it above"),
        (SMALL + "[constraints]\nc = 4", "max = 2"),
        (SMALL + '[error.box]\nx = "5 mm"', '"5%"'),
        (SMALL + '[error.box]\nx = [-1, "5%"]', "two percentages"),
        (SMALL + 'z = [1, 2]\n[error.ellipsoid]\nx = 1\nz = "5%"', "mixes"),
        ('command = "python sim.py"\n' + SMALL, "No shell"),
        ('command = ["C:\\sim\\a.exe"]\n' + SMALL, "single quotes"),
        ("timeout = 0\n" + SMALL, "positive"),
        ("confidence = 99\n" + SMALL, "probability"),
        ("", "objective"),
        (SMALL + 'z = ["0.1", "0.5"]', "leave out the quotes"),
        (SMALL + 'z = ["steel", 7075]', "design.z.*mixes names with numbers"),
        (SMALL + 'z = ["a", "b\\nc"]', "control character"),
        (SMALL + "z = { range = [0, 1], step = 0.1 }", r"\[steps\]"),
        (SMALL + 'command = ["python", "sim.py"]', "Move it above"),
        (SMALL + '[formulas]\ntitle = "Mast"', "Move it above"),
        (SMALL + '[formulas]\ny = "2 * (x"', "(?s)formula 'y'.*character 7"),
        (SMALL + "[steps]\nz = 1", "'z', which is no design variable"),
        (SMALL + "[units]\nx = 1", 'such as "mm"'),
        (SMALL + "[start]\nx = 2", r"In \[start\].*'x' is 2"),
        (SMALL + 'm = ["steel"]\n[start]\nx = 1\nm = "Steel"', "Did you mean 'steel'"),
        ("title = 3\n" + SMALL, "text in quotes"),
    ],
)
def test_a_mistake_is_named_with_its_cure(folder, text, message):
    with pytest.raises(ValueError, match=message):
        read(folder, text)


def test_a_code_page_passes_in_comments_alone(folder):
    assert read(folder, SMALL + "# in °C", "cp1252").problem.inputs == ("x",)
    with pytest.raises(ValueError, match="Line 4 is not in UTF-8"):
        read(folder, SMALL + '"höhe" = [0, 1]', "cp1252")
