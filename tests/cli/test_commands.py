import json
import sys

import pytest

import rego_torch as rego

RUNS = "x,load,cost,stress\n0.1,1,1,4\n0.5,2,2,3\n0.9,1.5,3,2\n0.3,1.2,1.4,3.6\n"


def trials(path):
    return rego.Study.load(path.with_suffix(".jsonl")).trials


def test_init_runs_as_it_is_and_overwrites_nothing(cli, folder, monkeypatch):
    monkeypatch.chdir(folder)
    monkeypatch.setenv("PATH", "")
    assert cli("init").code == 0
    checked = cli("check")
    assert checked.code == 0 and json.loads(checked.out)["outputs"]["mass"] > 0
    assert not (folder / "study.jsonl").exists()
    (folder / "simulate.py").write_text("mine")
    assert cli("init", "other.toml").code == 2
    assert (folder / "simulate.py").read_text() == "mine"


@pytest.mark.parametrize(
    ("settings", "source", "code", "message"),
    [
        ("", "sys.exit('no licence')", 1, "no licence"),
        ("", "print('{\"cost\": 1}')", 2, "'stress' is missing"),
        ("", 'print(\'{"cost": NaN, "stress": 1}\')', 1, "'cost' is nan"),
        ("budget = 2", "", 2, "too small"),
    ],
)
def test_check_finds_faults(cli, study, settings, source, code, message):
    checked = cli("check", study(settings, source))
    assert checked.code == code and message in checked.err


@pytest.mark.parametrize(("budget", "spent"), [(4, 4), (30, 10)])
def test_a_simulator_that_never_works_ends_the_run(cli, study, budget, spent):
    path = study("budget = 5", "sys.exit('no licence')")
    ran = cli("run", path, "--budget", budget, "--workers", 4)
    assert (ran.code, ran.out) == (1, "") and "no licence" in ran.err
    assert [t.status for t in trials(path)] == ["failed"] * spent


def test_ask_and_tell(cli, study):
    path = study()
    asked = [json.loads(line) for line in cli("ask", path, "-n", 4).out.splitlines()]
    assert cli("tell", path, 0, "cost=1,5", "stress=-2").code == 2
    assert cli("tell", path, 0, "cost=1.5", "stress=-2").code == 0
    assert cli("tell", path, 0, "cost=1.5", "stress=-2").code == 2

    early = cli("result", path, "--json")
    result = json.loads(early.out, parse_constant=pytest.fail)
    assert early.code == 0 and result["feasible"] is False
    assert result["worst_case"]["cost"]["value"] is None and "_problem" not in result

    assert cli("tell", path, 1, stdin='log\n{"cost": 2, "stress": 3}\n').code == 0
    assert cli("tell", path, 2, "--failed", "it broke").code == 0
    assert json.loads(cli("ask", path, "--pending").out) == asked[3]
    assert [(t.inputs, t.outputs, t.reason) for t in trials(path)[:3]] == [
        (asked[0]["inputs"], {"cost": 1.5, "stress": -2}, None),
        (asked[1]["inputs"], {"cost": 2, "stress": 3}, None),
        (asked[2]["inputs"], None, "it broke"),
    ]


def test_tell_takes_a_number_as_python_or_fortran_writes_it(cli, study):
    path = study()
    cli("ask", path)
    assert cli("tell", path, 0, "cost=1_000", "stress=0.25D+02", "mesh=1_a").code == 0
    assert trials(path)[0].outputs == {"cost": 1000, "stress": 25, "mesh": "1_a"}


def test_import_and_export(cli, study, folder):
    path, table = study(), folder / "runs.csv"
    table.write_text(RUNS + "oops,1,1,1\n")
    assert cli("import", path, table).code == 2 and not (folder / "study.jsonl").exists()

    table.write_text(RUNS + "0.2,1,,\n0.4,1,NaN,1\n0.6,1000,1,1\n")
    notes = cli("import", path, table).err.splitlines()
    assert notes[0] == "Added 6 simulations."
    for word, row in [("empty", 6), ("failed", 7), ("outside", 8)]:
        assert any(word in note and f"[{row}]" in note for note in notes)
    assert "Added 0" in cli("import", path, table).err

    assert cli("export", path, table).code == 0
    assert "Added 0" in cli("import", path, table).err
    for source in (table, folder / "study.jsonl"):
        journal = folder / f"from {source.stem}.jsonl"
        assert cli("import", path, source, "--journal", journal).code == 0
        assert cli("export", path, "--journal", journal).out == table.read_bytes().decode()
    assert cli("export", path, folder / "study.jsonl").code == 2 and len(trials(path)) == 6


@pytest.mark.parametrize("command", ["result", "report", "export", "check", "ask"])
def test_a_new_variable_is_refused(cli, study, command):
    path = study()
    cli("ask", path)
    path.write_text(path.read_text().replace("[design]", "[design]\ndepth = [0, 1]"))
    ran = cli(command, path)
    assert (ran.code, ran.out) == (2, "") and "depth" in ran.err and "rego import" in ran.err


def test_report(cli, study, folder, monkeypatch):
    path = study()
    (folder / "runs.csv").write_text(RUNS)
    cli("import", path, folder / "runs.csv")
    assert cli("report", path).code == 0
    assert "stress" in (folder / "study.html").read_text(encoding="utf-8")

    for name in [n for n in sys.modules if n.startswith(("rego_torch.report", "rego_torch.plots"))]:
        monkeypatch.delitem(sys.modules, name)
    for name in [n for n in sys.modules if n.startswith("matplotlib")]:
        monkeypatch.setitem(sys.modules, name, None)
    without = cli("report", path)
    assert without.code == 1 and "plot" in without.err


def test_discard_takes_trials_back_and_they_survive_an_export(study, folder, cli):
    path = study()
    assert cli("discard", path, 0).code == 2
    cli("ask", path, "-n", 3)
    for number in range(3):
        cli("tell", path, number, f"cost={number}", "stress=1")
    assert "No trial is named" in cli("discard", path).err
    assert cli("discard", path, 1, 9).code == 2
    assert cli("discard", path, 1, "--reason", "=wrong row").code == 0
    cli("export", path, "-o", folder / "runs.csv")
    assert "'=wrong row" in (folder / "runs.csv").read_text(encoding="utf-8-sig")
    assert cli("import", path, folder / "runs.csv", "--journal", folder / "new.jsonl").code == 0
    assert [t.outputs["cost"] for t in rego.Study.load(folder / "new.jsonl").trials] == [0, 2]
