"""Kriging conditioned on its data once, so that a prediction is a few matrix products."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import torch
from torch import Tensor
from torch.autograd.function import once_differentiable

from ._kernel import Hyperparameters, correlation
from ._predictor import Predictor

_LEAST = 1e-14  # the least variance, relative to the prior's: below this, rounding decides
_FLOOR = -200.0  # on exponents, since numbers that underflow take the processor's slow path


class Conditioned(Predictor):
    """The predictor of a `Kriging` model, for `n x d` inputs and `n x k` values.

    The constant mean and the variance, each `k`, are the likeliest ones where they are not given,
    or are NaN.
    """

    def __init__(
        self,
        inputs: Tensor,
        values: Tensor,
        hyperparameters: Hyperparameters,
        mean_and_variance: tuple[Tensor, Tensor] | None = None,
    ) -> None:
        n, self.count = values.shape
        self._chunk = max(1, 80_000 // (n * self.count), n // 8)
        self._factor, nugget = _factorise(inputs, hyperparameters)
        self.hyperparameters = p = replace(hyperparameters, nugget=nugget)
        white = self._whiten(torch.stack([values.T, torch.ones_like(values.T)], dim=-2))
        white_values, white_ones = white.unbind(-2)
        mean = (white_values * white_ones).sum(-1) / white_ones.square().sum(-1)
        variance = (white_values - mean[:, None] * white_ones).square().mean(-1).clamp_min(1e-24)
        if mean_and_variance is not None:
            given = torch.stack(mean_and_variance)
            mean, variance = torch.where(given.isnan(), torch.stack([mean, variance]), given)
        self.constant, self.variance = mean, variance
        residual = (white_values - self.constant[:, None] * white_ones).unsqueeze(-1)
        self._weights = torch.linalg.solve_triangular(self._factor.mT, residual, upper=True)

        self._inputs, self._centred = inputs, inputs - 0.5
        self._matern = p.matern.tolist()
        self._has_trend = bool((p.linear + p.quadratic > 0).any())
        # What follows folds every constant into a matrix, as each tensor operation costs a call.
        self._rough = p.matern.to(inputs)[:, None, None]
        self._precisions = (0.5 + 4.5 * self._rough) * p.lengthscales.unsqueeze(-2) ** -2
        self._norms = self._precisions @ self._centred.square().T
        by_square = self._precisions.mT.expand(-1, -1, n)
        self._expansion = torch.cat([by_square, -2 * by_square * self._centred.T], dim=-2)
        self._pull = self._precisions * (2 - 5 / 3 * self._rough)
        self._moment_arms = torch.nn.functional.pad(self._pull * self._centred, (0, 1), value=1.0)
        self._weighted_arms = self._weights * self._moment_arms
        stretch = 4 / inputs.shape[-1]  # that of `trend_features`, squared
        self._linear = stretch * p.linear[:, None, None]
        self._quadratic = stretch**2 * p.quadratic[:, None, None]
        # The trend's part of the mean is a quadratic form, so it needs no pass over the data.
        self._tilt = self._linear * (self._weights.mT @ self._centred)
        self._bowl = self._quadratic * (self._centred.T @ (self._weights * self._centred))

    def grid(self, left: Tensor, right: Tensor, from_left: Tensor) -> Tensor:
        left, right = (left - 0.5) * from_left, (right - 0.5) * ~from_left
        own = (self._precisions * from_left) @ self._centred.square().T
        a = self._squared(left[None]) - (self._norms - own)
        b = self._squared(right[None]) - own
        # The Gaussian kernel factorises over the two groups of inputs.
        means = ((-a).clamp(_FLOOR, 0).exp() * self._weights.mT) @ (-b).clamp(_FLOOR, 0).exp().mT
        if rough := [i for i, flag in enumerate(self._matern) if flag]:
            rows = a[rough, :, None].split(max(1, self._chunk // len(right)), dim=1)
            b, weights = b[rough, None], self._weights[rough, None]
            parts = [_profile(part + b, None)[0] @ weights for part in rows]
            means[rough] = torch.cat(parts, dim=1).squeeze(-1)
        if self._has_trend:
            a, b = (((c @ self._bowl + self._tilt) * c).sum(-1) for c in (left, right))
            means += a[..., None] + b[:, None] + 2 * left @ self._bowl @ right.T
        return means + self.constant[:, None, None]

    def covariance(self, points: Tensor) -> Tensor:
        white = self._whiten(correlation(points, self._inputs, self.hyperparameters))
        prior = correlation(points, points, self.hyperparameters)
        return self.variance[:, None, None] * (prior - white @ white.mT)

    def leave_one_out(self) -> tuple[Tensor, Tensor]:
        """`k x n`: each value less its prediction from the others, and that prediction's std."""
        precision = torch.stack([torch.cholesky_inverse(f).diagonal() for f in self._factor])
        return self._weights[..., 0] / precision, (self.variance[:, None] / precision).sqrt()

    def _mean(self, points: Tensor) -> Tensor:
        return self._differentiable(points, std=False)

    def _moments(self, points: Tensor) -> Tensor:
        return self._differentiable(points, std=True)

    def _differentiable(self, points: Tensor, std: bool) -> Tensor:
        if points.requires_grad and torch.is_grad_enabled():
            return _WithJacobian.apply(points, lambda x: self._predict(x, std, slopes=True))
        return self._predict(points, std, slopes=False)[0]

    def _predict(self, points: Tensor, std: bool, slopes: bool) -> tuple[Tensor, Tensor]:
        """`k x m` means, or `k x m x 2` with the deviations, and if asked their Jacobian."""
        c = (points - 0.5).expand(self.count, -1, -1)
        squared = self._squared(c)
        if any(self._matern):
            rho, fall = _profile(squared, None if all(self._matern) else self._rough)
        else:
            rho = fall = squared.neg_().clamp_min_(_FLOOR).exp_()
        mean = torch.baddbmm(self.constant[:, None, None], rho, self._weights)[..., 0]
        jacobian = self._gradient(c, torch.bmm(fall, self._weighted_arms)) if slopes else mean
        if self._has_trend:
            along = torch.baddbmm(self._tilt, c, self._bowl)
            mean += torch.linalg.vecdot(along, c)
            if slopes:
                jacobian = jacobian.add_(along, alpha=2).sub_(self._tilt)
        if not std:
            return mean, jacobian

        own = torch.linalg.vecdot(c, c).unsqueeze(-1)
        own_rate = torch.addcmul(self._linear, self._quadratic, own)
        prior = (own * own_rate).add_(1.0)
        if self._has_trend:
            dot = c @ self._centred.T
            rate = torch.addcmul(self._linear, self._quadratic, dot)
            rho = torch.addcmul(rho, dot, rate)
        white = self._whiten(rho)
        share, least = prior - torch.linalg.vecdot(white, white).unsqueeze(-1), _LEAST * prior
        deviation = share.maximum(least).mul_(self.variance[:, None, None]).sqrt_()
        both = torch.cat([mean.unsqueeze(-1), deviation], dim=-1)
        if not slopes:
            return both, both
        beta = torch.linalg.solve_triangular(self._factor.mT, white.mT, upper=True).mT
        half = self._gradient(c, torch.bmm(beta * fall, self._moment_arms)).neg_()
        if self._has_trend:
            half += torch.addcmul(own_rate, self._quadratic, own) * c
            half -= (beta * torch.addcmul(rate, self._quadratic, dot)) @ self._centred
        half *= deviation / share.maximum(least) * (share > least)
        return both, torch.stack([jacobian, half], dim=-2)

    def _gradient(self, centred: Tensor, sums: Tensor) -> Tensor:
        """The gradient of a weighted sum of correlations, from its sums of moment arms."""
        return torch.addcmul(sums[..., :-1], centred * self._pull, sums[..., -1:], value=-1.0)

    def _squared(self, centred: Tensor) -> Tensor:
        """`k x m x n` squared distances to the data, times 1/2 or, for the Matern kernel, 5."""
        powers = torch.cat([centred * centred, centred], dim=-1).expand(self.count, -1, -1)
        return torch.baddbmm(self._norms, powers, self._expansion)

    def _whiten(self, rows: Tensor) -> Tensor:
        return torch.linalg.solve_triangular(self._factor, rows.mT, upper=False).mT


class _WithJacobian(torch.autograd.Function):
    """Hands autograd a Jacobian in closed form: one node in place of some forty."""

    @staticmethod
    def forward(context: Any, points: Tensor, predict: Callable) -> Tensor:
        values, context.jacobian = predict(points)
        return values

    @staticmethod
    @once_differentiable
    def backward(context: Any, upstream: Tensor) -> tuple[Tensor, None]:
        gradient = upstream.unsqueeze(-1) * context.jacobian
        return gradient if gradient.dim() == 3 else gradient.sum(-2), None


def _profile(squared: Tensor, rough: Tensor | None) -> tuple[Tensor, Tensor]:
    """The Matern correlation, or the Gaussian where `rough` is 0, and how fast it falls (up to a
    constant). It overwrites `squared`."""
    r = squared.clamp_(0.0, _FLOOR**2).sqrt()
    if rough is None:
        decay = r.neg().exp_()
    else:
        decay = torch.lerp(squared, r, rough).neg_().clamp_min_(_FLOOR).exp_()
        squared, r = squared.mul_(rough), r.mul_(rough)
    fall = r.mul_(decay).add_(decay)
    return torch.addcmul(fall, squared, decay, value=1 / 3), fall


def _factorise(inputs: Tensor, p: Hyperparameters) -> tuple[Tensor, Tensor]:
    """Cholesky factors, `k x n x n`, and the nuggets, raised only as far as they needed."""
    n, nugget = len(inputs), p.nugget.clone()
    factors = inputs.new_empty(len(nugget), n, n).mT  # column-major, which LAPACK need not copy
    chunk = max(1, 2_000_000 // n**2)
    for first in range(0, len(nugget), chunk):
        part = slice(first, first + chunk)
        matrix = correlation(inputs, inputs, p.of(part))
        diagonal = matrix.diagonal(dim1=-2, dim2=-1)
        bare = diagonal.clone()
        for _ in range(12):
            diagonal.copy_(bare + nugget[part, None])
            factors[part], failed = torch.linalg.cholesky_ex(matrix)
            if not failed.any():
                break
            nugget[part] = torch.where(failed > 0, 10 * nugget[part], nugget[part])
        else:
            raise ValueError("The Kriging model cannot be fitted. Check that its data are finite.")
    return factors, nugget
