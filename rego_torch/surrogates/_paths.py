"""Posterior sample paths: a draw from the prior, corrected to agree with the data.

BoTorch's own paths cover neither the trend nor a kernel that differs between outputs.
"""

from collections.abc import Callable

import torch
from torch import Tensor

from ._conditioned import Conditioned
from ._kernel import coordinates, trend_features

_FEATURES = 256  # random Fourier features in the draw from the prior


def sample_path(predictor: Conditioned, seed: int) -> Callable[[Tensor], Tensor]:
    inputs, p = predictor.inputs, predictor.hyperparameters
    k, n, d = inputs.shape
    generator = torch.Generator().manual_seed(seed)

    def normal(*shape: int) -> Tensor:
        return torch.randn(k, *shape, generator=generator, dtype=inputs.dtype, device="cpu").to(
            inputs
        )

    # The Gaussian kernel's spectrum is normal, and the Matern-5/2's is Student's t with 5 degrees.
    tails = normal(5, _FEATURES).square().mean(1, keepdim=True).rsqrt()
    tails = torch.where(p.matern[:, None, None], tails, 1.0)
    frequencies = normal(d, _FEATURES) * tails / p.lengthscales.unsqueeze(-1)
    phases = torch.atan2(normal(1, _FEATURES), normal(1, _FEATURES))
    amplitudes = normal(_FEATURES, 1) * (2 / _FEATURES) ** 0.5
    tilt = normal(1, d) * p.linear.sqrt()[:, None, None]
    bowl = normal(d, d) * p.quadratic.sqrt()[:, None, None]
    deviation = predictor.variance.sqrt()[:, None]

    def prior(points: Tensor) -> Tensor:
        points = coordinates(points, p.stretch)
        t = trend_features(points, p.spans)
        waves = (points @ frequencies + phases).cos() @ amplitudes
        return deviation * (waves[..., 0] + ((t @ bowl + tilt) * t).sum(-1))

    seen = prior(inputs) + deviation * p.nugget.sqrt()[:, None] * normal(n)
    given = predictor.constant, predictor.variance
    correction = Conditioned(inputs, predictor.values - seen, p, given)

    def path(points: Tensor) -> Tensor:
        flat = points.reshape(len(points), -1, d)
        return correction.mean(points) + prior(flat).view(k, *points.shape[1:-1])

    return path
