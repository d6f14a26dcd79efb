import math

import pytest
import torch
from gpytorch import kernels
from gpytorch.distributions import MultivariateNormal
from gpytorch.mlls import ExactMarginalLogLikelihood
from scipy.optimize import minimize

from rego_torch.surrogates import KrigingFit
from rego_torch.surrogates._likelihood import (
    LINEAR,
    NOISE,
    NUGGET,
    QUADRATIC,
    WARP,
    Likelihood,
    Models,
)
from tests.support import assert_near, differences, gradient, tensor, uniform
from tests.surrogates.data import both_kernels, given, sample

INPUTS, VALUES = sample(20, k=2)
UNIT = ((VALUES - VALUES.amin(0)) / (VALUES.amax(0) - VALUES.amin(0))).T
N = len(INPUTS)


def parameters(warp):
    """For two outputs, with a Gaussian and a Matern model of each."""
    theta = uniform(2, 2, 7, seed=1, low=-1.5, high=0.0)
    theta[..., NOISE] -= 6
    theta[..., WARP] = warp
    return theta


def reference(theta, values, matern, restricted=False):
    """Minus the log density by GPyTorch, at the likeliest mean and variance."""
    kernel = (kernels.MaternKernel() if matern else kernels.RBFKernel()).double()
    kernel.lengthscale = torch.ones(1, dtype=torch.float64)
    features = (INPUTS - 0.5) / theta[:LINEAR].exp()
    trend, (linear, quadratic, noise) = features @ features.T, theta[LINEAR:WARP].exp()
    matrix = kernel(INPUTS / theta[:LINEAR].exp()).to_dense() + linear * trend
    size = (-2 * theta[:LINEAR]).exp().sum() / 12
    nugget = noise + NUGGET * (1 + linear * size + quadratic * size**2)
    matrix = matrix + quadratic * trend**2 + nugget * torch.eye(N)
    if restricted:  # differences do not depend on the mean
        contrasts = torch.eye(N, dtype=torch.float64).diff(dim=0)
        values, matrix = contrasts @ values, contrasts @ matrix @ contrasts.T
        return (N - 1) / 2 * (
            values @ matrix.inverse() @ values / (N - 1)
        ).log() + matrix.logdet() / 2
    inverse = matrix.inverse()
    mean = (inverse @ values).sum() / inverse.sum()
    variance = (values - mean) @ inverse @ (values - mean) / N
    density = MultivariateNormal(mean.expand(N), variance * matrix).log_prob(values)
    return -density - N / 2 * (1 + math.log(2 * math.pi))


@pytest.mark.parametrize("output", [0, 1])
@pytest.mark.parametrize("matern", [0, 1])
def test_cost_and_gradient_match_gpytorch_and_autograd(output, matern):
    theta = parameters(warp=0.0)
    cost, slope, _ = (part[output, matern] for part in both_kernels(INPUTS, UNIT)(theta))
    own = theta[output, matern]
    assert_near(cost, reference(own, UNIT[output], matern), 1e-6)
    expected = gradient(lambda t: reference(t, UNIT[output], matern), own)
    assert_near(slope[:WARP], expected[:WARP], 1e-6)


@pytest.mark.parametrize("warp", [-4.0, 0.0, 0.3, 6.0])
def test_the_gradient_matches_finite_differences(warp):
    likelihood, theta = both_kernels(INPUTS, UNIT), parameters(warp)
    assert_near(likelihood(theta)[1], differences(lambda t: likelihood(t)[0], theta), 1e-4)


@pytest.mark.parametrize("noise", [None, 1e-3])
def test_the_restricted_likelihood_is_the_density_of_differences(noise):
    least = noise and tensor([noise] * 2)
    likelihood, theta = both_kernels(INPUTS, UNIT, least, restricted=True), parameters(1.0)
    assert_near(likelihood(theta)[1], differences(lambda t: likelihood(t)[0], theta), 1e-4)
    if noise is None:
        theta = parameters(0.0)
        expected = reference(theta[0, 0], UNIT[0], False, restricted=True)
        assert_near(likelihood(theta)[0][0, 0], expected, 1e-6)


def test_the_information_is_symmetric_and_not_negative():
    information = both_kernels(INPUTS, UNIT)(parameters(1.0))[2]
    assert_near(information, information.mT, 1e-9)
    assert torch.linalg.eigvalsh(information).min() > -1e-9


def test_the_warp_is_charged_its_jacobian():
    theta, strength = parameters(2.0), 2.0
    warped = torch.log1p(math.expm1(strength) * UNIT[0]) / strength
    # The slope at each extreme value is taken half way to its neighbour.
    places = UNIT[0].sort().values
    places[0], places[-1] = places[:2].mean(), places[-2:].mean()
    slopes = gradient(lambda t: torch.log1p(math.expm1(strength) * t) / strength, places)
    expected = reference(theta[0, 0], warped, False) - slopes.log().sum()
    assert_near(both_kernels(INPUTS, UNIT)(theta)[0][0, 0], expected, 1e-6)


def test_the_model_has_the_likeliest_mean_and_variance_by_gpytorch():
    model = given([False, True], trend=1.0).train().requires_grad_()
    marginal = ExactMarginalLogLikelihood(model.likelihood, model)
    marginal(model(*model.train_inputs), model.train_targets).sum().backward()
    assert_near(model.mean_module.raw_constant.grad, [0.0, 0.0], 1e-7)
    assert_near(model.covar_module.variance.grad, [0.0, 0.0], 1e-7)


@pytest.mark.parametrize("output", [0, 1])
def test_the_fit_is_as_likely_as_scipy_can_make_it(output):
    def cost(log_scales):
        theta = torch.zeros(7, dtype=torch.float64)
        theta[:LINEAR], theta[[LINEAR, QUADRATIC, NOISE]] = torch.as_tensor(log_scales), -80.0
        return reference(theta, UNIT[output], False).item()

    fitted = KrigingFit()(INPUTS, VALUES).predictor().hyperparameters.lengthscales[output]
    best = min(minimize(cost, [s] * 3, bounds=[(-4, 2)] * 3).fun for s in (-1.5, -0.5))
    assert cost(fitted.log()) < best + 0.01


def test_each_model_takes_its_own_coordinates():
    theta, other = parameters(1.0)[0], INPUTS.sqrt()
    models = Models(UNIT[[0, 0]], tensor([[1.0, 0.0], [0.0, 1.0]]), tensor([0.0, 1.0]))
    together = Likelihood(torch.stack([INPUTS, other]), models)(theta)
    for i, inputs in enumerate([INPUTS, other]):
        for mixed, alone in zip(together, both_kernels(inputs, UNIT[:1])(theta[None]), strict=True):
            assert_near(mixed[i], alone[0, i], 1e-7, 1e-7)


def test_a_floor_on_the_noise_costs_only_where_it_binds_and_has_the_right_gradient():
    theta, likelihood = parameters(1.5), both_kernels(INPUTS, UNIT, tensor([1e-2, 1e-12]), False)
    floored, free = likelihood(theta)[0], both_kernels(INPUTS, UNIT)(theta)[0]
    assert (floored[0] > free[0] + 1).all()
    assert_near(floored[1], free[1], 1e-9)
    assert_near(likelihood(theta)[1], differences(lambda t: likelihood(t)[0], theta), 1e-4)
