import pickle
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

import rego_torch as rego

PYTHON = [sys.executable, "-S"]
ODD = "a b; $(echo no) '\"\\1 {{ x }}"
PROBLEM = rego.Problem(
    {"x": (0, 1), "n": rego.Integer(1, 3), "metal": rego.Category([ODD])}, minimize="y"
)
INPUTS = {"x": 0.5, "n": 2}
Y = {"y": {"after": "y", "field": 2}}


def program(folder, *sources, **keys):
    return rego.Program(PROBLEM, [[*PYTHON, "-c", s] for s in sources], folder=folder, **keys)


def test_a_study_runs_on_a_copy_of_it(folder):
    (folder / "deck").write_text("print('y', {{ x }} + {{ n }})")
    simulate = rego.Program(
        PROBLEM, [*PYTHON, "deck"], templates=["deck"], outputs=Y, folder=folder
    )
    study = rego.Study(PROBLEM, seed=0, strategy="space-filling")
    with ThreadPoolExecutor(2) as threads:
        study.run(pickle.loads(pickle.dumps(simulate)), 4, workers=2, executor=threads)
    for trial in study.trials:
        assert trial.outputs["y"] == pytest.approx(trial.inputs["x"] + trial.inputs["n"])
    assert (folder / "trials/0003/deck").exists()


def test_a_name_is_one_argument_and_a_script_keeps_its_braces(folder):
    source = "import json, sys; print(json.dumps({'y': 1, 'seen': sys.argv[1:]}))"
    command = [*PYTHON, "-c", source, "--m={{ metal }}", "{{ n }}", "{{print}}", "{{1}}"]
    seen = rego.Program(PROBLEM, command, folder=folder)(INPUTS)["seen"]
    assert seen == [f"--m={ODD}", "2", "{{print}}", "{{1}}"]


def test_steps_share_a_folder_with_the_copies(folder):
    (folder / "case/system").mkdir(parents=True)
    (folder / "case/system/mesh").write_text("3")
    (folder / "case/size").write_text("{{ x }}")
    solve = "open('out', 'w').write('y %s' % (int(open('case/system/mesh').read()) * 2))"
    simulate = program(
        folder,
        solve,
        "print('{\"size\": %s}' % open('case/size').read())",
        "print('done')",
        templates=["case/size"],
        copy=["case"],
        outputs={"y": Y["y"] | {"file": "out"}},
    )
    assert simulate(INPUTS) == {"y": 6, "size": 0.5}


@pytest.mark.skipif(sys.platform == "win32", reason="uses a shell script")
def test_a_template_can_be_the_program(folder):
    (folder / "job").write_text("#!/bin/sh\necho y {{ x }}\n")
    (folder / "job").chmod(0o755)
    simulate = rego.Program(PROBLEM, ["./job"], templates=["job"], outputs=Y, folder=folder)
    assert simulate(INPUTS) == {"y": 0.5}


@pytest.mark.parametrize(
    ("first", "reason"),
    [
        ("raise SystemExit(3)", "Step 1, .*code 3"),
        ("print('a' * 2 * 10**6 + '\\n *ERROR 7\\n' + 'b' * 2 * 10**6)", r"fail_on`: \*ERROR 7"),
        ("import sys; sys.stderr.write('*ERROR 8')", r"fail_on`: \*ERROR 8"),
    ],
)
def test_a_step_that_fails_is_the_last(folder, first, reason):
    simulate = program(folder, first, "open('later', 'w')", fail_on=[r"\*ERROR"], outputs=Y)
    with pytest.raises(Exception, match=reason):
        simulate(INPUTS)
    assert not (folder / "later").exists()


@pytest.mark.parametrize(
    ("source", "reason"),
    [
        ("pass", "'y' is missing.*wrote no out"),
        ("print('y 1\\nFATAL', file=open('out', 'w'))", "Line 2"),
    ],
)
def test_a_listing_that_is_absent_or_reports_a_failure(folder, source, reason):
    (folder / "out").write_text("y 5")  # an old result
    simulate = program(folder, source, fail_on=["FATAL"], outputs={"y": Y["y"] | {"file": "out"}})
    with pytest.raises(Exception, match=reason):
        simulate(INPUTS)


def test_json_may_go_over_several_lines(folder):
    source = "import json; print('log {'); print(json.dumps({'y': 2, 'z': [{}]}, indent=1), 'bye')"
    assert program(folder, source.replace("[{}]", "{'a': 1}"))(INPUTS)["y"] == 2


def test_a_study_notices_a_changed_model_until_that_is_accepted(folder):
    (folder / "deck").write_text("print('y', {{ x }})")
    (folder / "mesh").write_text("coarse")
    keys = {"templates": ["deck"], "copy": ["mesh"], "outputs": Y, "folder": folder}
    simulate = rego.Program(PROBLEM, [*PYTHON, "deck"], **keys)
    study = rego.Study(PROBLEM, seed=0, strategy="space-filling")
    study.run(simulate, 4)
    (folder / "mesh").write_text("fine")
    with pytest.raises(ValueError, match=r"mesh was edited.*accept_changes"):
        study.run(simulate, 5)
    assert len(study.trials) == 4
    study.run(rego.Program(PROBLEM, [*PYTHON, "deck"], accept_changes=True, **keys), 4)
    assert study.run(simulate, 5).n_evaluations == 5
