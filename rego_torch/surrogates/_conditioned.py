"""Kriging conditioned on its data once, so that a prediction is a few matrix products.

docs/kriging.md derives each of the matrices that are kept.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, partial
from operator import itemgetter
from typing import Any, NamedTuple

import torch
from torch import Tensor
from torch.autograd.function import once_differentiable

from .._batching import Each, anywhere, is_stacked, over_rows, read
from ._kernel import (
    FLOOR,
    NEAREST_POLE,
    NO_STRETCH,
    Hyperparameters,
    coordinates,
    correlation,
    distance_factor,
    profile,
    slope_factor,
)
from ._predictor import Predictor, in_chunks

_LEAST = 1e-14  # the least variance, relative to the prior's: below this, rounding decides
_CACHED_ELEMENTS, _DEVICE_ELEMENTS = 400_000, 50_000_000  # of one part of a grid
_CHUNK_ELEMENTS = 80_000  # of one study's correlations with its data
_MATRIX_ELEMENTS = 2_000_000  # bounds the memory of the matrices that are worked on at once


class Traits(NamedTuple):
    """What the host knows of one output's hyperparameters, so that work can be skipped."""

    matern: bool
    stretched: bool
    trend: bool


class Conditioned(Predictor):
    """The predictor of a `Kriging` model, for `k x n x d` inputs and `k x n` values.

    The constant mean and the variance, each `k`, are the likeliest ones where they are not given,
    or are NaN. Each output's `Traits` are read from the hyperparameters if they are not given.
    """

    def __init__(
        self,
        inputs: Tensor,
        values: Tensor,
        hyperparameters: Hyperparameters,
        mean_and_variance: tuple[Tensor, Tensor] | None = None,
        traits: Sequence[Traits] | None = None,
    ) -> None:
        self.inputs, self.values = inputs, values
        self.count, n = values.shape
        self._factor, nugget = _factorise(inputs, hyperparameters)
        self.hyperparameters = p = replace(hyperparameters, nugget=nugget)
        white = self._whiten(torch.stack([values, torch.ones_like(values)], dim=-2))
        white_values, white_ones = white.unbind(-2)
        mean = (white_values * white_ones).sum(-1) / white_ones.square().sum(-1)
        variance = (white_values - mean[:, None] * white_ones).square().mean(-1).clamp_min(1e-24)
        if mean_and_variance is not None:
            given = torch.stack(mean_and_variance)
            mean, variance = torch.where(given.isnan(), torch.stack([mean, variance]), given)
        self.constant, self.variance = mean, variance
        residual = (white_values - self.constant[:, None] * white_ones).unsqueeze(-1)
        self._weights = torch.linalg.solve_triangular(self._factor.mT, residual, upper=True)

        self._centred = coordinates(inputs, p.stretch) - 0.5
        if traits is None:
            flags = p.matern, (p.stretch != 0).any(-1), p.linear + p.quadratic > 0
            traits = list(map(Traits, *read(*flags)))
        self.traits = Each(traits)
        self._stretch = p.stretch.clamp_min(NO_STRETCH).unsqueeze(-2)
        self._rise = self._stretch.expm1()
        self._is_matern = matern = p.matern.to(inputs)[:, None, None]
        # What follows folds every constant into a matrix, as each tensor operation costs a call.
        self._precisions = distance_factor(matern) * p.lengthscales.unsqueeze(-2) ** -2
        norms = self._precisions @ self._centred.square().mT
        by_square = self._precisions.mT.expand(-1, -1, n)
        self._expansion = torch.cat([by_square, -2 * by_square * self._centred.mT, norms], dim=-2)
        self._pull = 2 * slope_factor(matern) * self._precisions
        self._moment_arms = torch.nn.functional.pad(self._pull * self._centred, (0, 1), value=1.0)
        self._weighted_arms = self._weights * self._moment_arms
        self._metric = p.spans.unsqueeze(-2) ** -2
        self._duals = duals = self._centred * self._metric
        self._linear, self._quadratic = p.linear[:, None, None], p.quadratic[:, None, None]
        # The trend's part of the mean is a quadratic form, so it needs no pass over the data.
        self._tilt = self._linear * (self._weights.mT @ duals)
        self._bowl = self._quadratic * (duals.mT @ (self._weights * duals))

    @property
    def is_stack(self) -> bool:
        """Whether its tensors hide a dimension of studies, which GPyTorch could not work with."""
        return is_stacked()

    @cached_property
    def _any(self) -> Traits:
        """Whether any output has each trait, in any study of a stack."""
        return Traits(*map(any, zip(*self.traits, strict=True)))

    @cached_property
    def _matern(self) -> Tensor | bool:
        """For `profile`: the kernel of all the outputs, or else that of each."""
        is_mixed = self._any.matern != all(own.matern for own in self.traits)
        return self._is_matern if is_mixed else self._any.matern

    @cached_property
    def _chunk(self) -> int:
        """How many points to predict at a time. On a CPU a whole stack must stay in the cache."""
        n = self.values.shape[1]
        own = _CHUNK_ELEMENTS // (n * self.count)
        stacked = _CACHED_ELEMENTS // (n * len(self.traits)) if self.values.is_cpu else own
        return max(1, min(own, stacked), n // 8)

    def mean(self, points: Tensor) -> Tensor:
        return in_chunks(lambda part: self._differentiable(part, std=False), points, self._chunk)

    def moments(self, points: Tensor) -> tuple[Tensor, Tensor]:
        both = in_chunks(lambda part: self._differentiable(part, std=True), points, self._chunk)
        mean, std = both.unbind(-1)
        return mean, std

    def grid(self, left: Tensor, right: Tensor, from_left: Tensor) -> Tensor:
        left, right = (coordinates(x, self.hyperparameters.stretch) - 0.5 for x in (left, right))
        left, right = left * from_left, right * ~from_left
        own = (self._precisions * from_left) @ self._centred.square().mT
        a = self._squared(left) - (self._expansion[:, -1:] - own)
        b = self._squared(right) - own
        # The Gaussian kernel factorises over the two groups of inputs.
        means = (profile(a, False)[0] * self._weights.mT) @ profile(b, False)[0].mT
        if rough := [row for row, own in enumerate(self.traits) if own.matern]:
            (means,) = over_rows(partial(_with_matern_grids, rough), means, a, b, self._weights)
        if self._any.trend:
            a, b = (((c @ self._bowl + self._tilt) * c).sum(-1) for c in (left, right))
            means += a[..., None] + b[:, None] + 2 * left @ self._bowl @ right.mT
        return means + self.constant[:, None, None]

    def covariance(self, points: Tensor) -> Tensor:
        white = self._whiten(correlation(points, self.inputs, self.hyperparameters))
        prior = correlation(points, points, self.hyperparameters)
        return self.variance[:, None, None] * (prior - white @ white.mT)

    def leave_one_out(self) -> tuple[Tensor, Tensor]:
        precision = self._inverse_diagonals
        return self._weights[..., 0] / precision, (self.variance[:, None] / precision).sqrt()

    @cached_property
    def _inverse_diagonals(self) -> Tensor:
        """The `k x n` diagonals of the inverse correlation matrices."""
        n, like = self._factor.shape[-1], self._factor
        identity = torch.eye(n, dtype=like.dtype, device=like.device)
        parts = self._factor.split(max(1, _MATRIX_ELEMENTS // n**2))
        inverses = (torch.linalg.solve_triangular(part, identity, upper=False) for part in parts)
        return torch.cat([inverse.square().sum(-2) for inverse in inverses])

    def _batch_state(self) -> dict[str, Any]:
        cached = "_any", "_chunk", "_matern", "_inverse_diagonals"
        return {name: value for name, value in vars(self).items() if name not in cached}

    def _differentiable(self, points: Tensor, std: bool) -> Tensor:
        if not (points.requires_grad and torch.is_grad_enabled()):
            return self._predict(points, std, slopes=False)[0]
        if not is_stacked():
            return _WithJacobian.apply(points, lambda x: self._predict(x, std, slopes=True))
        # A custom node is slow under `vmap`. The tangent plane has the same value and gradient.
        values, jacobian = self._predict(fixed := points.detach(), std, slopes=True)
        moves = points - fixed
        return values + ((moves.unsqueeze(-2) if std else moves) * jacobian).sum(-1)

    def _predict(self, points: Tensor, std: bool, slopes: bool) -> tuple[Tensor, Tensor]:
        """`k x m` means, or `k x m x 2` with the deviations, and if asked their Jacobian."""
        if not self._any.stretched:
            return self._predict_at((points - 0.5).expand(self.count, -1, -1), std, slopes)
        risen = (points * self._rise).clamp_min_(NEAREST_POLE)
        values, jacobian = self._predict_at(
            risen.log1p().div_(self._stretch).sub_(0.5), std, slopes
        )
        if slopes:
            rate = self._rise / torch.addcmul(self._stretch, self._stretch, risen)
            jacobian *= rate.unsqueeze(-2) if std else rate
        return values, jacobian

    def _predict_at(self, c: Tensor, std: bool, slopes: bool) -> tuple[Tensor, Tensor]:
        """The same, at points in each output's own coordinates, measured from their centre."""
        rho, fall = profile(self._squared(c), self._matern, overwrite=True)
        sums = torch.bmm(fall, self._weighted_arms) if slopes else None
        # The Gaussian kernel is its own `fall`, so the last of those sums is the mean's.
        weighted = sums if sums is not None and fall is rho else torch.bmm(rho, self._weights)
        mean = weighted[..., -1] + self.constant[:, None]
        jacobian = mean if sums is None else self._gradient(c, sums)
        if self._any.trend:
            along = torch.baddbmm(self._tilt, c, self._bowl)
            mean += torch.linalg.vecdot(along, c)
            if slopes:
                jacobian = jacobian.add_(along, alpha=2).sub_(self._tilt)
        if not std:
            return mean, jacobian

        dual = c * self._metric
        own = torch.linalg.vecdot(c, dual).unsqueeze(-1)
        own_rate = torch.addcmul(self._linear, self._quadratic, own)
        prior = (own * own_rate).add_(1.0)
        if self._any.trend:
            dot = c @ self._duals.mT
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
        if self._any.trend:
            half += torch.addcmul(own_rate, self._quadratic, own) * dual
            half -= (beta * torch.addcmul(rate, self._quadratic, dot)) @ self._duals
        half *= deviation / share.maximum(least) * (share > least)
        return both, torch.stack([jacobian, half], dim=-2)

    def _gradient(self, centred: Tensor, sums: Tensor) -> Tensor:
        """The gradient of a weighted sum of correlations, from its sums of moment arms."""
        return torch.addcmul(sums[..., :-1], centred * self._pull, sums[..., -1:], value=-1.0)

    def _squared(self, centred: Tensor) -> Tensor:
        """`k x m x n` squared distances to the data, times `distance_factor`."""
        powers = [centred * centred, centred, torch.ones_like(centred[..., :1])]
        return torch.bmm(torch.cat(powers, dim=-1), self._expansion)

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


def _with_matern_grids(
    rows: list[int], means: Tensor, a: Tensor, b: Tensor, weights: Tensor
) -> tuple[Tensor]:
    """`means`, with these rows as the Matern kernel gives them. The squared distance of a pair is
    the sum of its parts in `a` and `b`."""
    a, b = (part[rows].clamp_(1e-30, FLOOR**2 / 2) for part in (a, b))
    size = max(1, (_CACHED_ELEMENTS if a.is_cpu else _DEVICE_ELEMENTS) // b[0].numel())
    found, whole = [], max(1, size // a.shape[1])
    parts = (part.split(whole) for part in (a[:, :, None], b[:, None], weights[rows] / 3))
    for left, right, own in zip(*parts, strict=True):
        sums = []
        for some in left.split(size, dim=1):
            # Three times the correlation is (r^2 + 3 r + 3) exp(-r). In place is much faster.
            squared = some + right
            r = squared.sqrt()
            sums.append(squared.add_(r, alpha=3).add_(3).div_(r.exp_()).flatten(1, 2) @ own)
        found.append(torch.cat(sums, dim=1))
    means[rows] = torch.cat(found).view(len(rows), *means.shape[1:])
    return (means,)


def _factorise(inputs: Tensor, p: Hyperparameters) -> tuple[Tensor, Tensor]:
    """Cholesky factors, `k x n x n`, and the nuggets, raised only as far as they needed."""
    n, nugget = inputs.shape[-2], p.nugget.clone()
    factors = inputs.new_empty(len(nugget), n, n).mT  # column-major, which LAPACK need not copy
    chunk = max(1, _MATRIX_ELEMENTS // n**2)
    for first in range(0, len(nugget), chunk):
        part = slice(first, first + chunk)
        matrix = correlation(inputs[part], inputs[part], p.map(itemgetter(part)))
        diagonal = matrix.diagonal(dim1=-2, dim2=-1)
        bare = diagonal.clone()
        for _ in range(12):
            diagonal.copy_(bare + nugget[part, None])
            factors[part], failed = torch.linalg.cholesky_ex(matrix)
            if not anywhere(failed):
                break
            nugget[part] = torch.where(failed > 0, 10 * nugget[part], nugget[part])
        else:
            raise ValueError("The Kriging model cannot be fitted. Check that its data are finite.")
    return factors, nugget
