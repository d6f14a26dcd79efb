"""An output that jumps is two branches and a boundary, and no other output is."""

import pytest
import torch
from botorch.acquisition import PosteriorMean

from rego_torch.strategies import Adaptive
from rego_torch.surrogates import Kriging
from rego_torch.surrogates._boundary import Boundary
from rego_torch.surrogates._protocols import believing
from tests.support import assert_near, differences, gradient, uniform

FIT = Adaptive().surrogate
X, FRESH = uniform(45, 2), uniform(300, 2, seed=1)


def side(points):
    return points[..., 0] + 0.5 * points[..., 1] ** 2 - 0.7


def outputs(points):
    smooth = (2 * points[..., 0]).sin() + points[..., 1]
    return torch.stack([smooth, smooth + (side(points) > 0) * (2 - points[..., 1])], dim=-1)


@pytest.fixture(scope="module")
def model():
    return FIT(X, outputs(X))


def test_away_from_the_boundary_it_is_accurate_and_beside_it_unsure(model):
    mean, std = model.predictor().moments(FRESH[None])
    errors, clear = (model.warp.inverse(mean.T) - outputs(FRESH)).abs(), side(FRESH).abs() > 0.2
    assert errors[clear].max() < 0.02
    assert (errors[:, 1] < 3 * std[1] + 1e-3).double().mean() > 0.95
    assert std[1, side(FRESH).abs() < 0.01].median() > 0.2


@pytest.mark.parametrize("kind", ["smooth", "kink", "noise", "one slip"])
def test_other_outputs_have_no_jump(kind):
    noise = torch.randn(45, generator=torch.Generator().manual_seed(0), dtype=torch.float64)
    slip = 3.0 * (torch.arange(45) == 7)
    extra = {"smooth": 0, "kink": 4 * side(X).relu(), "noise": 0.2 * noise, "one slip": slip}
    assert isinstance(FIT(X, (outputs(X)[:, 0] + extra[kind])[:, None]), Kriging)


def test_it_is_a_botorch_model_with_true_gradients(model):
    points = FRESH[:5]
    mean, std = model.predictor().moments(points[None])
    posterior = model.posterior(points[:, None])
    assert_near(posterior.mean[:, 0], mean.T, 1e-9)
    assert_near(posterior.variance[:, 0].sqrt(), std.T, 1e-4)
    alone = FIT(X, outputs(X)[:, 1:])
    assert not isinstance(alone, Kriging)
    value = PosteriorMean(alone)
    expected = differences(lambda x: value(x[:, None]), points)
    assert_near(gradient(lambda x: value(x[:, None]), points), expected, 1e-3, 1e-3)


def test_pending_points_and_sample_paths_keep_the_jump(model):
    clear = FRESH[side(FRESH).abs() > 0.2][None]
    mean = model.predictor().mean(clear)
    assert_near(believing(model, FRESH[:2]).predictor().mean(clear), mean, 1e-3)
    assert_near(model.sample_path(0)(clear), mean, 0.3)


def test_a_later_fit_knows_the_rows_though_their_order_has_changed(model):
    inputs = torch.cat([FRESH[:2], X.flip(0)])
    later = FIT(inputs, outputs(inputs), warm=model)
    assert_near(later.warp.inverse(later.smoothed(inputs)), outputs(inputs), 1e-3)
    assert [mark for _, mark in later.fit_state["sides"]["1"]] == (side(inputs) > 0).tolist()


def test_a_boundary_is_refused_for_marks_that_no_smooth_surface_parts():
    flat = torch.zeros(2, dtype=torch.float64)
    assert Boundary(X, side(X) > 0, flat).separates
    assert not Boundary(X, torch.arange(45) % 2 == 0, flat).separates
