"""Choose a Kriging model of each output by likelihood."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor

from .._batching import Each, Padded, batched, read_arrays
from ._conditioned import Conditioned, Traits
from ._contest import Contest, subset
from ._descent import descend
from ._forms import FORMS, Facts
from ._jumps import find_jump, suspects
from ._kernel import Hyperparameters, coordinates
from ._kriging import Kriging
from ._likelihood import LINEAR, NUGGET, WARP, Likelihood, Models
from ._piecewise import Piecewise
from ._warp import FITTED_REACH, LOGARITHM_REACH, Warp, strength_of

_LEAST_ROUNDING = 1e-8  # as a share of the range of the values; the nugget covers less
# Of the matrices in a stack. On a CPU, a larger stack of studies waits on memory.
_STACK_ELEMENTS, _DEVICE_ELEMENTS = 500_000, 64_000_000


@dataclass(frozen=True, kw_only=True)
class KrigingFit:
    """Fits a `Kriging` model. Call it with the data.

    With no options it is the paper's model: a constant mean, the Gaussian kernel and maximum
    likelihood. Each option adds something that the data may choose, output by output.

    Attributes:
        matern: Let the Matern-5/2 kernel compete with the Gaussian.
        trend: Add linear and quadratic trends, with fitted weights.
        warp: Fit a logarithm-like warp of the values.
        prior: Put a heavy-tailed prior on the length scales, and a flat one on the mean.
        noise: Let a noise term compete with interpolation, and allow for rounded values.
        logs: Let the logarithms of positive inputs, and of values of one sign, compete with
            the inputs and values themselves.
        jumps: Let two smooth branches, with a jump between them, compete with one function. Where
            they win, the model is a BoTorch model but no `Kriging`.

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
    logs: bool = False
    jumps: bool = False

    def __call__(
        self,
        inputs: Tensor,
        values: Tensor,
        *,
        noise: Tensor | None = None,
        warm: Kriging | dict[str, Any] | Tensor | None = None,
        input_origins: Tensor | None = None,
        value_origins: Tensor | None = None,
        rounding: Tensor | None = None,
    ) -> Kriging | Piecewise:
        """Fit a model.

        Args:
            inputs: `n x d` points of the unit cube.
            values: Their `n x k` standardised values.
            noise: The `k` standard deviations of the noise, with NaN where one is not known.
            warm: An earlier model of some of the same data, or its `fit_state`. Starting from it
                is much faster.
            input_origins: Where each input is 0 in the user's units, as `d` coordinates. With NaN,
                or with none, an input's logarithm is not tried.
            value_origins: The same for the `k` outputs, on the scale of `values`.
            rounding: The `k` standard deviations that rounding adds to the values.
        """
        (_, d), k = inputs.shape, values.shape[1]
        state = None if isinstance(warm, Tensor) else getattr(warm, "fit_state", warm)
        facts = [noise, rounding if self.noise else None]
        facts += [value_origins, input_origins] if self.logs else [None, None]
        copies = iter(read_arrays(inputs, values, *(f for f in facts if f is not None)))
        points, seen = next(copies), next(copies)
        *known, origins = (
            np.full(size, missing) if fact is None else next(copies)
            for fact, size, missing in zip(
                facts, (k, k, k, d), (np.nan, 0.0, np.nan, np.nan), strict=True
            )
        )
        stretch = np.where(origins < points.min(0).clip(max=0.0), strength_of(origins), 0.0)
        model = self._fit(inputs, values, stretch, np.stack(known), state, [points, seen])
        if not self.jumps:
            return model
        return self._with_jumps(model, (inputs, values), points, stretch, np.stack(known), state)

    def refit(
        self, inputs: Tensor, values: Tensor, state: Any, *, final: bool, **options: Any
    ) -> tuple[Kriging | Piecewise, Any]:
        """Fit `inputs` and `values` from an earlier `state`, as `WarmStart` describes. A `final`
        fit also tries every fresh start."""
        if final and state:
            state = {key: value for key, value in state.items() if key != "cold_size"}
        model = self(inputs, values, warm=state, **options)
        return model, model.fit_state

    @torch.no_grad()
    def _with_jumps(
        self,
        model: Kriging,
        data: tuple[Tensor, Tensor],
        points: np.ndarray,
        stretch: np.ndarray,
        known: np.ndarray,
        state: Any,
    ) -> Kriging | Piecewise:
        inputs, values = data
        states: dict[str, Any] = {}
        earlier = (state or {}).get("branches", {})
        # Rows may change places between fits, so they are known by a sum of their inputs.
        weights = np.sqrt(range(2, 2 + inputs.shape[1]))
        keys = (points @ weights).round(10).tolist()
        sides = {}
        for j, rows in (state or {}).get("sides", {}).items():
            side = dict(map(tuple, rows))
            sides[int(j)] = inputs.new_tensor([side.get(key, torch.nan) for key in keys])

        def fit(j: int, side: int, rows: Tensor) -> Kriging:
            name, own = f"{j} {side}", (inputs[rows], values[rows, j, None])
            branch = self._fit(
                *own, stretch, known[:, j, None], states.get(name, earlier.get(name))
            )
            states[name] = branch.fit_state
            return branch

        found = (
            find_jump(model, data, j, beyond, inputs.new_tensor(stretch), partial(fit, j))
            for j, beyond in suspects(model, data, stretch, sides).items()
            if not known[0, j] > 0
        )
        jumps = [jump for jump in found if jump]
        if states:
            marks = {
                str(j.output): list(zip(keys, j.beyond.int().tolist(), strict=True)) for j in jumps
            }
            model.fit_state |= {"branches": states, "sides": marks}
        return Piecewise(model, jumps, values, model.fit_state) if jumps else model

    @torch.no_grad()
    def _fit(
        self,
        inputs: Tensor,
        values: Tensor,
        stretch: np.ndarray,
        known: np.ndarray,
        state: Any,
        copies: list[np.ndarray] | None = None,
    ) -> Kriging:
        """The rows of `known` are each output's stated noise, rounding and origin. `copies` are
        the inputs and values on the host."""
        (n, d), (noise, rounding, value_origins) = inputs.shape, known
        points, seen = copies or read_arrays(inputs, values)
        low, span = seen.min(0), np.ptp(seen, axis=0).clip(min=1e-100)
        strengths = strength_of((value_origins - low) / span)
        rounding = rounding / span * (np.isnan(noise) & (rounding > _LEAST_ROUNDING * span))
        least = np.where(noise > 0, noise / span, rounding) ** 2
        distinct = len(set(map(tuple, points[subset(n)].tolist())))
        facts = [
            Facts(distinct, d, bool(stretch.any()), *row)
            for row in np.stack([strengths, noise, rounding], axis=-1).tolist()
        ]
        improve = partial(_improved, inputs, stretch if stretch.any() else None, self)
        contest = Contest(improve, ((seen - low) / span).T, least, self, facts)
        forms, theta, state = contest.run(state)

        log_inputs, log_values, matern = np.array(FORMS)[forms].T
        linear, quadratic, relative_noise = np.exp(theta[:, LINEAR:WARP]).T
        stretches = stretch * log_inputs[:, None]
        scales = np.exp(theta[:, :LINEAR])
        size = (scales**-2).sum(-1) / 12
        nugget = NUGGET * (1 + linear * size + quadratic * size**2) + relative_noise
        parameters = [scales, matern, linear * self.trend, quadratic * self.trend, nugget]
        parameters += [stretches, scales]
        reach = np.where(log_values, LOGARITHM_REACH, FITTED_REACH)
        model = _model(
            inputs,
            values,
            parameters,
            np.stack([low, span, theta[:, WARP], reach]) if self.warp or self.logs else None,
            np.stack([least * span**2 / relative_noise, noise]) if least.any() else None,
            Each(map(Traits, matern.tolist(), stretches.any(-1).tolist(), [self.trend] * len(low))),
        )
        model.fit_state = state
        return model


def _improved(
    inputs: Tensor,
    stretch: np.ndarray | None,
    fit: KrigingFit,
    steps: int,
    kept: np.ndarray,
    rows: list[np.ndarray],
) -> list[np.ndarray]:
    """The `descend` of a `Contest`. Studies may enter different numbers of models."""
    count, n = len(rows[0]), len(kept)
    inputs = inputs[kept.tolist()] if n < len(inputs) else inputs
    room = _STACK_ELEMENTS if inputs.is_cpu else _DEVICE_ELEMENTS
    together = batched(_descend, widest=max(1, room // (count * n**2)))
    found = together(inputs, stretch, steps, fit, *map(Padded, rows))
    return [array[:count] for array in read_arrays(*found)]


def _descend(
    inputs: Tensor, stretch: np.ndarray | None, steps: int, fit: KrigingFit, *rows: Padded
) -> tuple[Tensor, Tensor]:
    theta, table, *models = (torch.as_tensor(own.rows, device=inputs.device) for own in rows)
    systems = [inputs]
    if stretch is not None:
        systems.append(coordinates(inputs, torch.as_tensor(stretch, device=inputs.device)))
    likelihood = Likelihood(
        torch.stack(systems), Models(*models), any_matern=fit.matern, restricted=fit.prior
    )
    return descend(likelihood, theta, table.transpose(0, 1), steps)


@batched
def _model(
    inputs: Tensor,
    values: Tensor,
    parameters: list[np.ndarray],
    warping: np.ndarray | None,
    noise: np.ndarray | None,
    traits: Each,
) -> Kriging:
    """`parameters` are the fields of `Hyperparameters`, and `warping` the arguments of `Warp`.
    `noise` holds the variances that the least noise implies, and then any stated noise."""
    tensor = partial(torch.as_tensor, device=inputs.device)
    p = Hyperparameters(*map(tensor, parameters))
    warp = None if warping is None else Warp(*tensor(warping))
    warped, given = warp(values) if warp else values, None
    if noise is not None:
        variance, stated = tensor(noise)
        if warp:
            variance = (
                variance * (2 * warp.slope((values - warp.low) / warp.span).log().mean(0)).exp()
            )
        likeliest = Conditioned(inputs.expand(len(stated), -1, -1), warped.T, p, traits=traits)
        variance = torch.where(stated > 0, variance, variance.maximum(likeliest.variance))
        given = torch.full_like(variance, torch.nan), variance
    return Kriging(inputs, warped, p, warp=warp, mean_and_variance=given, traits=traits)
