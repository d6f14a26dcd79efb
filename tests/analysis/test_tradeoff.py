"""Curves against closed forms, and what their simulations leave in the study."""

import json
import math
from concurrent.futures import ThreadPoolExecutor
from copy import deepcopy
from dataclasses import replace
from functools import cache

import pytest

import rego_torch as rego
from rego_torch import plots
from rego_torch._batching import scheduler
from rego_torch._problem.levers import levers_of
from rego_torch._study.study import engine_of
from rego_torch.report._costs import costs_of
from rego_torch.surrogates import KrigingFit
from tests import solved

WALL = rego.Problem(
    {"wall": (1, 5)},
    error=rego.Box({"wall": 0.1}),
    minimize="mass",
    constraints={"stress": (None, 50)},
    units={"mass": "kg", "stress": "MPa"},
)


def simulate(x):
    return {"mass": 3 * x["wall"], "stress": 100 / x["wall"]}


def best_mass(limit=50, tolerance=0.1):
    return 3 * (100 / limit + 2 * tolerance)


def masses(results):
    return [result.worst_case["mass"].value for result in results]


@cache
def wall():
    """Do not add to it."""
    return solved.filled(WALL, simulate, 12)


def test_limits_are_solved_in_one_stack_with_one_fit(monkeypatch, caplog):
    fits, refit = [], KrigingFit.refit
    monkeypatch.setattr(KrigingFit, "refit", lambda *a, **k: fits.append(1) or refit(*a, **k))
    widths, call_as_one = [], scheduler.call_as_one

    def counted(function, trees):
        widths.extend([len(trees)] * (function.__name__ == "_solve"))
        return call_as_one(function, trees)

    monkeypatch.setattr(scheduler, "call_as_one", counted)
    results = rego.tradeoff(wall(), "stress", [60, 30, 40, 30])
    assert masses(results) == pytest.approx([best_mass(v) for v in (60, 30, 40, 30)], rel=1e-3)
    assert [result.limits["stress"].limit for result in results] == [60, 30, 40, 30]
    assert all(result.feasible for result in results)
    assert set(widths) == {3}
    assert len(fits) == 1 and "study by study" not in caplog.text


def test_tolerances_match_a_revised_study_and_one_beyond_the_data_is_not_feasible(caplog):
    values = [0, 0.3]
    results = rego.tradeoff(wall(), "wall", values)
    assert masses(results) == pytest.approx([best_mass(tolerance=v) for v in values], rel=1e-3)
    revised = deepcopy(wall())
    revised.revise(levers_of(WALL)["wall"].at(0.3))
    assert results[1].design == pytest.approx(revised.result().design, rel=1e-3)
    assert results[1].limits["stress"].inputs["wall"] == pytest.approx(2, rel=1e-3)
    (wide,) = rego.tradeoff(wall(), "wall", [2.5])
    assert not wide.feasible and "was simulated only from" in wide.warnings[0]
    assert "study by study" not in caplog.text


def test_a_limit_on_a_formula_may_be_met_exactly_or_leave_no_design():
    problem = rego.Problem(
        {"x": (0, 1)},
        steps={"x": 0.1},
        formulas={"g": "3 * x"},
        maximize="f",
        constraints={"g": (None, 2)},
    )
    study = solved.filled(problem, lambda x: {"f": 1 + x["x"]}, 8)
    on_it, none = rego.tradeoff(study, "g", [0.9, -1], lambda x: {"f": 1 + x["x"]}, 1, rtol=0.01)
    assert on_it.feasible and on_it.design == {"x": 0.3}
    assert not none.feasible and none.limits["g"].margin < 0


def test_simulations_verify_the_curve_and_leave_the_study_as_it_was(tmp_path):
    journal, values, calls = tmp_path / "study.jsonl", [0.02, 0.5], []

    def interrupted_once(x):
        calls.append(x)
        if len(calls) == 2:
            raise KeyboardInterrupt
        return simulate(x)

    with rego.Study(WALL, seed=0, journal=journal) as study:
        before = study.run(simulate, 20, rtol=0.01)
        held = engine_of(study).ledger.contents
        stopped = rego.tradeoff(study, "wall", values[1:], interrupted_once, 9)
        assert all(r.interrupted and r.status == "interrupted" for r in stopped)
    with rego.Study(WALL, journal=journal) as study:
        results = rego.tradeoff(study, "wall", values, interrupted_once, 20, rtol=0.01)
    assert calls[2] == calls[1] and len(calls) < 12
    assert all(r.verified and r.status == "converged" for r in results)
    assert masses(results) == pytest.approx([best_mass(tolerance=v) for v in values], rel=0.01)

    loaded = rego.Study.load(journal)
    after, new = engine_of(loaded).ledger.contents, loaded.trials[len(held.trials) :]
    assert {(t.source, t.status, t.incumbent) for t in new} == {("tradeoff", "done", None)}
    assert (after.state, after.converged_at) == (held.state, held.converged_at)
    assert loaded.result().verified and loaded.result().design == before.design
    (again,) = rego.tradeoff(loaded, "wall", values[1:], rtol=0.01)
    assert again.verified and again.design == results[1].design


def test_workers_spend_the_simulations_despite_a_failure_and_none_on_a_hopeless_point():
    study, calls = deepcopy(wall()), []

    def failing_once(x):
        calls.append(x["wall"])
        return {"mass": math.nan, "stress": 0} if len(calls) == 1 else simulate(x)

    with ThreadPoolExecutor(2) as pool:
        hopeless, good = rego.tradeoff(
            study, "stress", [5, 40], failing_once, 2, workers=2, executor=pool
        )
    assert (good.n_evaluations, good.n_failed, good.status) == (14, 1, "budget")
    assert not hopeless.feasible and calls[0] == pytest.approx(2.6, abs=0.15)


def test_a_wider_tolerance_of_the_same_design_does_not_overrule_the_result():
    problem = rego.Problem(**vars(WALL) | {"steps": {"wall": 0.5}})
    study = solved.filled(problem, simulate, 12)
    inputs = {"wall": 1.9}
    trial = rego.Trial(id=12, inputs=inputs, design={"wall": 2.5}, source="tradeoff")
    engine_of(study).ledger.record([trial])
    study.tell(trial, simulate(inputs))
    assert study.result().feasible and study.result().design == {"wall": 2.5}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"name": "stres"}, "Did you mean 'stress'"),
        ({"name": "mass"}, "not the name of a limit"),
        ({"values": 3}, "Give a list"),
        ({"values": []}, "Give a list"),
        ({"values": [1, math.nan]}, "A value in `values`"),
        ({"name": "wall", "values": [0.1, -0.1]}, "cannot be -0.1"),
        ({"simulations": -1}, "`simulations`"),
        ({"simulations": 5000}, "limit of 4000"),
        ({"simulate": None}, "no `simulate`"),
        ({"rtol": 2}, "`rtol`"),
        ({"workers": 0}, "`workers`"),
    ],
)
def test_bad_input_is_refused_before_any_simulation(arguments, message):
    calls = []
    good = {"name": "stress", "values": [40], "simulate": calls.append, "simulations": 2}
    with pytest.raises(ValueError, match=message):
        rego.tradeoff(wall(), **good | arguments)
    assert not calls


def test_an_empty_study_has_no_feasible_point():
    study = rego.Study(WALL, seed=0)
    assert not any(result.feasible for result in rego.tradeoff(study, "wall", [0.1, 0.3]))
    assert not plots.tradeoff(study, "stress", [40]).axes
    assert rego.tradeoff(study, "wall", [0.3], simulate, 1)[0].n_evaluations == 1


def test_the_plot_joins_only_feasible_points():
    good = wall().result()
    broken = {"stress": replace(good.limits["stress"], margin=-1)}
    unsure = replace(good, feasible=False, verified=False)
    results = [good, replace(unsure, limits=broken), unsure]
    axes = plots.tradeoff(wall(), "stress", [60, 5, 40], results).axes[0]
    lines = {line.get_label(): line for line in axes.lines}
    expected = [math.nan, math.nan, best_mass()]
    assert list(axes.lines[0].get_ydata()) == pytest.approx(expected, rel=1e-3, nan_ok=True)
    assert list(lines["no feasible design found"].get_xdata()) == [5]
    assert list(lines["not shown to hold"].get_xdata()) == [40]
    assert axes.get_xlabel() == "upper limit on stress (MPa)"


def test_the_report_says_what_solving_each_changed_problem_saves():
    # The slope at 50 would give 0.6 kg.
    assert costs_of(wall(), None).sentences == [
        "Raising the upper limit on stress from 50 to 55 MPa saves 0.55 kg.",
        "Halving the tolerance on wall saves 0.3 kg.",
    ]
    assert "too early" in costs_of(rego.Study(WALL), None).reason


def test_the_command_prints_prices_and_curves(study, cli, folder):
    source = 'x = json.load(sys.stdin)\nprint(json.dumps({"cost": x["x"], "stress": {}}))'
    file = study("budget = 12\nrtol = 0.01", source.replace("{}", '5 + 0.4 * x["load"] - x["x"]'))
    assert cli("run", file).code == 0
    prices = json.loads(cli("tradeoff", file, "--json").out)["prices"]
    assert prices == pytest.approx({"stress": -1}, rel=0.01)
    assert "upper limit on stress" in cli("tradeoff", file).out

    curve = "--name", "stress", "--values", 5.3
    for wrong in curve[:2], (*curve, "--plot", folder / "a.txt"), ("--name", "x", *curve[2:]):
        assert cli("tradeoff", file, *wrong, "--simulations", 4).code == 2
    answer = cli("tradeoff", file, *curve, "--simulations", 6, "--plot", folder / "a.svg")
    assert "verified" in answer.out and (folder / "a.svg").exists()
    (result,) = json.loads(cli("tradeoff", file, *curve, "--json").out)["results"]
    assert result["verified"] and result["design"]["x"] == pytest.approx(0.5, rel=0.01)
