"""The likelihood of a batch of Kriging models, with its gradient and curvature in closed form.

The mean and the variance have closed-form optima, so only these remain, in this order:
d log length scales, the log weights of the linear and quadratic trends, the log of the noise
relative to the variance, and the warp's strength.
"""

import torch
from torch import Tensor

from ._kernel import profile, trend_product
from ._warp import bend, nonzero

LINEAR, QUADRATIC, NOISE, WARP = -4, -3, -2, -1

# A larger nugget blurs the last digits of an optimum, and a smaller one drowns in rounding.
NUGGET = 1e-12


class Likelihood:
    """For `n x d` inputs and `k x n` values in [0, 1]. Of the c models tried on each output, the
    first `n_gaussian` have the Gaussian kernel and the rest the Matern.

    `noise` holds `k` known noise variances, with 0 for an unknown one. A known one and the
    relative noise parameter fix the variance between them, in place of its optimum.
    """

    def __init__(
        self, inputs: Tensor, values: Tensor, n_gaussian: int, noise: Tensor | None = None
    ) -> None:
        self._noise = None if noise is None else noise[:, None, None, None]
        self._values = values.unsqueeze(-2)
        self._n_gaussian = n_gaussian
        self._differences = (inputs[:, None] - inputs[None]).square()
        trend = trend_product(inputs, inputs)
        self._identity = torch.eye(len(inputs), dtype=inputs.dtype, device=inputs.device)
        # Each weight brings its share of the nugget, and the noise is one more such weight.
        self._terms = torch.stack([trend, trend.square(), self._identity])
        self._terms[:2] += NUGGET * self._identity
        # A warp could win without bound by stretching the gap beside the extreme value. So its
        # slope there is measured half way to the next value.
        ends = [torch.where(t > 1e-9, t, 1.0).amin(-1, True) / 2 for t in (values, 1 - values)]
        self._inner = values.clamp(ends[0], 1 - ends[1]).unsqueeze(-2)

    def __call__(self, theta: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """For `k x c x p` parameters: minus the log likelihood, its gradient, and the average
        information matrix, which stands in for its Hessian at no further cubic cost."""
        n, batch = len(self._identity), theta.shape[:-1]
        precisions = (-2 * theta[..., :LINEAR]).exp()
        weights = theta[..., LINEAR:WARP].exp()
        squared = (precisions @ self._differences.flatten(0, 1).T).view(*batch, n, n)
        matrix, slope = self._correlations(squared)
        matrix = matrix + (weights @ self._terms.flatten(1)).view_as(matrix)
        matrix.diagonal(dim1=-2, dim2=-1).add_(NUGGET)
        factor, failed = torch.linalg.cholesky_ex(matrix)
        whiten = torch.linalg.solve_triangular(factor, self._identity, upper=False)

        warped, warped_change, log_jacobian, jacobian_change = self._warp(theta[..., WARP:])
        ones = whiten.sum(-1, keepdim=True)
        ones = ones / torch.linalg.vector_norm(ones, dim=-2, keepdim=True)

        def centred(columns: Tensor) -> Tensor:
            white = whiten @ columns
            return white - ones * (ones.mT @ white)

        residual = centred(warped.unsqueeze(-1))
        variance = residual.square().mean(-2, keepdim=True).clamp_min(1e-100)
        alpha = whiten.mT @ residual
        log_det = factor.diagonal(dim1=-2, dim2=-1).log().sum(-1)
        misfit: Tensor | float = 0.0
        if self._noise is not None:
            known = self._noise > 0
            fixed = torch.where(known, self._noise / weights[..., -1:, None], variance)
            misfit, variance = variance / fixed - 1, fixed
        cost = n / 2 * (variance.log() + misfit)[..., 0, 0] + log_det - log_jacobian

        # Column i of `moves` is (dK / dtheta_i) alpha, and the warp acts like one more of them.
        by_scale = (slope * alpha.mT).flatten(0, 1).transpose(0, 1) @ self._differences
        by_scale = by_scale.transpose(0, 1).reshape(*batch, n, -1) * precisions.unsqueeze(-2)
        by_weight = (alpha.mT @ self._terms.flatten(0, 1).T).view(*batch, 3, n).mT
        by_warp = -2 * warped_change.unsqueeze(-1)
        moves = torch.cat([by_scale, by_weight * weights.unsqueeze(-2), by_warp], dim=-1)
        inverse = whiten.mT @ whiten
        traces = [
            ((inverse * slope).flatten(-2) @ self._differences.flatten(0, 1)) * precisions,
            (inverse.flatten(-2) @ self._terms.flatten(1).T) * weights,
            -2 * jacobian_change,
        ]
        if self._noise is not None:
            # More relative noise then means less variance, which scales the whole matrix.
            moves[..., NOISE] -= known[..., 0] * warped
            traces[1][..., -1] -= n * known[..., 0, 0]
        pull = alpha.mT @ moves / variance
        gradient = (torch.cat(traces, dim=-1) - pull.squeeze(-2)) / 2
        white = centred(moves)
        if self._noise is not None:
            pull = pull * ~known
        information = (white.mT @ white / variance - pull.mT @ pull / n) / 2
        # The warp changes the values, not the matrix, and there the average counts twice.
        information[..., WARP, :] *= 0.5**0.5
        information[..., :, WARP] *= 0.5**0.5
        cost = torch.where(failed > 0, torch.inf, cost.nan_to_num(torch.inf))
        return cost, gradient.nan_to_num(0.0, 0.0, 0.0), information.nan_to_num(0.0, 0.0, 0.0)

    def _correlations(self, squared: Tensor) -> tuple[Tensor, Tensor]:
        """The correlations, and -2 times their derivatives by the squared distances."""
        smooth, _ = profile(0.5 * squared[:, : self._n_gaussian], False)
        if squared.shape[1] == self._n_gaussian:
            return smooth, smooth
        rough, fall = profile(5.0 * squared[:, self._n_gaussian :], True)
        return torch.cat([smooth, rough], 1), torch.cat([smooth, 5 / 3 * fall], 1)

    def _warp(self, strength: Tensor) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """The warped values and the warp's log Jacobian, each with its derivative."""
        strength = nonzero(strength)
        t, inner, rise = self._values, self._inner, torch.expm1(strength)
        warped = bend(t, strength)
        change = ((rise + 1) * t / (1 + rise * t) - warped) / strength
        log_jacobian = ((rise / strength).log() - torch.log1p(rise * inner)).sum(-1)
        slope = (rise + 1) * (1 / rise - inner / (1 + rise * inner)) - 1 / strength
        return warped, change, log_jacobian, slope.sum(-1, keepdim=True)
