"""What the default strategy promises beyond the published one."""

import math

import numpy as np
import pytest
from scipy import stats

import rego_torch as rego
from rego_torch import problems


def test_p1_is_solved_in_twenty_simulations_with_none_repeated():
    benchmark = problems.get("P1")
    study = rego.Study(benchmark.problem, seed=1)
    result = study.run(benchmark.simulate, 20)
    score = problems.score(benchmark, result.design, result.feasible)
    assert score.solved and score.violation == 0
    assert len({tuple(trial.inputs.values()) for trial in study.trials}) == 20


@pytest.mark.filterwarnings("error::UserWarning")  # it has no constraints, so tensors are empty
def test_a_confident_wrong_model_is_escaped():
    # The data fit a parabola to the last digit, and the real optimum is a dip that they missed.
    def simulate(x):
        return {"f": (x["x"] - 0.2) ** 2 - 2 * max(0.0, 1 - ((x["x"] - 0.8) / 0.12) ** 2) ** 3}

    study = rego.Study(rego.Problem({"x": (0, 1)}, minimize="f"), seed=0)
    for x in (0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 1):
        study.add({"x": x}, simulate({"x": x}))
    before = study.result()
    assert before.design["x"] == pytest.approx(0.2, abs=1e-3) and before.worst_case["f"].std < 1e-4
    assert study.run(simulate, 18).design["x"] == pytest.approx(0.8, abs=0.01)


def wavy(environments):
    problem = rego.Problem(
        {"x": (0, 1)}, environment={"e": (0, 1)}, minimize="f", constraints={"g": (None, 0.8)}
    )
    study = rego.Study(problem, seed=0)
    for x in np.linspace(0, 1, 4):
        for e in environments:
            study.add({"x": x, "e": e}, {"f": x, "g": math.sin(9 * e) * math.exp(-e) - 0.3 * x**3})
    return study


def test_more_confidence_buys_more_margin():
    study = wavy(np.linspace(0, 1, 9))
    bold, wary = study.result(confidence=0.6), study.result(confidence=0.98)
    assert bold.feasible and wary.feasible
    assert 0.6 <= bold.probability < 0.98 <= wary.probability
    assert bold.worst_case["g"].margin < wary.worst_case["g"].margin


def test_the_probability_counts_a_worst_case_that_may_be_elsewhere():
    # The highest simulation is known and is within the limit, but most of the set is unseen.
    result = wavy([0.0, 0.1, 0.17, 0.25]).result(confidence=0.9999)
    worst = result.worst_case["g"]
    assert stats.norm.cdf(worst.margin / worst.std) > 0.9999 > result.probability
    assert not result.feasible
    assert "more simulations" in " ".join(result.warnings) and "NOT FEASIBLE" in str(result)


def test_too_few_simulations_are_never_called_feasible():
    problem = rego.Problem({"x": (0, 1), "y": (0, 1)}, minimize="f", constraints={"g": (None, 1e3)})
    study = rego.Study(problem, seed=0)
    for _ in range(3):
        assert not study.result().feasible
        trial = study.ask()
        study.tell(trial, {"f": trial.inputs["x"], "g": trial.inputs["y"]})
    assert not study.result().feasible
    assert study.run(lambda x: {"f": x["x"], "g": x["y"]}, 7).feasible


@pytest.mark.parametrize("seed", range(3))
def test_a_quadratic_through_six_points_is_not_taken_for_the_truth(seed):
    # Any six points in a plane lie on a quadratic. P5's limits are a quartic and a cubic.
    benchmark = problems.get("P5")
    study = rego.Study(benchmark.problem, seed=seed)
    first = study.run(benchmark.simulate, 6)
    for trial in study.trials[:2]:  # nor do repeats put it to the test
        study.add(trial.inputs, trial.outputs)
    for result in first, study.result():
        assert not problems.score(benchmark, result.design, result.feasible).falsely_feasible
    if seed == 0:  # it is the evidence that is missing, and more simulations bring it
        later = study.run(benchmark.simulate, 18)
        assert later.feasible and problems.score(benchmark, later.design, True).truly_feasible


def test_a_feasible_result_from_few_simulations_carries_a_warning():
    problem = rego.Problem(
        {"x": (0, 1)}, environment={"e": (0, 1)}, minimize="f", constraints={"g": (None, 9)}
    )
    study = rego.Study(problem, seed=0, strategy="space-filling")
    few, enough = (study.run(lambda x: {"f": x["x"], "g": x["e"]}, n) for n in (19, 20))
    assert few.feasible and "fewer than 20 simulations" in few.warnings[0]
    assert enough.feasible and [warning.code for warning in enough.warnings] == ["bound"]
