"""Choose hyperparameters by likelihood, for all outputs and starts in one batch."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import torch
from torch import Tensor

from ._kernel import Hyperparameters
from ._kriging import Kriging
from ._likelihood import LINEAR, NOISE, NUGGET, QUADRATIC, WARP, Likelihood
from ._warp import Warp

_MOST_POINTS = 300  # the cost is cubic, and further points hardly move the hyperparameters
_BATCH_ELEMENTS = 2_000_000  # bounds the memory of one batch of matrices
_COLD_STEPS, _WARM_STEPS = 20, 4
_GROWTH = 1.15  # start afresh, too, each time the data have grown by this factor
_LEAD = 5.0  # in log likelihood: a model that simulations have tested is worth keeping
_LONGEST_STEP = 2.0
_OFF = -80.0  # the log weight of a term that is left out
# Length scales, as shares of an input's range. A finer ripple, such as a mesh's, is better taken
# for noise: a model that follows it knows nothing away from its samples.
_SHORTEST, _SHORTEST_WITH_NOISE = 5e-3, 3e-2
_EXACT_TREND, _UNTESTED_TREND = 28.0, 4.0  # the highest log weights of a trend


class _Parameter(NamedTuple):
    """Its range, its starts, and a prior that falls off by `slope` a unit far from `centre`."""

    low: float
    high: float
    starts: tuple[float, ...]
    centre: float = 0.0
    slope: float = 0.0


@dataclass(frozen=True, kw_only=True)
class KrigingFit:
    """Fits a `Kriging` model. Call it with the data.

    With no options it is the paper's model: a constant mean, the Gaussian kernel and maximum
    likelihood. Each option adds something that the data may choose, output by output.

    Attributes:
        matern: Let the Matern-5/2 kernel compete with the Gaussian.
        trend: Add linear and quadratic trends, with fitted weights.
        warp: Fit a logarithm-like warp of the values.
        prior: Put a heavy-tailed prior on the length scales.
        noise: Let a noise term compete with interpolation.

    Example:
        >>> import torch
        >>> inputs = torch.linspace(0, 1, 9, dtype=torch.float64)[:, None]
        >>> model = KrigingFit()(inputs, torch.sin(4 * inputs))
        >>> round(model.posterior(inputs[:1] + 0.3).mean.item(), 3)  # sin(1.2)
        0.932
    """

    matern: bool = False
    trend: bool = False
    warp: bool = False
    prior: bool = False
    noise: bool = False

    def __call__(
        self,
        inputs: Tensor,
        values: Tensor,
        *,
        noise: Tensor | None = None,
        warm: Kriging | dict[str, Any] | Tensor | None = None,
    ) -> Kriging:
        """Fit a model.

        Args:
            inputs: `n x d` points of the unit cube.
            values: Their `n x k` standardised values.
            noise: The `k` standard deviations of the noise, with NaN where one is not known.
            warm: An earlier model of some of the same data, or its `fit_state`. Starting from it
                is much faster.
        """
        if isinstance(warm, Tensor):
            warm = {"parameters": warm.flatten().tolist()}
        return self._fit(inputs, values, noise, getattr(warm, "fit_state", warm))

    def refit(
        self, inputs: Tensor, values: Tensor, state: Any, *, final: bool, **options: Any
    ) -> tuple[Kriging, Any]:
        """Fit `inputs` and `values` from an earlier `state`, as `WarmStart` describes. A `final`
        fit also tries every fresh start."""
        if final and state:
            state = {"parameters": state["parameters"]}
        model = self(inputs, values, warm=state, **options)
        return model, model.fit_state

    @torch.no_grad()
    def _fit(self, inputs: Tensor, values: Tensor, noise: Tensor | None, state: Any) -> Kriging:
        (n, d), k = inputs.shape, values.shape[1]
        stated = [math.nan] * k if noise is None else noise.tolist()
        distinct = len(inputs[_subset(n, inputs.device)].unique(dim=0))
        parameters = [self._parameters(distinct, d, deviation) for deviation in stated]
        table = inputs.new_tensor([[(*p[:2], *p[3:]) for p in row] for row in parameters])
        starts = inputs.new_tensor([[p.starts for p in row] for row in parameters]).mT
        starts = starts.unsqueeze(1).expand(-1, 1 + self.matern, -1, -1)
        steps, size, lead = _COLD_STEPS, n, 0.0
        if state and len(state["parameters"]) == starts.shape[1] * table[..., 0].numel():
            if "cold_size" not in state:
                lead = _LEAD
            elif n < _GROWTH * state["cold_size"]:
                starts, steps, size = starts[:, :, :0], _WARM_STEPS, state["cold_size"]
            earlier = inputs.new_tensor(state["parameters"]).view(k, -1, 1, table.shape[1])
            starts = torch.cat([earlier, starts], dim=2)

        low = values.amin(0)
        span = (values.amax(0) - low).clamp_min(1e-100)
        known = None if noise is None else (noise / span).nan_to_num(0.0).square()
        costs, theta = _fit_all(inputs, ((values - low) / span).T, known, starts, table, steps)
        costs[..., 0] -= lead
        costs, best = costs.min(-1)
        theta = theta.take_along_dim(best[..., None, None], dim=2).squeeze(2)
        kernel = costs.argmin(-1)
        chosen = theta.take_along_dim(kernel[:, None, None], dim=1).squeeze(1)

        warp = Warp(low, span, chosen[:, WARP]) if self.warp else None
        linear, quadratic, relative_noise = chosen[:, LINEAR:WARP].exp().unbind(-1)
        hyperparameters = Hyperparameters(
            lengthscales=chosen[:, :LINEAR].exp(),
            matern=kernel == 1,
            linear=linear * self.trend,
            quadratic=quadratic * self.trend,
            nugget=NUGGET * (1 + linear + quadratic) + relative_noise,
        )
        given = None
        if noise is not None:
            variance = torch.where(noise > 0, noise.square() / relative_noise, torch.nan)
            given = torch.full_like(variance, torch.nan), variance
        values = warp(values) if warp else values
        state = {"parameters": theta.flatten().tolist(), "cold_size": size}
        return Kriging(
            inputs, values, hyperparameters, warp=warp, mean_and_variance=given, fit_state=state
        )

    def _parameters(self, n: int, d: int, noise: float) -> list[_Parameter]:
        usual = math.log(0.5 * math.sqrt(d))  # distances in the unit cube grow as sqrt(d)
        shortest = _SHORTEST_WITH_NOISE if self.noise and noise != 0 else _SHORTEST
        scale = _Parameter(
            math.log(shortest), math.log(1e3), (usual, usual + 1.2, usual - 1.2, usual)
        )
        off = _Parameter(_OFF, _OFF, (_OFF,) * 4)
        parameters = [scale._replace(centre=usual, slope=1.0 * self.prior)] * d + [off] * 3
        parameters.append(_Parameter(0.0, 0.0, (0.0,) * 4))
        if self.trend:
            # A polynomial fits as many points as it has terms, and the warp one more, whatever
            # the function. It may take over only once a further point has put it to the test.
            for at, terms in (LINEAR, d + 1), (QUADRATIC, math.comb(d + 2, 2)):
                high = _EXACT_TREND if n >= terms + 2 else _UNTESTED_TREND
                parameters[at] = _Parameter(-12.0, high, (0.0, 6.0, -3.0, 0.0), 0.0, 0.2)
        if self.warp and not noise > 0:  # a stated noise is on the output's own scale
            parameters[WARP] = _Parameter(-12.0, 12.0, (0.0,) * 4, 0.0, 3.0)
        if noise > 0:
            parameters[NOISE] = _Parameter(-24.0, 24.0, (2 * math.log(noise),) * 4)
        elif self.noise and noise != 0:
            # Only the last start is noisy. The prior makes it win by a clear lead, or not at all.
            parameters[NOISE] = _Parameter(-36.0, 24.0, (-36.0, -36.0, -36.0, -6.0), -36.0, 0.15)
        return [p._replace(starts=p.starts[: 3 + self.noise]) for p in parameters]


def _fit_all(
    inputs: Tensor, values: Tensor, noise: Tensor | None, starts: Tensor, table: Tensor, steps: int
) -> tuple[Tensor, Tensor]:
    """Descend from `k x kernels x starts x p` parameters, as many outputs at a time as fit."""
    rows = _subset(len(inputs), inputs.device)
    chunk = max(1, _BATCH_ELEMENTS // (starts[0, ..., 0].numel() * len(rows) ** 2))
    fits = []
    for part in (slice(first, first + chunk) for first in range(0, len(values), chunk)):
        known = None if noise is None else noise[part]
        likelihood = Likelihood(inputs[rows], values[part, rows], starts.shape[2], known)
        limits = table[part].movedim(-1, 0).unsqueeze(-2)
        fits.append(_descend(likelihood, starts[part].flatten(1, 2), limits, steps))
    costs, theta = (torch.cat(parts) for parts in zip(*fits, strict=True))
    return costs.view(starts.shape[:-1]), theta.view(starts.shape)


def _descend(
    likelihood: Likelihood, theta: Tensor, table: Tensor, steps: int
) -> tuple[Tensor, Tensor]:
    """Levenberg-Marquardt on every model at once. Returns the costs and the parameters."""
    low, high, centre, slope = table
    theta = theta.clamp(low, high)

    def posterior(theta: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        cost, gradient, information = likelihood(theta)
        distance = (1 + (theta - centre).square()).sqrt()
        information.diagonal(dim1=-2, dim2=-1).add_(slope / distance)
        cost = cost + (distance * slope).sum(-1)
        return cost, gradient + slope * (theta - centre) / distance, information

    cost, gradient, information = posterior(theta)
    damping = torch.full_like(cost, 0.3)
    for _ in range(steps):
        free = ~(((theta <= low) & (gradient >= 0)) | ((theta >= high) & (gradient <= 0)))
        system = information * (free.unsqueeze(-1) & free.unsqueeze(-2))
        system.diagonal(dim1=-2, dim2=-1).add_(damping.unsqueeze(-1))
        step = torch.linalg.solve_ex(system, (gradient * free).unsqueeze(-1)).result.squeeze(-1)
        step = step * (_LONGEST_STEP / step.abs().amax(-1, keepdim=True)).clamp_max(1.0)
        trial = (theta - step.nan_to_num(0.0)).clamp(low, high)
        trial_cost, trial_gradient, trial_information = posterior(trial)
        better = trial_cost < cost
        cost = torch.where(better, trial_cost, cost)
        theta = torch.where(better[..., None], trial, theta)
        gradient = torch.where(better[..., None], trial_gradient, gradient)
        information = torch.where(better[..., None, None], trial_information, information)
        damping = torch.where(better, damping / 3, 8 * damping + 1)
    return cost, theta


def _subset(n: int, device: torch.device) -> Tensor:
    """The latest rows, which lie where the search is, and an even share of the earlier ones."""
    if n <= _MOST_POINTS:
        return torch.arange(n, device=device)
    half = _MOST_POINTS // 2
    steps = torch.arange(half, device=device)
    return torch.cat([steps * (n - half) // half, steps + n - half])
