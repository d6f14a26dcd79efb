from functools import cache

import pytest
import torch
from botorch.models import ModelListGP, SingleTaskGP

from rego_torch.surrogates import Kriging, KrigingFit
from rego_torch.surrogates._protocols import predictor_of
from tests.support import assert_near, gradient, uniform
from tests.surrogates.data import given, sample

OPTIONS = ("matern", "trend", "warp", "prior")
KRIGING = {
    "gaussian": lambda: given([False] * 3),
    "matern": lambda: given([True] * 3),
    "mixed": lambda: given([True, False, True]),
    "mixed with trends": lambda: given([False, True, False], trend=1.0),
    "one output": lambda: given([False]),
    "one rough output with a trend": lambda: given([True], trend=1.0),
    "fit": lambda: KrigingFit()(*sample()),
    **{f"fit {o}": lambda o=o: KrigingFit(**{o: True})(*sample()) for o in OPTIONS},
    "fit all": lambda: KrigingFit(**dict.fromkeys(OPTIONS, True))(*sample()),
    "fit all to one output": lambda: KrigingFit(**dict.fromkeys(OPTIONS, True))(*sample(k=1)),
}
OTHERS = {
    "SingleTaskGP": lambda: SingleTaskGP(*sample()),
    "SingleTaskGP of one output": lambda: SingleTaskGP(*sample(k=1)),
    "ModelListGP": lambda: ModelListGP(
        SingleTaskGP(*sample(k=1)), SingleTaskGP(*sample(12, k=1, seed=1))
    ),
    "ModelListGP of Kriging": lambda: ModelListGP(given([False]), given([True], n=12)),
}
any_model = pytest.mark.parametrize("name", [*KRIGING, *OTHERS])


@cache
def made(name):
    model = (KRIGING | OTHERS)[name]()
    return model, predictor_of(model)


def marginal(model, points, output):
    joint = model.posterior(points).distribution
    return joint[:, output] if model.num_outputs > 1 else joint


def posterior_moments(model, points):
    """Each output's mean and variance at its own `k x m x d` points.

    GPyTorch floors `variance` at 1e-10, so this reads the covariance.
    """
    marginals = [marginal(model, own, i) for i, own in enumerate(points)]
    return (
        torch.stack([each.mean for each in marginals]),
        torch.stack([each.covariance_matrix.diagonal() for each in marginals]),
    )


@any_model
def test_moments_match_the_posterior_with_each_output_at_its_own_points(name):
    model, predictor = made(name)
    points = uniform(model.num_outputs, 2, 4, 3, seed=2, low=-0.1, high=1.1)
    mean, variance = posterior_moments(model, points.flatten(1, 2))
    found_mean, found_std = predictor.moments(points)
    assert_near(predictor.mean(points), mean.view(-1, 2, 4), 1e-6)
    assert_near(found_mean, mean.view(-1, 2, 4), 1e-6)
    assert_near(found_std, variance.sqrt().view(-1, 2, 4), 1e-6, 1e-4)


@any_model
def test_gradients_match_the_posterior(name):
    model, predictor = made(name)
    points = uniform(model.num_outputs, 4, 3, seed=3)
    expected = gradient(lambda p: posterior_moments(model, p)[0], points)
    assert_near(gradient(predictor.mean, points), expected, 1e-5)
    expected = gradient(lambda p: posterior_moments(model, p)[1].sqrt(), points)
    assert_near(gradient(lambda p: predictor.moments(p)[1], points), expected, 1e-5, 1e-3)


@any_model
@pytest.mark.parametrize("from_left", [[True, False, True], [True] * 3, [False] * 3])
def test_the_grid_matches_the_posterior(name, from_left):
    model, predictor = made(name)
    left, right, from_left = uniform(4, 3, seed=4), uniform(5, 3, seed=5), torch.tensor(from_left)
    points = torch.stack([torch.where(from_left, a, b) for a in left for b in right])
    expected = model.posterior(points).mean.T.reshape(-1, 4, 5)
    assert_near(predictor.grid(left, right, from_left), expected, 1e-6)


@any_model
def test_the_covariance_matches_the_posterior(name):
    model, predictor = made(name)
    points = uniform(model.num_outputs, 5, 3, seed=6)
    for i, found in enumerate(predictor.covariance(points)):
        assert_near(found, marginal(model, points[i], i).covariance_matrix, 1e-7, 1e-4)


@pytest.mark.parametrize("name", KRIGING)
def test_leave_one_out_matches_a_model_without_that_point(name):
    model, predictor = made(name)
    inputs, values = sample(k=model.num_outputs)
    values = model.warp(values) if model.warp else values
    errors, stds = predictor.leave_one_out()
    for i in (0, 17):
        rest = torch.arange(len(inputs)) != i
        posterior = Kriging(
            inputs[rest],
            values[rest],
            predictor.hyperparameters,
            mean_and_variance=(predictor.constant, predictor.variance),
        ).posterior(inputs[i : i + 1], observation_noise=True)
        assert_near(errors[:, i], values[i] - posterior.mean[0], 1e-6)
        variance = posterior.distribution.covariance_matrix.diagonal()
        assert_near(stds[:, i], variance.sqrt(), 1e-6, 1e-4)


@pytest.mark.parametrize("name", ["mixed with trends", "SingleTaskGP"])
def test_chunks_and_shared_points_change_nothing(name, monkeypatch):
    model, predictor = made(name)
    points, from_left = uniform(7, 3, seed=7), torch.tensor([True, False, False])
    grid = predictor.grid(points, points[:2], from_left)
    monkeypatch.setattr(predictor, "_chunk", 3)
    mean, std = predictor.moments(points[None])
    assert_near(mean, model.posterior(points).mean.T, 1e-9)
    assert_near(std**2, model.posterior(points).variance.T, 1e-9)
    assert_near(predictor.grid(points, points[:2], from_left), grid, 1e-12)


def test_the_cached_predictor_never_calls_the_posterior(monkeypatch):
    monkeypatch.setattr(Kriging, "posterior", lambda *_, **__: pytest.fail("posterior was called"))
    predictor_of(given([False])).moments(uniform(1, 2, 3))


@pytest.mark.parametrize("name", ["gaussian", "matern", "fit all"])
def test_gradients_are_finite_at_the_data_and_far_from_them(name):
    points = torch.cat([sample()[0], 1e3 * uniform(2, 3)])[None]
    predictor = made(name)[1]
    assert gradient(lambda p: predictor.moments(p)[0], points).isfinite().all()
    assert gradient(lambda p: predictor.moments(p)[1].log(), points).isfinite().all()
