"""Kriging conditioned on its data once, so that a prediction is a few matrix products."""

from dataclasses import replace

import torch
from torch import Tensor

from ._kernel import Hyperparameters, correlation, gaussian, matern, trend_features
from ._predictor import Predictor

_LEAST_VARIANCE = 1e-14  # relative to the prior's: below this, rounding decides


class Conditioned(Predictor):
    """The predictor of a `Kriging` model, for `n x d` inputs and `n x k` values.

    The constant mean and the variance, each `k`, are the likeliest ones unless they are given.
    """

    def __init__(
        self,
        inputs: Tensor,
        values: Tensor,
        hyperparameters: Hyperparameters,
        mean_and_variance: tuple[Tensor, Tensor] | None = None,
    ) -> None:
        n, self.count = values.shape
        self._chunk = max(1, 250_000 // (n * self.count), n // 8)
        self._factor, nugget = _factorise(inputs, hyperparameters)
        self.hyperparameters = p = replace(hyperparameters, nugget=nugget)
        white = self._whiten(torch.stack([values.T, torch.ones_like(values.T)], dim=-2))
        white_values, white_ones = white.unbind(-2)
        if mean_and_variance is None:
            mean = (white_values * white_ones).sum(-1) / white_ones.square().sum(-1)
            variance = (white_values - mean[:, None] * white_ones).square().mean(-1)
            mean_and_variance = mean, variance.clamp_min(1e-24)
        self.constant, self.variance = mean_and_variance
        residual = (white_values - self.constant[:, None] * white_ones).unsqueeze(-1)
        self._weights = torch.linalg.solve_triangular(self._factor.mT, residual, upper=True)

        self._inputs = inputs
        self._centred = (inputs - 0.5).T
        self._precisions = p.lengthscales.unsqueeze(-2) ** -2
        self._cross = -2 * self._precisions.mT * self._centred
        self._norms = self._precisions @ self._centred.square()
        self._matern = p.matern.tolist()
        self._has_trend = bool((p.linear + p.quadratic > 0).any())
        # The trend's part of the mean is a quadratic form, so it needs no pass over the data.
        features = trend_features(inputs)
        self._slope = p.linear[:, None, None] * (self._weights.mT @ features)
        self._bowl = p.quadratic[:, None, None] * (features.T @ (self._weights * features))

    def grid(self, left: Tensor, right: Tensor, from_left: Tensor) -> Tensor:
        if all(self._matern):
            return super().grid(left, right, from_left)
        # The Gaussian kernel factorises over the two groups of inputs.
        a = gaussian(self._squared((left[None] - 0.5) * from_left, from_left))
        b = gaussian(self._squared((right[None] - 0.5) * ~from_left, ~from_left))
        means = (a * self._weights.mT) @ b.mT
        if any(self._matern):
            rough = [i for i, flag in enumerate(self._matern) if flag]
            a = self._squared((left[None] - 0.5) * from_left, from_left)[rough, :, None]
            b = self._squared((right[None] - 0.5) * ~from_left, ~from_left)[rough, None]
            weights = self._weights[rough, None]
            rows = a.split(max(1, self._chunk // len(right)), dim=1)
            means[rough] = torch.cat([matern(part + b) @ weights for part in rows], 1).squeeze(-1)
        if self._has_trend:
            a, b = trend_features(left) * from_left, trend_features(right) * ~from_left
            means += self._trend(a)[..., None] + self._trend(b)[:, None] + 2 * a @ self._bowl @ b.T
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
        return self._weigh(self._rho(points), points)

    def _moments(self, points: Tensor) -> Tensor:
        p = self.hyperparameters
        row = self._rho(points)
        mean = self._weigh(row, points)
        prior: Tensor | float = 1.0
        if self._has_trend:
            features = trend_features(points)
            t, own = features @ trend_features(self._inputs).T, features.square().sum(-1)
            row = row + t * (p.linear[:, None, None] + p.quadratic[:, None, None] * t)
            prior = 1 + own * (p.linear[:, None] + p.quadratic[:, None] * own)
        share = (prior - self._whiten(row).square().sum(-1)).clamp_min(_LEAST_VARIANCE * prior)
        return torch.stack([mean, (self.variance[:, None] * share).sqrt()], dim=-1)

    def _weigh(self, rho: Tensor, points: Tensor) -> Tensor:
        mean = torch.baddbmm(self.constant[:, None, None], rho, self._weights).squeeze(-1)
        return mean + self._trend(trend_features(points)) if self._has_trend else mean

    def _trend(self, features: Tensor) -> Tensor:
        return ((features @ self._bowl + self._slope) * features).sum(-1)

    def _rho(self, points: Tensor) -> Tensor:
        squared = self._squared((points - 0.5).expand(self.count, -1, -1))
        if not any(self._matern):
            return gaussian(squared)
        if all(self._matern):
            return matern(squared)
        rough = self.hyperparameters.matern[:, None, None]
        return torch.where(rough, matern(squared), gaussian(squared))

    def _squared(self, centred: Tensor, among: Tensor | None = None) -> Tensor:
        """Squared distances to the data, `k x m x n`, over all inputs or those `among`."""
        if among is None:
            own = torch.bmm(centred * centred, self._precisions.mT)
            return torch.baddbmm(own + self._norms, centred, self._cross)
        norms = (self._precisions * among) @ self._centred.square()
        return centred.square() @ self._precisions.mT + norms + centred @ self._cross

    def _whiten(self, rows: Tensor) -> Tensor:
        return torch.linalg.solve_triangular(self._factor, rows.mT, upper=False).mT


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
