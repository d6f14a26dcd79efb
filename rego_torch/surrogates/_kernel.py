"""The covariance function, and the parameters that define it for each output.

    k(a, b) = variance * (rho(r) + linear * t + quadratic * t^2)

rho is the Gaussian or the Matern-5/2 correlation at the distance r between a and b, in length
scales. t is the product of a and b, each measured from the cube's centre in `spans`. A fit takes
the length scales for those, so an input that matters little drops out of every term at once.
Ordinary Kriging has no trend: both its weights are 0. Points are in the output's own `coordinates`.

The fit, the cached predictor and the GPyTorch model all take rho from `profile`.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace
from typing import Any, Self

import gpytorch
import torch
from torch import Tensor

from .._distances import distances

FLOOR = -200.0  # on exponents, since numbers that underflow take the processor's slow path
NO_STRETCH, NEAREST_POLE = 1e-20, -1 + 1e-9  # which keep `coordinates` finite


@dataclass(frozen=True)
class Hyperparameters:
    """One set for each output. `nugget` is relative to the variance, which the data then fix."""

    lengthscales: Tensor  # ... x d
    matern: Tensor  # ..., bool
    linear: Tensor
    quadratic: Tensor
    nugget: Tensor
    stretch: Tensor = field(default_factory=lambda: torch.empty(0))  # ... x d; see `coordinates`
    spans: Tensor = field(default_factory=lambda: torch.empty(0))  # ... x d

    def __post_init__(self) -> None:
        if self.stretch.numel() == 0:
            object.__setattr__(self, "stretch", torch.zeros_like(self.lengthscales))
        if self.spans.numel() == 0:
            object.__setattr__(self, "spans", _even_spans(self.lengthscales))

    def map(self, function: Callable[[Tensor], Tensor]) -> Self:
        return replace(self, **{f.name: function(getattr(self, f.name)) for f in fields(self)})


def distance_factor(matern: Tensor) -> Tensor:
    """What `profile` needs r^2 to be multiplied by, where `matern` is 1 and where it is 0."""
    return 0.5 + 4.5 * matern


def slope_factor(matern: Tensor) -> Tensor:
    """The derivative of rho by the argument of `profile` is minus this times its `fall`."""
    return 1 - 5 / 6 * matern


def profile(
    squared: Tensor, matern: Tensor | bool, *, overwrite: bool = False
) -> tuple[Tensor, Tensor]:
    """The correlation rho, and how fast it falls, at squared distances times `distance_factor`.

    `matern` is 1 for the Matern kernel and 0 for the Gaussian. A plain bool is faster, and so is
    leave to `overwrite` the distances, where no gradient passes through them.
    """
    if matern is False:
        rho = (squared.neg_() if overwrite else squared.neg()).clamp_min_(FLOOR).exp_()
        return rho, rho
    squared = (
        squared.clamp_min_(1e-30).clamp_max_(FLOOR**2)
        if overwrite
        else squared.clamp(1e-30, FLOOR**2)
    )
    r = squared.sqrt()
    if matern is True:
        decay = r.neg().exp_()
    else:
        decay = torch.lerp(squared, r, matern).neg_().clamp_min_(FLOOR).exp_()
        squared, r = squared * matern, r * matern
    fall = torch.addcmul(decay, r, decay)
    return torch.addcmul(fall, squared, decay, value=1 / 3), fall


def coordinates(points: Tensor, stretch: Tensor) -> Tensor:
    """The logarithm of each input, mapped back onto [0, 1], for `... x m x d` points.

    `stretch`, `... x d`, is the logarithm of an input's upper bound over its lower one. A stretch
    of 0 leaves the input as it is.
    """
    stretch = stretch.clamp_min(NO_STRETCH).unsqueeze(-2)
    return (points * stretch.expm1()).clamp_min(NEAREST_POLE).log1p() / stretch


def _even_spans(like: Tensor) -> Tensor:
    """Those that put a corner of the cube at the distance 1 from its centre."""
    return torch.full_like(like, like.shape[-1] ** 0.5 / 2)


def trend_features(points: Tensor, spans: Tensor) -> Tensor:
    return (points - 0.5) / spans.unsqueeze(-2)


def correlation(a: Tensor, b: Tensor, p: Hyperparameters) -> Tensor:
    """k / variance between `... x m x d` and `... x n x d` points, from exact differences."""
    a, b = coordinates(a, p.stretch), coordinates(b, p.stretch)
    scales, matern = p.lengthscales.unsqueeze(-2), p.matern.to(a.dtype)[..., None, None]
    squared = distances(a / scales, b / scales) ** 2
    rho = profile(squared * distance_factor(matern), matern)[0]
    t = trend_features(a, p.spans) @ trend_features(b, p.spans).mT
    return rho + t * (p.linear[..., None, None] + p.quadratic[..., None, None] * t)


class KrigingKernel(gpytorch.kernels.Kernel):
    """The covariance function as a GPyTorch module, which holds the hyperparameters."""

    _HELD = tuple(f.name for f in fields(Hyperparameters) if f.name != "nugget")

    def __init__(self, p: Hyperparameters, variance: Tensor) -> None:
        super().__init__(batch_shape=variance.shape)
        for name, value in {"variance": variance, **{n: getattr(p, n) for n in self._HELD}}.items():
            self.register_parameter(name, torch.nn.Parameter(value.to(variance, copy=True), False))

    def _load_from_state_dict(self, state: dict[str, Any], prefix: str, *rest: Any) -> None:
        state.setdefault(prefix + "spans", _even_spans(self.spans))  # as version 0.1 had them
        super()._load_from_state_dict(state, prefix, *rest)

    def hyperparameters(self, nugget: Tensor) -> Hyperparameters:
        held = {name: getattr(self, name) for name in self._HELD}
        return Hyperparameters(**held | {"matern": self.matern > 0.5}, nugget=nugget)

    def forward(self, x1: Tensor, x2: Tensor, diag: bool = False, **_: Any) -> Tensor:
        p = self.hyperparameters(nugget=self.variance * 0)
        if not diag:
            return self.variance[..., None, None] * correlation(x1, x2, p)
        # Each pair of points becomes a batch of its own.
        p = p.map(lambda value: value.unsqueeze(self.variance.dim()))
        pairs = correlation(x1.unsqueeze(-2), x2.unsqueeze(-2), p)
        return self.variance[..., None] * pairs[..., 0, 0]
