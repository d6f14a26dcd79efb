"""The covariance function, and the parameters that define it for each output.

    k(a, b) = variance * (rho(r) + linear * t + quadratic * t^2)

rho is the Gaussian or the Matern-5/2 correlation at the distance r between a and b, in length
scales. t is `trend_product(a, b)`. Ordinary Kriging has no trend: both its weights are 0.
"""

from dataclasses import dataclass, fields, replace
from typing import Self

import torch
from torch import Tensor


@dataclass(frozen=True)
class Hyperparameters:
    """One set for each output. `nugget` is relative to the variance, which the data then fix."""

    lengthscales: Tensor  # ... x d
    matern: Tensor  # ..., bool
    linear: Tensor
    quadratic: Tensor
    nugget: Tensor

    def of(self, index: Tensor | slice) -> Self:
        return replace(self, **{f.name: getattr(self, f.name)[index] for f in fields(self)})


def gaussian(squared: Tensor) -> Tensor:
    # The floor spares the processor the slow path of numbers that underflow.
    return (-0.5 * squared).clamp_min(-200.0).exp()


def matern(squared: Tensor) -> Tensor:
    r = (5.0 * squared).clamp(1e-20, 4e4).sqrt()
    return (1 + r * (1 + r / 3)) * (-r).exp()


def matern_slope(squared: Tensor) -> Tensor:
    """-2 times the derivative of `matern`. For `gaussian` that is the function itself."""
    r = (5.0 * squared).clamp(1e-20, 4e4).sqrt()
    return 5 / 3 * (1 + r) * (-r).exp()


def trend_features(points: Tensor) -> Tensor:
    """Points of the unit cube, centred and scaled so that a corner has length 1."""
    return (points - 0.5) * (2 / points.shape[-1] ** 0.5)


def trend_product(a: Tensor, b: Tensor) -> Tensor:
    return trend_features(a) @ trend_features(b).mT


def correlation(a: Tensor, b: Tensor, p: Hyperparameters) -> Tensor:
    """k / variance between `... x m x d` and `... x n x d` points, from exact differences."""
    scales = p.lengthscales.unsqueeze(-2)
    squared = torch.cdist(a / scales, b / scales, compute_mode="donot_use_mm_for_euclid_dist") ** 2
    rho = torch.where(p.matern[..., None, None], matern(squared), gaussian(squared))
    t = trend_product(a, b)
    return rho + t * (p.linear[..., None, None] + p.quadratic[..., None, None] * t)
