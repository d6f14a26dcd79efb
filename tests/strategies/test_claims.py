"""Each rule behind "feasible", on data in which it alone stands in the way."""

import math
from dataclasses import replace

import numpy as np
import pytest
import torch
from botorch.models import SingleTaskGP
from scipy import stats

import rego_torch as rego
from rego_torch._study.study import engine_of
from rego_torch.strategies import Adaptive, Fitted
from rego_torch.strategies._claims.calibration import Margin, calibrated, risk_at
from rego_torch.strategies._models.fitted import widths_of
from rego_torch.surrogates import KrigingFit

SQUARE = {"design": {"x": (0, 1)}, "environment": {"e": (0, 1)}, "minimize": "f"}


def study_of(points, g, limit=3, strategy=None, **options):
    problem = rego.Problem(**SQUARE, constraints={"g": (None, limit)}, **options)
    study = rego.Study(problem, seed=0, strategy=strategy)
    for x, e in points:
        study.add({"x": x, "e": e}, {"f": x, "g": g(x, e)})
    return study


def codes(result):
    return [warning.code for warning in result.warnings]


def peaked(x, e):
    return 1 + e - 0.1 * x + 8 * math.exp(-(((e - 0.2) / 0.08) ** 2))


HIGH = [(0, 1), (0.2, 0.8), (0.4, 0.95), (0.6, 0.85), (0.8, 1), (1, 0.9)]


@pytest.mark.parametrize(
    "options", [{}, {"noise": {"g": 1e-5}}, {"strategy": Adaptive(surrogate=SingleTaskGP)}]
)
def test_a_range_that_was_not_swept_is_no_evidence_for_any_model_or_confidence(options):
    result = study_of(HIGH, peaked, **options).result(confidence=0.5)
    assert not result.feasible and result.probability > 0.9 and "no evidence" in str(result)
    assert "range of e was never" in str(result) or "strategy" in options


def test_the_published_strategy_needs_evidence_once_a_confidence_is_stated():
    points = [(x, e) for x in (0, 0.5, 1) for e in (0, 0.02, 0.98, 1)]
    study = study_of(points, lambda x, e: e, strategy="rego")
    assert study.result().feasible and "unswept" in codes(study.result(confidence=0.9))


def data_of(study):
    return engine_of(study).advisor.observations(engine_of(study).ledger.contents)


def spread(count):
    return [(i * 0.618 % 1, i / (count - 1)) for i in range(count)]


def test_a_worst_case_far_from_every_simulation_is_no_evidence_however_sure_the_model():
    points = [(x, e) for x in (0, 0.5, 1) for e in (0, 0.4, 0.8)]
    result = study_of(points, lambda x, e: e, limit=1.05).result()
    assert result.probability > 0.99 and not result.feasible and "untested" in codes(result)
    assert study_of([*points, (0.05, 0.97)], lambda x, e: e, limit=1.05).result().feasible


@pytest.mark.parametrize("count", [5, 9, 14, 40])
def test_a_margin_leaves_just_its_risk_and_a_precise_model_needs_more_deviations(count):
    data, stds = data_of(study_of(spread(count), lambda x, e: e)), np.logspace(-6, 0, 13)
    for risk in 0.2, 0.01, 1e-5:
        assert risk_at(Margin.of(risk, data).room(stds), stds, data) == pytest.approx(risk)
    deviations = Margin.of(0.003, data).room(stds) / stds
    assert deviations[-1] > stats.norm.isf(0.003) and (np.diff(deviations) <= 1e-9).all()
    assert (deviations[0] > 1.2 * deviations[-1]) == (count == 40)


def test_no_limit_is_approached_more_closely_than_its_best_prediction_has_come():
    data = data_of(study_of(spread(8), lambda x, e: e - x))
    fitted = Fitted.fit(data, Adaptive().surrogate)
    errors = data.values.new_tensor([math.nan] * 5 + [0.3, -0.05, 0.2])[:, None]
    forecasts = torch.stack([data.values + errors, 0 * data.values + 0.1], dim=-1)
    limits = calibrated(fitted, replace(data, _forecasts=forecasts)).limits
    assert float(fitted.restore(limits.expand(2))[1]) == pytest.approx(3 - 0.05, abs=1e-3)


def test_the_sweep_must_be_near_the_design():
    far = [(0.9 + i / 100, i / 9) for i in range(10)]
    near = [(i / 50, 1 - i % 3 / 10) for i in range(10)]
    assert "unswept" in codes(study_of(far + near, lambda x, e: e - 0.1 * x).result())
    assert study_of([*far, *near, (0, 0.1), (0, 0.5)], lambda x, e: e - 0.1 * x).result().feasible


@pytest.mark.parametrize("highest", [240, 126])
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
    assert not study.result().feasible and "untested" in codes(study.result())


def test_past_errors_widen_the_posterior_of_their_own_output():
    study = study_of(spread(12), lambda x, e: math.sin(5 * e) - x)
    data = data_of(study)
    fitted = Fitted.fit(data, Adaptive().surrogate)

    def widths(errors):
        errors = data.values.new_tensor([[0.5, error] for error in errors])
        stds = 0.1 + 0 * errors
        forecasts = data.values.new_tensor(np.stack([data.values - errors * stds, stds], axis=-1))
        return widths_of(calibrated(fitted, replace(data, _forecasts=forecasts))).tolist()

    untested, sound, wrong = (widths([error] * 12)[1] for error in (math.nan, 0.5, 20))
    assert sound < untested < 8 < wrong < 20 and widths([20] * 12)[0] == sound
    assert widths([20] * 6 + [0.5] * 6)[1] < untested < widths([0.5] * 6 + [20] * 6)[1]


def test_a_run_keeps_its_predictions_through_its_journal_and_a_revision(tmp_path):
    problem = rego.Problem(**SQUARE, constraints={"g": (0.2, None)})
    with rego.Study(problem, seed=0, journal=tmp_path / "j") as study:
        study.run(lambda x: {"f": x["x"], "g": x["x"] + 0.1 * x["e"]}, 8)
        study.revise(replace(problem, constraints={"g": (0.3, 2)}))
    engine = engine_of(rego.Study.load(tmp_path / "j"))
    data = engine.advisor.observations(engine.ledger.contents)
    assert data._forecasts[:4].isnan().all()
    assert np.allclose(data._forecasts[-1, :, 0], data.values[-1], atol=0.01)


def test_the_probability_is_that_of_the_riskiest_place():
    points = [(x, e) for x in (0, 0.5, 1) for e in np.linspace(0, 1, 7)]
    study = study_of(points, lambda x, e: math.sin(5 * e), limit=1.004)
    result = study.result(confidence=0.5)
    grid = {"x": result.design["x"], "e": np.linspace(0, 1, 401)}
    value, std = rego.Predictions(study, confidence=0.5).predict(grid)["g"]
    assert 1 - result.probability == pytest.approx(stats.t.sf((1.004 - value) / std, 4).max(), 0.05)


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
    data = data_of(study)
    old = {"fit": {"sides": {"2": [[0.0, 1]]}}}
    assert Fitted.fit(replace(data, state=old), Adaptive().surrogate).model.num_outputs == 3
