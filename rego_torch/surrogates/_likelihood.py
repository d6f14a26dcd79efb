"""The likelihood of a batch of Kriging models, with its gradient and curvature in closed form.

The mean and the variance have closed-form optima, so only these remain, in this order:
d log length scales, the log weights of the linear and quadratic trends, the log of the noise
relative to the variance, and the warp's strength.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from ._kernel import distance_factor, profile
from ._warp import bend, nonzero

LINEAR, QUADRATIC, NOISE, WARP = -4, -3, -2, -1

# A larger nugget blurs the last digits of an optimum, and a smaller one drowns in rounding.
NUGGET = 1e-12


class Models(NamedTuple):
    """What sets each of b models apart, besides its parameters."""

    values: Tensor  # b x n, in [0, 1]
    system: Tensor  # b x g, with a 1 for the coordinates that it uses, and otherwise 0
    matern: Tensor  # b, 1 for the Matern kernel and 0 for the Gaussian
    least_noise: Tensor | None = None  # b variances, on the scale of the values
    is_stated: Tensor | None = None  # b, whether the noise is just that, and no more


class Likelihood:
    """For `g x n x d` inputs: the same points in g systems of coordinates.

    Where the noise is at its least, that and the relative noise parameter fix the variance
    between them, in place of its optimum. The `restricted` likelihood averages over the mean, and
    does not take its optimum either.
    """

    def __init__(
        self, inputs: Tensor, models: Models, *, any_matern: bool = True, restricted: bool = False
    ) -> None:
        self._models, self._restricted, values = models, restricted, models.values
        differences = (inputs[:, :, None] - inputs[:, None]).square()
        self._differences = differences.movedim(0, -2).flatten(-2)  # n x n x (g d)
        self._identity = torch.eye(inputs.shape[1], dtype=inputs.dtype, device=inputs.device)
        self._centred = (models.system @ (inputs - 0.5).flatten(1)).view(-1, *inputs.shape[1:])
        # A warp could win without bound by stretching the gap beside the extreme value. So its
        # slope there is measured half way to the next value.
        ends = [torch.where(t > 1e-9, t, 1.0).amin(-1, True) / 2 for t in (values, 1 - values)]
        self._inner = values.clamp(ends[0], 1 - ends[1])
        self._matern = models.matern[:, None, None] if any_matern else False

    def __call__(self, theta: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """For `b x p` parameters: minus the log likelihood, its gradient, and the average
        information matrix, which stands in for its Hessian at no further cubic cost."""
        (b, n), models = self._inner.shape, self._models
        precisions = (-2 * theta[:, :LINEAR]).exp()
        weights = theta[:, LINEAR:WARP].exp()
        scaled = self._spread(precisions * distance_factor(models.matern)[:, None])
        squared = (scaled @ self._differences.flatten(0, 1).T).view(b, n, n)
        matrix, slope = profile(squared, self._matern, overwrite=True)
        # `slope` times this is -2 times the derivative by r^2, over the squared length scale.
        rates = precisions * (1 + 2 / 3 * models.matern)[:, None]
        linear, quadratic, noise = weights[:, :, None, None].unbind(1)
        points = self._centred * (-theta[:, None, :LINEAR]).exp()
        t = points @ points.mT
        rate = torch.addcmul(linear, quadratic, t)
        matrix = torch.addcmul(matrix, t, rate)
        # Each term brings its share of the nugget, by its mean size over the cube.
        size = precisions.sum(-1)[:, None, None] / 12
        shares = NUGGET * linear * size, NUGGET * quadratic * size**2, noise
        on_diagonal = torch.cat(shares, dim=-1)
        matrix.diagonal(dim1=-2, dim2=-1).add_(on_diagonal.sum(-1) + NUGGET)
        factor, failed = torch.linalg.cholesky_ex(matrix)
        whiten = torch.linalg.solve_triangular(factor, self._identity, upper=False)

        warped, warped_change, log_jacobian, jacobian_change = self._warp(theta[..., WARP:])
        ones = whiten.sum(-1, keepdim=True)
        length = torch.linalg.vector_norm(ones, dim=-2, keepdim=True)
        ones, free = ones / length, n - self._restricted

        def centred(columns: Tensor) -> Tensor:
            white = whiten @ columns
            return white - ones * (ones.mT @ white)

        residual = centred(warped.unsqueeze(-1))
        variance = (residual.square().sum(-2, keepdim=True) / free).clamp_min(1e-100)
        alpha = whiten.mT @ residual
        log_det = factor.diagonal(dim1=-2, dim2=-1).log().sum(-1)
        inverse = whiten.mT @ whiten
        if self._restricted:
            of_mean = whiten.mT @ ones
            inverse, log_det = inverse - of_mean * of_mean.mT, log_det + length.log()[:, 0, 0]
        misfit: Tensor | float = 0.0
        if models.least_noise is not None:
            # The warp scales the noise by its mean slope.
            least = (models.least_noise * (2 / n * log_jacobian).exp() / weights[:, -1])[
                :, None, None
            ]
            assert models.is_stated is not None
            known = models.is_stated[:, None, None] | (least > variance)
            fixed = torch.where(known, least, variance)
            misfit, variance = variance / fixed - 1, fixed
        cost = free * ((variance.log() + misfit)[:, 0, 0] / 2 - log_jacobian / n) + log_det

        # Column i of `moves` is (dK / dtheta_i) alpha, and the warp acts like one more of them.
        by_scale = self._own((slope * alpha.mT).transpose(0, 1) @ self._differences).transpose(0, 1)
        rate = torch.addcmul(rate, quadratic, t)  # the derivative of the trends by t
        of_scales = (shares[0] + 2 * shares[1]) / size / 12 * precisions[:, None]
        by_scale = by_scale * rates[:, None] - 2 * points * (rate @ (alpha * points))
        by_weight = [linear * (t @ alpha), quadratic * (t.square() @ alpha), 0 * alpha]
        on_diagonal = torch.cat([-2 * of_scales, on_diagonal], dim=-1)
        moved = torch.cat([by_scale, *by_weight], dim=-1) + alpha * on_diagonal
        moved = torch.cat([moved, -2 * warped_change.unsqueeze(-1)], dim=-1)
        of_t = inverse * t
        traces = [
            self._own((inverse * slope).flatten(1) @ self._differences.flatten(0, 1)) * rates
            - 2 * (points * ((inverse * rate) @ points)).sum(-2),
            torch.stack([of_t.sum((1, 2)), (of_t * t).sum((1, 2)), 0 * cost], -1) * weights,
            -2 * free / n * jacobian_change,
        ]
        if isinstance(misfit, Tensor):
            # More relative noise then means less variance, which scales the whole matrix.
            moved[..., NOISE] -= known[..., 0] * warped
            traces[1][:, -1] -= free * known[:, 0, 0]
            traces[2] = traces[2] * (1 + misfit[:, 0])
        pull = alpha.mT @ moved / variance
        gradient = torch.cat(traces, dim=-1) - pull.squeeze(-2)
        gradient[:, :WARP] += on_diagonal[:, 0] * inverse.diagonal(dim1=1, dim2=2).sum(-1, True)
        white = centred(moved)
        if isinstance(misfit, Tensor):
            pull = pull * ~known
        information = (white.mT @ white / variance - pull.mT @ pull / free) / 2
        # The warp changes the values, not the matrix, and there the average counts twice.
        information[..., WARP, :] *= 0.5**0.5
        information[..., :, WARP] *= 0.5**0.5
        cost = torch.where(failed > 0, torch.inf, cost.nan_to_num(torch.inf))
        return cost, gradient.nan_to_num(0.0, 0.0, 0.0) / 2, information.nan_to_num(0.0, 0.0, 0.0)

    def _spread(self, rows: Tensor) -> Tensor:
        """`b x m` numbers as `b x (g m)`, with 0 for the coordinates that a model does not use."""
        return (self._models.system[:, :, None] * rows[:, None]).flatten(1)

    def _own(self, rows: Tensor) -> Tensor:
        """Of `... x b x (g m)` numbers, the `... x b x m` in each model's own coordinates."""
        system = self._models.system
        return (rows.unflatten(-1, (system.shape[1], -1)) * system[:, :, None]).sum(-2)

    def _warp(self, strength: Tensor) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """The warped values and the warp's log Jacobian, each with its derivative."""
        strength = nonzero(strength)
        t, inner, rise = self._models.values, self._inner, torch.expm1(strength)
        warped = bend(t, strength)
        change = ((rise + 1) * t / (1 + rise * t) - warped) / strength
        log_jacobian = ((rise / strength).log() - torch.log1p(rise * inner)).sum(-1)
        slope = (rise + 1) * (1 / rise - inner / (1 + rise * inner)) - 1 / strength
        return warped, change, log_jacobian, slope.sum(-1, keepdim=True)
