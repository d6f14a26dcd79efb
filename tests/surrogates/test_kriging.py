import copy
import pickle

import pytest
import torch
from botorch.acquisition import LogExpectedImprovement, qKnowledgeGradient, qLogExpectedImprovement
from botorch.models.model import Model
from botorch.sampling import SobolQMCNormalSampler
from gpytorch import kernels
from gpytorch.models import ExactGP

from rego_torch.surrogates import KrigingFit
from rego_torch.surrogates._protocols import predictor_of
from tests.support import assert_near, differences, gradient, uniform
from tests.surrogates.data import given, sample, truth

EVERYTHING = KrigingFit(matern=True, trend=True, warp=True, prior=True)
fits = pytest.mark.parametrize("fit", [KrigingFit(), EVERYTHING], ids=["published", "everything"])


def modelled(model, values):
    return model.warp(values) if model.warp else values


def predicted(model, points):
    mean = model.predictor().mean(points).T
    return model.warp.inverse(mean) if model.warp else mean


@pytest.mark.parametrize("k", [1, 3])
def test_it_is_a_botorch_model_and_a_gpytorch_process(k):
    model = KrigingFit()(*sample(k=k))
    assert isinstance(model, Model)
    assert isinstance(model, ExactGP)
    assert (model.num_outputs, model.batch_shape) == (k, ())
    assert model.posterior(uniform(4, 2, 3)).rsample(torch.Size([5])).shape == (5, 4, 2, k)


def test_botorch_acquisitions_accept_it():
    model, points = given([False]), uniform(6, 1, 3, seed=1)
    sampler = SobolQMCNormalSampler(torch.Size([2048]), seed=0)
    sampled = qLogExpectedImprovement(model, 0.0, sampler)(points)
    assert_near(sampled.exp(), LogExpectedImprovement(model, 0.0)(points).exp(), 2e-3)


@fits
def test_it_interpolates(fit):
    inputs, values = sample(30)
    model = fit(inputs, values)
    posterior = model.posterior(inputs)
    assert_near(posterior.mean, modelled(model, values), 1e-5)
    assert posterior.variance.sqrt().max() < 1e-3


@fits
def test_it_predicts_a_smooth_function_within_its_own_error_bars(fit):
    inputs, points = uniform(60, 3), uniform(200, 3, seed=1)
    model = fit(inputs, truth(inputs)[:, :1])
    mean, std = predictor_of(model).moments(points[None])
    error = (mean[0] - modelled(model, truth(points)[:, :1])[:, 0]).abs()
    assert error.max() < 0.01
    assert (error < 4 * std[0]).double().mean() > 0.95


def test_an_input_that_does_not_matter_gets_a_long_length_scale():
    inputs = uniform(25, 2)
    scales = KrigingFit()(inputs, torch.sin(8 * inputs[:, :1])).predictor().hyperparameters
    assert scales.lengthscales[0, 1] > 50 * scales.lengthscales[0, 0]


def test_each_output_chooses_its_own_kernel():
    model = KrigingFit(matern=True)(*sample(60, k=2))
    assert model.predictor().hyperparameters.matern.tolist() == [False, True]


def test_outputs_are_fitted_independently():
    inputs, values = sample()
    points = uniform(1, 10, 3, seed=1)
    together = KrigingFit()(inputs, values).predictor().mean(points)
    assert_near(KrigingFit()(inputs, values[:, 1:2]).predictor().mean(points), together[1:2], 1e-5)


@fits
def test_a_warm_fit_predicts_as_a_cold_one_does(fit):
    inputs, values = sample(41, k=1)
    warm = fit(inputs, values, warm=fit(inputs[:40], values[:40]))
    cold, points = fit(inputs, values), uniform(1, 20, 3, seed=1)
    assert_near(predicted(warm, points), predicted(cold, points), 1e-3)


@fits
@pytest.mark.parametrize("gap", [0.0, 1e-13, 1e-8])
def test_repeated_points_are_survived(fit, gap):
    inputs, values = sample(15)
    inputs = torch.cat([inputs, *(inputs[:1] + i * gap for i in range(20))])
    values = torch.cat([values, values[:1].expand(20, -1)])
    model = fit(inputs, values)
    assert_near(model.predictor().mean(inputs[None]).T, modelled(model, values), 1e-4)
    assert_near(model.posterior(inputs).mean, modelled(model, values), 1e-4)


@fits
@pytest.mark.parametrize("constant", [0.0, 2.5])
def test_a_constant_output_is_modelled_as_constant(fit, constant):
    inputs, values = sample(k=2)
    values[:, 1] = constant
    mean, std = fit(inputs, values).predictor().moments(uniform(1, 10, 3, seed=1))
    assert_near(mean[1], [constant] * 10, 1e-8)
    assert 0 < std[1].min() <= std[1].max() < 1e-8


@pytest.mark.parametrize("matern", [[False], [False, True, False]])
def test_conditioning_follows_the_gaussian_update(matern):
    model, k = given(matern, trend=1.0), len(matern)
    points, values = uniform(6, 3, seed=2), uniform(2, k, seed=3)
    before = model.posterior(points).mean
    conditioned = model.condition_on_observations(points[:2], values)
    after = conditioned.posterior(points)
    for i, joint in enumerate(model.predictor().covariance(points.expand(k, -1, -1))):
        gain = joint[:, :2] @ joint[:2, :2].inverse()
        assert_near(after.mean[:, i], before[:, i] + gain @ (values - before[:2])[:, i], 1e-7)
        assert_near(after.variance[:, i], (joint - gain @ joint[:2]).diagonal(), 1e-8)
    assert_near(predictor_of(conditioned).mean(points[None]).T, after.mean, 1e-8)
    assert_near(model.posterior(points).mean, before, 0.0)


def test_noisy_conditioning_is_refused():
    model = given([False])
    with pytest.raises(ValueError, match="no noise"):
        model.condition_on_observations(uniform(1, 3), uniform(1, 1), noise=uniform(1, 1))


@pytest.mark.parametrize("kept", [[1], [2, 0]])
def test_a_subset_of_the_outputs_predicts_as_the_whole_does(kept):
    model, points = EVERYTHING(*sample()), uniform(5, 3, seed=1)
    subset, whole = model.subset_output(kept), model.posterior(points)
    assert_near(subset.posterior(points).mean, whole.mean[:, kept], 1e-6)
    assert_near(predictor_of(subset).mean(points[None]).T, whole.mean[:, kept], 1e-6)
    values = sample()[1]
    assert_near(subset.warp(values[:, kept]), model.warp(values)[:, kept], 1e-12)


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda m: pickle.loads(pickle.dumps(m))])
def test_a_copy_predicts_the_same(duplicate):
    model, points = EVERYTHING(*sample(12)), uniform(5, 3, seed=1)
    expected = model.posterior(points).mean
    assert_near(duplicate(model).posterior(points).mean, expected, 1e-9)


def test_the_kernel_is_the_sum_of_gpytorchs_own():
    model, a, b = given([False, True, True], trend=1.0), uniform(4, 3), uniform(5, 3, seed=1)
    p, variance = model.predictor().hyperparameters, model.predictor().variance
    trend = (2 * a - 1) @ (2 * b - 1).T / 3
    for i, found in enumerate(model.covar_module(a, b).to_dense()):
        stock = (kernels.MaternKernel if i else kernels.RBFKernel)(ard_num_dims=3).double()
        stock.lengthscale = p.lengthscales[i]
        expected = stock(a, b).to_dense() + p.linear[i] * trend + p.quadratic[i] * trend**2
        assert_near(found, variance[i] * expected.detach(), 1e-9)
    whole = model.covar_module(a).to_dense()
    assert_near(model.covar_module(a, diag=True), whole.diagonal(dim1=-2, dim2=-1), 1e-12)


@pytest.mark.parametrize("k", [1, 3])
def test_a_loaded_state_gives_the_model_that_it_came_from(k):
    inputs, values = sample(k=3)
    values, points = values[:, -k:], uniform(5, 3, seed=1)
    source, target = EVERYTHING(inputs, values), KrigingFit(warp=True)(inputs, values)
    target.posterior(points), target.predictor()
    target.load_state_dict(source.state_dict())
    assert_near(target.warp(values), source.warp(values), 0.0)
    assert_near(target.posterior(points).mean, source.posterior(points).mean, 1e-6)
    assert_near(predicted(target, points[None]), predicted(source, points[None]), 1e-6)


@pytest.mark.parametrize("matern", [[False], [False, True]])
def test_each_fantasy_is_the_model_conditioned_on_its_draw(matern):
    model, k = given(matern, trend=1.0), len(matern)
    new, points = uniform(2, 1, 3, seed=1), uniform(4, 3, seed=2)
    fantasy = model.fantasize(new, SobolQMCNormalSampler(torch.Size([3]), seed=0))
    assert (fantasy.batch_shape, fantasy.num_outputs) == ((3, 2), k)
    draw = fantasy.train_targets[2, 1, ..., -1].reshape(1, k)
    alone = model.condition_on_observations(new[1], draw)
    assert_near(fantasy.posterior(points).mean[2, 1], predicted(alone, points[None]), 1e-7)
    with pytest.raises(ValueError, match="is a batch"):
        fantasy.predictor()


def test_the_knowledge_gradient_has_the_right_gradient():
    function = qKnowledgeGradient(given([False]), num_fantasies=4)
    points = uniform(2, 5, 3, seed=1)
    expected = differences(lambda flat: function(flat.view(2, 5, 3)), points.flatten(1))
    assert_near(gradient(function, points).flatten(1), expected, 1e-5)


def test_an_input_that_does_not_matter_leaves_the_trend_too():
    inputs, points = uniform(9, 6), uniform(50, 6, seed=1)
    model = KrigingFit(trend=True, prior=True)(inputs, inputs[:, :1] * (1 + inputs[:, 1:2]))
    assert_near(model.posterior(points).mean, points[:, :1] * (1 + points[:, 1:2]), 0.01)


def test_a_state_from_before_trends_had_spans_predicts_as_it_did():
    old, points = given([False, True], trend=1.0), uniform(5, 3, seed=1)
    model = given([False, True], trend=1.0)
    model.covar_module.spans.data *= 3
    model.load_state_dict({k: v for k, v in old.state_dict().items() if "spans" not in k})
    assert_near(model.posterior(points).mean, old.posterior(points).mean, 1e-9)
