"""A smooth surface between two sets of points, and how well they pin it down.

The surface is where `weights @ features(x)` is 0. The weights have a normal prior, and every point
must lie on its own side. Expectation propagation gives a normal approximation of what remains.
"""

import math

import torch
from torch import Tensor

from ._kernel import coordinates

_CURVATURE = 0.3  # the prior's weight on quadratic terms, beside 1 on linear ones
_MOST_CROSSED = 8  # with more inputs than this, their products are left out
_BLUR = 1e-6  # a variance: the surface is not placed more finely than about a thousandth
_NEARLY = 0.01  # how far on the wrong side a point may lie
_SWEEPS, _DAMPING = 80, 0.25


class Boundary:
    """Between the `n x d` inputs that are `beyond` it and the others. `stretch` is as for
    `coordinates`: the surface may be flat in the inputs or in their logarithms."""

    def __init__(self, inputs: Tensor, beyond: Tensor, stretch: Tensor) -> None:
        self._stretch, d = stretch, inputs.shape[-1]
        pairs = torch.triu_indices(d, d, device=inputs.device)
        self._pairs = pairs if d <= _MOST_CROSSED else pairs[:, pairs[0] == pairs[1]]
        rows = self._features(inputs) * (1 - 2 * beyond.to(inputs))[:, None]
        self._weights, covariance = _propagate(rows)
        self.separates = bool((rows @ self._weights > -_NEARLY * self._weights.norm()).all())
        # The length of the weights does not move the surface, so its doubt is taken out.
        along = covariance @ self._weights
        covariance = covariance - torch.outer(along, along) / (along @ self._weights)
        sizes, axes = torch.linalg.eigh(covariance.nan_to_num(0.0))
        self._root = axes * sizes.clamp_min(0.0).sqrt()

    def depth(self, points: Tensor) -> Tensor:
        """How many deviations `... x d` points lie on the near side. It is negative beyond."""
        features = self._features(points)
        variance = (features @ self._root).square().sum(-1) + _BLUR
        return features @ self._weights * variance.rsqrt()

    def correlation(self, points: Tensor) -> Tensor:
        """Among the depths of `m x d` points."""
        rows = torch.nn.functional.normalize(self._features(points) @ self._root, dim=-1)
        return rows @ rows.T

    def _features(self, points: Tensor) -> Tensor:
        logs = 2 * coordinates(points, self._stretch) - 1
        products = _CURVATURE * logs[..., self._pairs[0]] * logs[..., self._pairs[1]]
        return torch.cat([torch.ones_like(points[..., :1]), 2 * points - 1, logs, products], dim=-1)


def _propagate(rows: Tensor) -> tuple[Tensor, Tensor]:
    """The mean and covariance of standard normal weights, given that `rows @ weights` > 0."""
    identity = torch.eye(rows.shape[1], dtype=rows.dtype, device=rows.device)
    precisions, shifts = torch.zeros_like(rows[:, 0]), torch.zeros_like(rows[:, 0])
    for _ in range(_SWEEPS):
        covariance = torch.linalg.inv_ex(identity + rows.T @ (precisions[:, None] * rows)).inverse
        weights = covariance @ (rows.T @ shifts)
        variance = ((rows @ covariance) * rows).sum(-1)
        # Each point's value without its own term, and then that distribution cut off at 0.
        free = (1 / variance - precisions).clamp_min(1e-12).reciprocal()
        mean = free * (rows @ weights / variance - shifts)
        scale = (free + _BLUR).sqrt()
        z = (mean / scale).clamp(-10.0, 30.0)
        ratio = (-z.square() / 2 - torch.special.log_ndtr(z)).exp() / math.sqrt(2 * math.pi)
        cut = free * (1 - free / scale.square() * ratio * (z + ratio))
        precisions = precisions.lerp(1 / cut - 1 / free, _DAMPING)
        shifts = shifts.lerp((mean + free * ratio / scale) / cut - mean / free, _DAMPING)
    return weights, covariance
