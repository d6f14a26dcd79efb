"""What stands in the way of "feasible", however sure the models are."""

import math
from dataclasses import replace

import pytest

import rego_torch as rego
from rego_torch._study.study import engine_of
from rego_torch.strategies import Adaptive, Fitted
from rego_torch.surrogates import KrigingFit

SQUARE = {"design": {"x": (0, 1)}, "environment": {"e": (0, 1)}, "minimize": "f"}


def study_of(points, g, limit=3, strategy=None, **options):
    problem = rego.Problem(**SQUARE, constraints={"g": (None, limit)}, **options)
    study = rego.Study(problem, seed=0, strategy=strategy)
    for x, e in points:
        study.add({"x": x, "e": e}, {"f": x, "g": g(x, e)})
    return study


def peaked(x, e):
    return 1 + e - 0.1 * x + 8 * math.exp(-(((e - 0.2) / 0.08) ** 2))


HIGH = [(0, 1), (0.2, 0.8), (0.4, 0.95), (0.6, 0.85), (0.8, 1), (1, 0.9)]


@pytest.mark.parametrize("options", [{}, {"noise": {"g": 1e-5}}])
def test_a_range_that_was_not_swept_is_no_evidence_at_any_confidence(options):
    assert not study_of(HIGH, peaked, **options).result(confidence=0.5).feasible
    swept = study_of([*HIGH, (0, 0.1), (0, 0.5)], lambda x, e: 1 + e - 0.1 * x, **options)
    assert swept.result(confidence=0.5).feasible


@pytest.mark.parametrize("highest", [240, 134])
def test_a_revision_that_widens_a_range_needs_new_evidence(highest):
    def simulate(x):
        load = x["load"] + max(x["load"] - 121, 0) ** 2 / 10
        return {"mass": x["wall"], "stress": load / x["wall"]}

    problem = rego.Problem(
        {"wall": (1, 8)},
        environment={"load": (80, 120)},
        minimize="mass",
        constraints={"stress": (None, 50)},
    )
    study = rego.Study(problem, seed=0)
    for i in range(20):
        study.add(x := {"wall": 1 + 7 * (i * 0.618 % 1), "load": 80 + 40 * i / 19}, simulate(x))
    assert study.result().feasible
    study.revise(replace(problem, environment={"load": (80, highest)}))
    assert not study.result().feasible


def test_a_flat_formula_is_bounded_and_not_searched():
    names = [f"x{i}" for i in range(14)]
    total = " + ".join(f"{b} - {a}" for a, b in zip(names[::2], names[1::2], strict=True))
    problem = rego.Problem(
        dict.fromkeys(names, (1, 2)),
        error=rego.Box(dict.fromkeys(names, 0.05)),
        formulas={"over": f"max(0, {total} - 1)", "f": " + ".join(names)},
        minimize="f",
        constraints={"over": (None, 0.01)},
    )
    study = rego.Study(problem, seed=0, start=dict.fromkeys(names, 1.5) | {"x1": 1.89})
    for value in 1.2, 1.4:
        study.add(dict.fromkeys(names, value), {})
    start = study.result().start
    assert not start.feasible and start.worst_case["over"].value == pytest.approx(0.09)


def test_an_output_with_two_limits_that_is_also_the_objective_has_one_model():
    shapes = []

    def surrogate(inputs, values):
        shapes.append(values.shape[1])
        return KrigingFit(warp=True, trend=True)(inputs, values)

    problem = rego.Problem(
        {"x": (0, 2)}, error=rego.Box({"x": 0.1}), maximize="y", constraints={"y": (1.5, 4)}
    )
    study = rego.Study(problem, seed=0, strategy=Adaptive(surrogate=surrogate))
    result = study.run(lambda x: {"y": math.exp(x["x"])}, 9)
    assert set(shapes) == {1} and result.feasible
    assert math.log(4) - 0.102 < result.design["x"] <= math.log(4) - 0.1
    assert result.worst_case["y"].value == pytest.approx(4 * math.exp(-0.2), rel=3e-3)


def test_a_fit_of_each_side_that_an_older_journal_holds_is_not_started_from():
    problem = rego.Problem(**SQUARE, constraints={"g": (-1, 3)})
    study = rego.Study(problem, seed=0)
    for i in range(12):
        study.add({"x": i / 11, "e": i * 0.618 % 1}, {"f": i, "g": i % 2})
    data = engine_of(study).advisor.observations(engine_of(study).ledger.contents)
    old = {"fit": {"sides": {"2": [[0.0, 1]]}}}
    assert Fitted.fit(replace(data, state=old), Adaptive().surrogate).model.num_outputs == 3
