"""The options of the published algorithm."""

import math

import pytest

import rego_torch as rego
from rego_torch.strategies import Rego

PROBLEM = rego.Problem({"x": (0, 1)}, error=rego.Box({"x": 0.1}), minimize="f")


def simulate(x):
    return {"f": (x["x"] - 0.7) ** 2}


@pytest.mark.parametrize(("strategy", "count"), [("rego", 20), (Rego(n_initial=7), 7)])
def test_it_starts_with_a_latin_hypercube_and_then_uses_models(strategy, count):
    problem = rego.Problem({"x": (0, 1), "y": (2, 2)}, environment={"e": (0, 1)}, minimize="f")
    study = rego.Study(problem, seed=0, strategy=strategy)
    for _ in range(count):
        trial = study.ask()
        assert trial.incumbent is None
        study.tell(trial, simulate(trial.inputs))
    for name in ("x", "e"):
        assert sorted(int(count * t.inputs[name]) for t in study.trials) == list(range(count))
    assert study.ask().incumbent is not None


@pytest.mark.parametrize("kappa", [0.0, 0.5, 1.0])
def test_the_answer_keeps_kappa_deviations_from_its_limit(kappa):
    problem = rego.Problem(
        {"x": (0, 1)}, error=rego.Box({"x": 1e-3}), maximize="f", constraints={"g": (None, 0.9)}
    )
    study = rego.Study(problem, seed=0, strategy=Rego(kappa=kappa))
    for x in (0.0, 0.15, 0.3, 0.8, 1.0):
        study.add({"x": x}, {"f": x, "g": 2 * x + 0.1 * math.sin(9 * x)})
    worst = study.result().worst_case["g"]
    assert worst.std > 1e-3
    assert worst.margin / worst.std == pytest.approx(kappa, abs=0.01)


@pytest.mark.parametrize(
    ("options", "reason"),
    [({"patience": 3}, "did not change in 3"), ({"min_acquisition": 1e-3}, "fell below 0.001")],
)
def test_a_stop_rule_ends_the_run_at_the_optimum_and_says_why(options, reason):
    study = rego.Study(PROBLEM, seed=0, strategy=Rego(n_initial=6, **options))
    result = study.run(simulate, 20)
    assert 6 + options.get("patience", 0) <= result.n_evaluations == len(study.trials) < 20
    assert reason in result.stopped
    assert reason in str(result)
    assert result.design["x"] == pytest.approx(0.7, abs=1e-2)


@pytest.mark.parametrize(
    ("options", "limit"), [({}, 1), ({"patience": 2, "min_acquisition": 1}, -1)]
)
def test_a_run_spends_its_budget_without_a_stop_rule_or_without_a_feasible_design(options, limit):
    problem = rego.Problem({"x": (0, 1)}, minimize="f", constraints={"f": (None, limit)})
    result = rego.optimize(problem, simulate, 10, seed=0, strategy=Rego(n_initial=5, **options))
    assert (result.n_evaluations, result.stopped) == (10, "the budget is spent")


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("kappa", -0.1),
        ("kappa", 1.5),
        ("kappa", math.nan),
        ("n_initial", 1),
        ("n_initial", 2.5),
        ("n_initial", 10**9),
        ("patience", 0),
        ("min_acquisition", 0),
        ("tolerance", -1),
        ("tolerance", None),
        ("surrogate", 3),
    ],
)
def test_a_bad_option_is_refused_with_its_value(name, value):
    with pytest.raises(ValueError, match=rf"`{name}` is {value}.*Give"):
        Rego(**{name: value})
