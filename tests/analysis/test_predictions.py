import math
from dataclasses import replace

import numpy as np
import pytest
import torch
from botorch.models import SingleTaskGP
from numpy.testing import assert_allclose

import rego_torch as rego
from rego_torch._analysis.trust import trust
from rego_torch.strategies import Rego
from tests import solved


@pytest.fixture(scope="module")
def plane():
    return rego.Predictions(solved.plane())


def test_predictions_broadcast_in_the_users_units_and_signs(plane):
    inputs = {"a": np.linspace(0, 1, 4), "b": np.array([[0.2], [1.1]]), "t": 0.4}
    found = plane.predict(inputs)
    for name, truth in solved.plane_outputs(inputs).items():
        assert found[name].value.shape == truth.shape
        assert_allclose(found[name].value, truth, rtol=1e-4)
    worst = plane.result.worst_case["band"]
    assert plane.predict(worst.inputs)["band"] == pytest.approx((worst.value, worst.std), rel=1e-2)


def test_worst_cases_take_the_nearer_side_of_a_band(plane):
    a, b = np.linspace(0, 1, 40), np.linspace(0, 2, 40)[:, None]  # more than one chunk
    objective, margins = plane.worst_case({"a": a, "b": b})
    assert_allclose(objective, solved.plane_gain(a, b), atol=1e-3)
    assert_allclose(margins["band"], solved.plane_margin(a, b), atol=0.05)
    assert plane.worst_case({"a": 0.5, "b": 1}).objective.shape == ()


def test_drivers_split_a_linear_worst_case(plane):
    along = 0.05 / math.sqrt(5)
    expected = {"a": -along, "b": -4 * along, "t": -0.5}
    assert plane.drivers()["gain"] == pytest.approx(expected, abs=1e-3)


def test_the_outline_of_a_ball_is_a_circle(plane):
    offsets = plane.outline("a", "b") - [plane.result.design[name] for name in "ab"]
    assert_allclose(np.hypot(*offsets.T), 0.05)
    assert_allclose(np.ptp(offsets, axis=0), 0.1, rtol=1e-3)


def test_leave_one_out_undoes_the_warp():
    problem = rego.Problem({"x": (0, 1)}, maximize="f")
    study = solved.filled(problem, lambda x: {"f": math.exp(6 * x["x"])}, 12)
    check = rego.Predictions(study).leave_one_out()["f"]
    truth = [trial.outputs["f"] for trial in study.trials]
    assert_allclose(check.simulated, truth, rtol=1e-8)
    assert_allclose(check.predicted, truth, rtol=0.05)
    assert check.trusted


def test_leave_one_out_does_not_see_the_point_left_out():
    checks = rego.Predictions(solved.hopeless()).leave_one_out()
    assert [check.trusted for check in checks.values()] == [True, True, False]


@pytest.mark.parametrize(
    ("count", "error", "std", "trusted", "words"),
    [
        (30, 1e-3, 1e-9, True, "0.1%"),
        (30, 0.1, 0.1, True, "covers its errors"),
        (30, 0.1, 0.01, False, "misses 30 of 30"),
        (30, 0.8, 1.0, False, "not learnt"),
        (4, 0.0, 1.0, False, "too few"),
    ],
)
@pytest.mark.parametrize("unit", [1e-200, 1e200])
def test_verdicts(count, error, std, trusted, words, unit):
    values = np.resize([-unit, unit], count)
    verdict = trust(values, values + error * unit, np.full(count, std * unit), dim=2)
    assert verdict[0] is trusted and words in verdict[1]


@pytest.mark.parametrize(
    ("inputs", "words"),
    [
        ({"a": 0, "b": 0}, "lacks 't'"),
        ({"a": 0, "b": 0, "T": 0}, "Did you mean 't'"),
        ({"a": 0, "b": 0, "t": 0, "fixed": 4}, "fixes it at 3"),
        ({"a": "wide", "b": 0, "t": 0}, "finite numbers"),
        ({"a": [0, 1], "b": [0, 1, 2], "t": 0}, "broadcast"),
    ],
)
def test_bad_inputs_are_named(plane, inputs, words):
    with pytest.raises(ValueError, match=words):
        plane.predict(inputs)


def test_global_random_state_is_left_alone(plane):
    before = torch.get_rng_state()
    plane.worst_case({"a": 0.5, "b": 1})
    assert torch.equal(torch.get_rng_state(), before)


def test_missing_models_are_explained():
    class Secretive(Rego):
        def recommend(self, data, confidence):
            return replace(super().recommend(data, confidence), fitted=None)

    def line(strategy):
        problem = rego.Problem({"x": (0, 1)}, minimize="f")
        return rego.Predictions(solved.filled(problem, lambda x: {"f": x["x"]}, 8, strategy))

    with pytest.raises(ValueError, match="too few simulations"):
        rego.Predictions(solved.unstarted()).predict({"x": 0.5})
    with pytest.raises(ValueError, match="no models"):
        line(Secretive()).drivers()
    foreign = line(Rego(surrogate=SingleTaskGP))
    assert foreign.worst_case({"x": [0.3, 0.6]}).objective == pytest.approx([0.3, 0.6], abs=0.03)
    with pytest.raises(ValueError, match="SingleTaskGP has no leave-one-out"):
        foreign.leave_one_out()
