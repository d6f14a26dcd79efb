"""Outputs of different characters, and models of them."""

import torch

from rego_torch.surrogates import Kriging
from rego_torch.surrogates._kernel import Hyperparameters
from rego_torch.surrogates._likelihood import Likelihood, Models
from tests.support import tensor, uniform


def truth(inputs):
    """Smooth, kinked, and spanning decades."""
    a, b, c = inputs.unbind(-1)
    columns = [torch.sin(5 * a) + b * c, (a - 0.4).abs() + (b - 0.6).abs() - c, (6 * a * b).exp()]
    return torch.stack(columns, dim=-1)


def sample(n=25, k=3, seed=0):
    inputs = uniform(n, 3, seed=seed)
    values = truth(inputs)[:, :k]
    return inputs, (values - values.mean(0)) / values.std(0)


def given(matern, trend=0.0, n=25, stretch=0.0):
    """A well-conditioned model with an output for each flag in `matern`, and no fitting."""
    k = len(matern)
    hyperparameters = Hyperparameters(
        lengthscales=uniform(k, 3, seed=1, low=0.2, high=0.7),
        matern=torch.tensor(matern),
        linear=trend * tensor([1.0, 0.0, 2.0][:k]),
        quadratic=trend * tensor([0.5, 3.0, 0.0][:k]),
        nugget=tensor([1e-12] * k),
        stretch=stretch * uniform(k, 3, seed=2),
    )
    return Kriging(*sample(n, k), hyperparameters)


def both_kernels(inputs, values, noise=None, stated=True, restricted=False):
    """The likelihood of a Gaussian and a Matern model of each row of `values`, as a function of
    `k x 2 x p` parameters."""
    k, rows = len(values), values.repeat_interleave(2, 0)
    models = Models(rows, torch.ones_like(rows[:, :1]), tensor([0.0, 1.0] * k))
    if noise is not None:
        noise = noise.repeat_interleave(2)
        models = models._replace(least_noise=noise, is_stated=(noise > 0) & stated)
    likelihood = Likelihood(inputs[None], models, restricted=restricted)
    return lambda theta: [part.unflatten(0, (k, 2)) for part in likelihood(theta.flatten(0, 1))]
