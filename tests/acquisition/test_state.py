"""Acquisition functions follow their model, and allow for pending points."""

import pytest
import torch
from botorch.optim import optimize_acqf

import rego_torch as rego
from rego_torch import acquisition
from tests.support import assert_near, uniform
from tests.surrogates.data import given

SPACE = rego.Space(
    rego.Problem(
        {"a": (0, 1), "b": (0, 1)},
        environment={"e": (0, 1)},
        minimize="f",
        constraints={"g": (None, 2)},
    )
)
DESIGN = torch.tensor([0.2, -0.3], dtype=torch.float64)
KINDS = {
    "design": lambda model, **o: acquisition.LogWorstCaseConstrainedEI(model, SPACE, 0.0, **o),
    "uncertainty": lambda model, **o: acquisition.LogTotalDeterioration(model, SPACE, DESIGN, **o),
}
REGIONS = {"design": SPACE.design, "uncertainty": SPACE.uncertainty}


def loaded(model):
    state = model.state_dict()
    model.load_state_dict(state | {"mean_module.raw_constant": torch.tensor([3.0, -3.0])})
    return model


def retrained(model):
    model.set_train_data(targets=-model.train_targets)
    return model


def fantasy(model):
    model.posterior(uniform(1, 3))
    return model.get_fantasy_model(uniform(1, 3, seed=4).expand(2, 1, 3), uniform(2, 1))


@pytest.mark.parametrize("change", [loaded, retrained, fantasy, lambda m: m.to(torch.float32)])
def test_predictions_follow_every_change_of_the_model(change):
    model, places = given([True, True], n=12), uniform(6, 1, seed=1)
    before = acquisition.ModelOutputs(model, SPACE)(DESIGN, places[None])
    model = change(model)
    points = SPACE.inputs(DESIGN, places).to(model.train_targets)
    found = acquisition.ModelOutputs(model, SPACE)(DESIGN, places[None])
    atol = 1e-3 if points.dtype == torch.float32 else 1e-8
    assert_near(found.T, model.posterior(points).mean.double(), atol)
    assert not torch.equal(found, before)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("change", [loaded, retrained])
def test_a_function_that_exists_already_follows_too(kind, change):
    model, points = given([True, True], n=12), REGIONS[kind].sample(4, 0)[:, None]
    function = KINDS[kind](model)
    before = function(points)
    change(model)
    assert_near(function(points), KINDS[kind](model)(points), 0.0)
    assert (function(points) - before).abs().max() > 0.1


def test_a_function_moves_with_all_that_it_holds():
    function = KINDS["uncertainty"](given([True, True])).to("meta")
    held = function.limits, function.scenarios, function.design, function.space.uncertainty.bounds
    assert {tensor.device.type for tensor in (*held, function.model.train_targets)} == {"meta"}


@pytest.mark.parametrize("kind", KINDS)
def test_a_batch_from_float32_bounds_has_different_points(kind):
    torch.manual_seed(0)
    function, bounds = KINDS[kind](given([True, True], n=12)), REGIONS[kind].bounds.float()
    points, values = optimize_acqf(
        function, bounds, 2, 2, 16, options={"maxiter": 5}, sequential=True
    )
    assert points.dtype == values.dtype == torch.float32
    assert (points[0] - points[1]).norm() > 0.02
    pending = KINDS[kind](function.model, X_pending=points[:1])
    assert pending(points[:1]) < function(points[:1]) - 3


def test_pending_points_of_another_kind_are_refused():
    with pytest.raises(ValueError, match=r"shape \(1, 3\). Give m x 2"):
        KINDS["design"](given([True, True]), X_pending=uniform(1, 3))
