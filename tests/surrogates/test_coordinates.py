"""Each output finds its own coordinates."""

import pytest
import torch

from rego_torch.surrogates import KrigingFit
from tests.support import assert_near, differences, gradient, tensor, uniform
from tests.surrogates.data import given

FIT = KrigingFit(matern=True, trend=True, warp=True, prior=True, noise=True, logs=True)
LOW, HIGH = tensor([1.0, 0.1, 5.0]), tensor([20.0, 2.0, 8.0])


def outputs(points):
    a, b, c = (LOW + (HIGH - LOW) * points).unbind(-1)
    power = c / (a**2 * b)
    return torch.stack([power, a + 3 * b - c, -a * b**0.5, power / 4 - 1], dim=-1)


def errors_of(fit, n, **options):
    """The largest error of each output at new points, as a share of its size there."""
    inputs, fresh = uniform(n, 3), uniform(40, 3, seed=1, low=0.05, high=0.95)
    values = outputs(inputs)
    origins = {"input_origins": -LOW / (HIGH - LOW), "value_origins": torch.zeros(4).double()}
    model = fit(inputs, values, **origins, **options)
    means = model.warp.inverse(model.predictor().mean(fresh[None]).T)
    return ((means - outputs(fresh)).abs() / (1 + outputs(fresh).abs())).amax(0), model


def test_products_of_powers_and_a_sum_are_all_exact_from_few_points():
    errors, _ = errors_of(FIT, 7)
    assert errors[:3].max() < 1e-4
    plain, _ = errors_of(KrigingFit(matern=True, trend=True, warp=True, prior=True), 7)
    assert plain[[0, 2]].min() > 0.05


def test_a_product_of_powers_less_a_constant_is_found_too():
    assert errors_of(FIT, 12)[0][3] < 1e-2


def test_a_warm_fit_keeps_the_coordinates_though_the_range_has_grown():
    errors, _ = errors_of(FIT, 21, warm=errors_of(FIT, 20)[1])
    assert errors.max() < 1e-2


def test_an_input_that_was_simulated_below_zero_keeps_its_own_scale():
    inputs = torch.cat([uniform(8, 3), tensor([[-0.2, 0.5, 0.5]])])
    model = FIT(inputs, outputs(inputs), input_origins=-LOW / (HIGH - LOW))
    assert not model.predictor().hyperparameters.stretch[:, 0].any()
    assert model.predictor().mean(inputs[None]).isfinite().all()


@pytest.mark.parametrize("matern", [[False, False], [True, False]])
def test_the_cached_predictor_agrees_with_the_posterior_in_stretched_coordinates(matern):
    model, points = given(matern, trend=1.0, stretch=3.0), uniform(6, 3, seed=4)
    predictor, posterior = model.predictor(), model.posterior(points)
    mean, std = predictor.moments(points[None])
    assert_near(mean.T, posterior.mean, 1e-7)
    assert_near(std.T, posterior.variance.sqrt(), 1e-6)
    assert (mean - given(matern, trend=1.0).predictor().mean(points[None])).abs().max() > 0.05
    own = points.expand(2, -1, -1)
    for moment in (lambda x: predictor.moments(x)[0], lambda x: predictor.moments(x)[1]):
        assert_near(gradient(moment, own), differences(moment, own), 1e-5, 1e-5)
    from_left = torch.tensor([True, False, True])
    pairs = torch.where(from_left, points[:4, None], points[None])
    assert_near(predictor.grid(points[:4], points, from_left), predictor.mean(pairs[None]), 1e-7)
    paths = torch.stack([model.sample_path(seed)(points[None]) for seed in range(150)])
    assert ((paths.std(0) / std).log().abs() < 0.4).all()
