"""Outputs of different characters, and models of them."""

import torch

from rego_torch.surrogates import Kriging
from rego_torch.surrogates._kernel import Hyperparameters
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


def given(matern, trend=0.0, n=25):
    """A well-conditioned model with an output for each flag in `matern`, and no fitting."""
    k = len(matern)
    hyperparameters = Hyperparameters(
        lengthscales=uniform(k, 3, seed=1, low=0.2, high=0.7),
        matern=torch.tensor(matern),
        linear=trend * tensor([1.0, 0.0, 2.0][:k]),
        quadratic=trend * tensor([0.5, 3.0, 0.0][:k]),
        nugget=tensor([1e-12] * k),
    )
    return Kriging(*sample(n, k), hyperparameters)
