"""A run that cannot meet its target stops, or says what would let it."""

import pytest

import rego_torch as rego


def warning(result, code):
    (found,) = (text for text in result.warnings if text.code == code)
    return found


def test_limits_that_conflict_stop_the_run_and_are_named(tmp_path):
    problem = rego.Problem(
        {"wall": (1, 5)},
        environment={"load": (80, 120)},
        minimize="mass",
        constraints={"sag": (None, 9), "stress": (None, 40), "mass": (None, 6)},
    )

    def simulate(x):
        return {"mass": 3 * x["wall"], "stress": x["load"] / x["wall"], "sag": 1 / x["wall"]}

    result = rego.optimize(problem, simulate, 60, rtol=0.01, seed=0, journal=tmp_path / "j")
    assert result.status == "infeasible" and result.n_evaluations < 20 and not result.feasible
    conflict = warning(result, "conflict")
    needed = {limit["output"]: limit["needed"] for limit in conflict.details["limits"]}
    assert needed == pytest.approx({"stress": 120 / 2, "mass": 3 * 3}, rel=0.01)
    assert "stress and mass together" in str(result) and "Run more" not in str(result)
    assert warning(rego.Study.load(tmp_path / "j").result(), "conflict") == conflict


def test_an_optimum_of_0_asks_for_atol():
    problem = rego.Problem({"x": (0, 1)}, minimize="f")
    result = rego.optimize(problem, lambda x: {"f": (x["x"] - 0.3) ** 2}, 9, rtol=0.01, seed=0)
    assert result.status == "budget" and "Give `atol`" in warning(result, "atol")


def test_a_step_that_lies_on_its_limit_is_named():
    problem = rego.Problem(
        {"wall": rego.Integer(1, 8)},
        environment={"load": (80, 150)},
        minimize="mass",
        constraints={"stress": (None, 50)},
    )
    result = rego.optimize(
        problem,
        lambda x: {"mass": x["wall"], "stress": x["load"] / x["wall"]},
        14,
        rtol=0.01,
        seed=0,
    )
    assert result.feasible and result.design == {"wall": 4}
    assert "wall = 3, lies right on the limit on stress" in warning(result, "tie")


def test_an_output_that_saturates_is_not_taken_for_a_dead_end():
    problem = rego.Problem({"x": (0, 1), "y": (0, 1)}, minimize="f", constraints={"g": (None, 0.5)})
    study = rego.Study(problem, seed=0)
    for i in range(12):
        study.add({"x": i / 11, "y": i * 0.618 % 1}, {"f": i / 11, "g": 1.0})
    result = study.run(lambda x: {"f": x["x"], "g": 1.0}, 13, rtol=0.01)
    assert result.status == "budget" and "No design meets" not in str(result)


def test_simulations_that_lie_in_the_set_already_do_not_use_up_its_checks():
    problem = rego.Problem(
        {"x": (1, 1)},
        environment={"a": (0, 1), "b": (0, 1)},
        minimize="f",
        constraints={"g": (None, 1.5)},
    )

    def simulate(x):
        return {"f": 5 + x["a"] + x["b"], "g": x["a"] - x["b"]}

    study = rego.Study(problem, seed=0)
    for i in range(8):
        study.add(x := {"a": (i + 0.5) / 8, "b": 0.1 + 0.8 * (i * 0.618 % 1)}, simulate(x))
    assert study.run(simulate, 14, rtol=0.01).status == "converged"
