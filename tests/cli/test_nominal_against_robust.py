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


def test_yield_takes_the_confidence_and_a_verification_that_fails_exits_with_1(study, cli):
    file = study("budget = 8\nconfidence = 0.6\nstrategy = 'space-filling'", SIMULATOR)
    design = json.loads(cli("run", file, "--json").out)["design"]
    assert json.loads(cli("yield", file, "--json").out)["design"] == design
    assert json.loads(cli("yield", file, "--json", "--confidence", 0.999).out)["design"] != design
    answer = cli("verify", study("budget = 8", """print('{"cost": 1, "Stress": 1}')"""))
    assert answer.code == 1 and "NOT VERIFIED" in answer.out and "'stress' is missing" in answer.out


def test_a_nominal_run_that_ends_in_its_first_samples_says_so(study, cli):
    file = study("budget = 7", SIMULATOR)
    assert "The search has not begun: the first 10" in cli("nominal", file).out
    result = json.loads(cli("nominal", file, "--json", "--strategy", "default", "--budget", 9).out)
    assert result["warnings"] == []
    assert result["design"]["x"] == pytest.approx(0.4 * 2**0.5, abs=2e-3)


def test_rtol_in_the_file_or_as_a_flag_stops_a_run_and_the_report_shows_the_checks(
    study, cli, folder
):
    file = study("budget = 40\nrtol = 0.02", SIMULATOR)
    result = json.loads(cli("run", file, "--json").out)
    assert (result["status"], result["verified"]) == ("converged", True)
    assert (
        result["n_evaluations"] < 20
        and 0 < result["gap"] < 0.02 * result["worst_case"]["cost"]["value"]
    )
    cli("report", file, folder / "page.html")
    page = (folder / "page.html").read_text(encoding="utf-8")
    assert "worst cases were simulated, and agreed" in page and "of this very design" in page
    refused = cli("run", file, "--atol", -1)
    assert refused.code == 2 and "--atol is -1" in refused.err
