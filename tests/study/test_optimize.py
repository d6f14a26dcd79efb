"""Whole runs on problems with closed-form answers."""

import math

import pytest

import rego_torch as rego

strategies = pytest.mark.parametrize("strategy", ["rego", None])
SQUARE = {"a": (-2, 2), "b": (-2, 2)}


@pytest.mark.parametrize(
    ("error", "reach", "strategy"),
    [
        (rego.Box({"a": 0.1, "b": (-0.2, 0.05)}), 0.5, "rego"),
        (rego.Ball(0.2), 1.0, "rego"),
        (rego.Ellipsoid({"a": 0.4, "b": 0.125}), 1.3, "rego"),
        (rego.Coupled({"a": 0.2, "b": -0.1}), 0.2, "rego"),
        ([rego.Ball(0.2), rego.Coupled({"a": 0.2, "b": -0.1})], 1.2, "rego"),
        ([rego.Ball(0.1), rego.Box({"a": 0.1})], 0.8, None),
    ],
    ids=["box", "ball", "ellipsoid", "coupled", "list", "list by default"],
)
def test_each_set_backs_the_design_off_a_limit_by_its_own_reach(error, reach, strategy):
    def simulate(x):
        return {"f": -x["b"] - 0.5 * x["a"], "g": 3 * x["a"] + 4 * x["b"]}

    problem = rego.Problem(SQUARE, error=error, minimize="f", constraints={"g": (None, 5)})
    result = rego.optimize(problem, simulate, 22 if strategy else 12, seed=0, strategy=strategy)
    assert result.feasible
    assert result.design == pytest.approx({"a": (5 - 8 - reach) / 3, "b": 2}, abs=2e-3)
    assert simulate(result.design)["g"] + reach <= 5 + 1e-5
    for name, worst in result.worst_case.items():
        assert worst.value == pytest.approx(simulate(worst.inputs)[name], abs=1e-3)
    assert result.worst_case["g"].value == pytest.approx(5, abs=5e-3)


@strategies
def test_error_and_environment_act_together(strategy):
    problem = rego.Problem(
        {"x": (0, 3)}, environment={"e": (1, 2)}, error=rego.Box({"x": (0, 0.4)}), minimize="f"
    )
    result = rego.optimize(
        problem, lambda x: {"f": (x["x"] - x["e"]) ** 2}, 22, seed=0, strategy=strategy
    )
    assert result.feasible
    assert result.design == pytest.approx({"x": 1.3}, abs=1e-3)
    assert result.worst_case["f"].value == pytest.approx(0.49, abs=1e-3)


@strategies
def test_without_uncertainty_it_is_constrained_optimisation(strategy):
    problem = rego.Problem({"x": (0, 3)}, minimize="f", constraints={"g": (None, 4)})
    result = rego.optimize(
        problem, lambda x: {"f": math.cos(x["x"]), "g": x["x"] ** 2}, 12, seed=0, strategy=strategy
    )
    assert result.feasible
    assert result.design == pytest.approx({"x": 2}, abs=1e-3)
    assert result.worst_case["f"].inputs == result.design


@strategies
def test_maximising_against_a_two_sided_limit_reports_in_the_users_sign(strategy):
    problem = rego.Problem(
        {"x": (0, 3)}, error=rego.Ball(0.1), maximize="f", constraints={"g": (2, 5), "h": (-9, 1)}
    )

    def simulate(x):
        return {"f": 10 - x["x"] ** 2, "g": 2 * x["x"], "h": -x["x"]}

    result = rego.optimize(problem, simulate, 11, seed=0, strategy=strategy)
    assert result.feasible
    assert result.design == pytest.approx({"x": 1.1}, abs=1e-3)
    for name, value, place in [("f", 10 - 1.2**2, 1.2), ("g", 2, 1.0), ("h", -1, 1.0)]:
        worst = result.worst_case[name]
        assert (worst.value, worst.inputs["x"]) == pytest.approx((value, place), abs=3e-3)
        assert 0 <= worst.std < 1e-2
    assert (result.worst_case["g"].limit, result.worst_case["h"].limit) == (2, 1)
    assert result.worst_case["h"].margin == pytest.approx(2, abs=3e-3)

    lines = [line.split() for line in str(result).splitlines()]
    rows = {line[0]: line[1:] for line in lines if line}
    assert lines[0][0] == "Feasible:"
    assert float(rows["x"][0]) == pytest.approx(result.design["x"])
    assert float(rows["f"][0]) == pytest.approx(8.56, abs=3e-3)
    assert (rows["f"][2], rows["g"][2:4], rows["h"][2:4]) == ("maximised", [">=", "2"], ["<=", "1"])
    assert "Stopped after 11 simulations: the budget is spent." in str(result)


def test_the_objective_may_have_a_limit_of_its_own():
    problem = rego.Problem(
        {"x": (0, 3)}, error=rego.Ball(0.1), minimize="f", constraints={"f": (1, None)}
    )
    result = rego.optimize(problem, lambda x: {"f": x["x"]}, 10, seed=0, strategy="rego")
    assert result.design == pytest.approx({"x": 1.1}, abs=1e-3)
    assert result.worst_case["f"].value == pytest.approx(1.2, abs=1e-3)
    assert result.limits["f"].value == pytest.approx(1.0, abs=1e-3)
