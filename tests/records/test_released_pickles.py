"""Pickles from release 0.1.0, whose classes lived in other modules, still load.

That release made the fixture from `PROBLEM`, the trials of a short run on it, and its result.
"""

import pickle
import subprocess
import sys
from pathlib import Path

import rego_torch as rego

FIXTURE = Path(__file__).parents[1] / "fixtures" / "pickle-0.1.0.pkl"
PROBLEM = rego.Problem(
    {"a": rego.Log(1, 100), "b": (-3, 2), "c": rego.Choice([1, 4.5, 5])},
    environment={"k": rego.Integer(-2, 2)},
    error=[
        rego.Box({"b": (-0.1, 0.3)}),
        rego.Ball(0.1, on=["a", "b"], relative=True),
        rego.Ellipsoid({"a": 0.1}),
        rego.Coupled({"a": 0.02, "b": -0.05}),
    ],
    minimize="f",
    constraints={"g": (None, 50)},
)


def test_a_problem_its_trials_and_its_result_load():
    problem, trials, result, printed = pickle.loads(FIXTURE.read_bytes())
    assert problem == PROBLEM and 0.5 in problem.design["b"] and 4.5 in problem.design["c"]
    assert type(trials[-1]) is rego.Trial and type(trials[-1].incumbent) is rego.Incumbent
    assert trials[-1].outputs["f"] == trials[-1].inputs["b"] ** 2
    assert type(result) is rego.Result and type(result.worst_case["g"]) is rego.WorstCase
    assert set(printed.split("Warning")[0].splitlines()) <= set(str(result).splitlines())
    assert (result.gap, result.verified, result.status) == (float("inf"), False, "open")


def test_they_load_before_the_package_is_imported():
    code = "import pickle, sys; print(pickle.loads(b'crego_torch._sets\\nBox\\n.').__name__)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "Box"
