"""How a run ends: its checks, its gap, its status, and the evidence behind "feasible"."""

import math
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
    own = [
        t.outputs for t in study.trials if abs(t.inputs["wall"] - wall) < 0.1 + 1e-9 and t.outputs
    ]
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


def test_the_last_simulation_tests_the_design_and_is_not_spent_elsewhere():
    study = rego.Study(PROBLEM, seed=0)
    result = study.run(simulate, 16)
    assert result.verified and study.trials[-1].design == result.design


def test_a_cheap_share_of_the_tolerance_goes_to_the_margin():
    result = rego.optimize(PROBLEM, simulate, 30, rtol=0.05, seed=0)
    loss = 3 * (result.design["wall"] + 0.1) / BEST - 1
    assert result.status == "converged" and 1e-4 < loss < 0.01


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
    assert not (result.feasible or result.verified)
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


@pytest.mark.parametrize("budget", [9, 14, 36])
def test_a_resonance_is_not_called_feasible_until_it_has_been_found(budget):
    mount = problems.get("mount")
    result = rego.optimize(mount.problem, mount.simulate, budget, seed=0)
    assert not problems.score(mount, result.design, result.feasible).falsely_feasible
    assert result.feasible or budget < 36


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


WAVE = rego.Problem({"x": (0, 1)}, error=rego.Box({"x": 0.02}), minimize="f")


def wave(x):
    return {"f": 2 + math.sin(9 * x["x"]) - 1.2 * x["x"] ** 2}


def test_a_design_whose_worst_cases_the_search_has_simulated_converges_at_once():
    result = rego.optimize(WAVE, wave, 30, rtol=0.002, seed=1)
    assert result.status == "converged" and result.verified and result.n_evaluations < 20


def test_a_converged_answer_gives_way_to_a_better_one_that_later_data_show():
    study = rego.Study(WAVE, seed=5)
    first = study.run(wave, 30, atol=3)
    for x in 0.5, 0.5197, 0.54, 0.5597, 0.58, 0.2, 0.97:
        study.add({"x": x}, wave({"x": x}))
    assert study.result().worst_case["f"].value < 0.7 < first.worst_case["f"].value


def test_a_run_that_has_met_its_target_spends_nothing_more_and_overrides_a_later_check():
    study = rego.Study(PROBLEM, seed=0)
    first = study.run(simulate, 20, rtol=0.001)
    assert study.run(simulate, first.n_evaluations + 1, rtol=0.001) == first
    rego.verify(study, simulate, confidence=0.9999)
    again = study.run(simulate, 25, rtol=0.001)
    assert again.status == "converged" and again.gap <= 0.001 * again.worst_case["mass"].value


def test_a_discrete_design_exactly_on_its_limit_does_not_hide_a_sound_one():
    problem = replace(
        PROBLEM, design={"wall": rego.Integer(1, 8)}, environment={"load": (80, 150)}, error=None
    )
    result = rego.optimize(problem, simulate, 12, seed=0)
    assert result.feasible and result.design["wall"] in (3, 4)
