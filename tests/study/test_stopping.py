"""How a run ends: its checks, its gap, its status, and the evidence behind "feasible"."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pytest

import rego_torch as rego
from rego_torch import problems
from rego_torch.strategies import Rego

# The stress is worst for the thinnest wall under the highest load: wall - 0.1 >= 120 / 50.
PROBLEM = rego.Problem(
    {"wall": (1, 5)},
    environment={"load": (80, 120)},
    error=rego.Box({"wall": 0.1}),
    minimize="mass",
    constraints={"stress": (None, 50)},
)
BEST = 3 * 2.6


def simulate(x):
    return {"mass": 3 * x["wall"], "stress": x["load"] / x["wall"]}


def assert_verified(study, result):
    """By the trials alone: the design was simulated where each output is truly worst."""
    wall = result.design["wall"]
    own = [t.outputs for t in study.trials if t.design == result.design and t.outputs]
    assert result.feasible and result.verified and wall >= 2.5
    assert max(o["stress"] for o in own) == pytest.approx(120 / (wall - 0.1), rel=2e-3)
    assert max(o["mass"] for o in own) == pytest.approx(3 * (wall + 0.1), rel=2e-3)
    assert 3 * (wall + 0.1) - BEST <= result.gap < 0.01 * BEST


def test_a_run_spends_its_budget_and_ends_verified():
    study = rego.Study(PROBLEM, seed=0)
    result = study.run(simulate, 9)
    assert_verified(study, result)
    assert (result.status, result.n_evaluations, study.result().status) == ("budget", 9, "open")
    assert "Verified" in str(result) and "Gap: " in str(result)


@pytest.mark.parametrize(
    "options",
    [
        {"rtol": 0.01},
        {"atol": 0.05},
        {"rtol": 0.01, "workers": 3},
        {"rtol": 0.01, "strategy": Rego(n_initial=12)},
    ],
    ids=["rtol", "atol", "workers", "rego"],
)
def test_a_tolerance_stops_the_run_and_a_resumed_one_at_once(options, tmp_path):
    options = dict(options)
    opening = {"strategy": options.pop("strategy", None), "journal": tmp_path / "j.jsonl"}
    with ThreadPoolExecutor(3) as pool, rego.Study(PROBLEM, seed=1, **opening) as study:
        result = study.run(simulate, 60, executor=pool if "workers" in options else None, **options)
    assert_verified(study, result)
    assert result.status == "converged" and result.n_evaluations < 25
    assert result.gap <= options.get("atol", 0.01 * result.worst_case["mass"].value)
    assert rego.Study.load(opening["journal"]).result().design == result.design
    assert rego.optimize(PROBLEM, simulate, 60, **opening, **options) == result


def test_a_tolerance_that_cannot_be_met_spends_the_budget():
    result = rego.optimize(PROBLEM, simulate, 10, rtol=0, seed=0)
    assert (result.status, result.n_evaluations, result.verified) == ("budget", 10, True)


@pytest.mark.parametrize("bad", [{"rtol": -0.1}, {"rtol": 1}, {"rtol": "1%"}, {"atol": -1}])
def test_a_bad_tolerance_is_refused_before_any_simulation(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        rego.optimize(PROBLEM, lambda x: pytest.fail("simulated"), 10, **bad)


def test_ask_and_tell_verifies_once_little_is_left_to_gain():
    study = rego.Study(PROBLEM, seed=2)
    for _ in range(11):
        trial = study.ask()
        study.tell(trial, simulate(trial.inputs))
    assert_verified(study, study.result())
    assert study.trials[-1].incumbent.gap < 0.01 * BEST


def test_a_sure_model_is_not_enough_until_the_worst_case_is_simulated():
    study = rego.Study(PROBLEM, seed=0)
    for wall, load in (1, 80), (1.2, 100), (1.5, 110), (3.6, 90), (4, 120), (4.5, 85), (5, 100):
        study.add(x := {"wall": wall, "load": load}, simulate(x))
    result = study.result()
    assert not (result.feasible or result.verified) and result.probability <= 0.9
    assert "worst case of stress at this design has not been simulated" in result.warnings[0]
    checked = rego.verify(study, simulate).result
    assert checked.feasible and checked.verified and checked.design == result.design


def test_a_check_that_fails_by_chance_is_tried_again():
    failed = []

    def flaky(x):
        if not failed and x["load"] == 120 and 49 < x["load"] / x["wall"] <= 50:
            failed.append(x)
            raise RuntimeError("the licence server is down")
        return simulate(x)

    result = rego.optimize(PROBLEM, flaky, 25, rtol=0.05, seed=0)
    assert failed and result.verified and result.status == "converged"


@pytest.mark.parametrize("budget", [9, 14])
def test_a_resonance_between_the_samples_is_not_called_feasible(budget):
    mount = problems.get("mount")
    result = rego.optimize(mount.problem, mount.simulate, budget, seed=0)
    assert not problems.score(mount, result.design, result.feasible).falsely_feasible


def test_rounded_outputs_leave_a_margin_of_their_last_digit():
    def printed(x):
        return {name: float(f"{value:.3g}") for name, value in simulate(x).items()}

    result = rego.optimize(PROBLEM, printed, 16, seed=0)
    wall = result.design["wall"]
    assert result.feasible and 49.7 < 120 / (wall - 0.1) <= 50
    assert 3 * (wall + 0.1) - BEST <= result.gap and not result.warnings


def test_the_gap_of_a_maximised_objective_is_positive_and_covers_the_shortfall():
    problem = replace(PROBLEM, minimize=None, maximize="mass", constraints={"stress": (25, None)})
    result = rego.optimize(problem, simulate, 30, rtol=0.01, seed=0)
    assert result.status == "converged"
    assert 0 <= 3 * 3.0 - 3 * (result.design["wall"] - 0.1) <= result.gap < 0.09
