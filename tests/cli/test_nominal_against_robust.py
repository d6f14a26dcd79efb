import json

import pytest

# The stress limit needs x >= 0.8 at the highest load, and x >= 0.4 * sqrt(2) at the central one.
SIMULATOR = """
x = json.load(sys.stdin)
print(json.dumps({"cost": x["x"], "stress": 5 + 0.4 * x["load"] - x["x"]}))
"""


def test_the_nominal_optimum_fails_where_the_robust_one_holds(study, cli, folder):
    file = study("budget = 12", SIMULATOR)
    robust = json.loads(cli("run", file, "--json").out)
    nominal = cli("nominal", file, "--json", "--budget", 13).out
    assert json.loads(nominal)["design"]["x"] == pytest.approx(0.4 * 2**0.5, abs=2e-3)
    (folder / "nominal.json").write_text(nominal, encoding="utf-16")
    given = "--design", folder / "nominal.json", "--json"

    assert json.loads(cli("yield", file, *given).out)["share"] == pytest.approx(0.5, abs=0.03)
    simulated = json.loads(cli("yield", file, "--simulate", 3, "--json").out)
    assert (simulated["share"], simulated["samples"], simulated["simulated"]) == (1, 3, True)

    verified = json.loads(cli("verify", file, "--json").out)
    assert verified["result"]["feasible"] and verified["result"]["design"] == robust["design"]
    broken = json.loads(cli("verify", file, *given).out)
    assert not broken["result"]["feasible"]
    assert broken["comparisons"][1]["simulated"] == pytest.approx(5.8 - 0.4 * 2**0.5, abs=2e-3)


def test_a_design_file_that_is_not_json_is_named(study, cli, folder):
    (folder / "design.json").write_text("x = 1")
    answer = cli("verify", study(), "--design", folder / "design.json")
    assert answer.code == 2 and "design.json is not JSON" in answer.err
