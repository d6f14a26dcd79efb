"""Choose a Kriging model of each output by likelihood."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import torch
from torch import Tensor

from ._conditioned import Conditioned
from ._contest import Contest, subset
from ._forms import FORMS, Facts
from ._jumps import find_jump, suspects
from ._kernel import Hyperparameters, coordinates
from ._kriging import Kriging
from ._likelihood import LINEAR, NUGGET, WARP
from ._piecewise import Piecewise
from ._warp import FITTED_REACH, LOGARITHM_REACH, Warp, strength_of

_LEAST_ROUNDING = 1e-8  # as a share of the range of the values; the nugget covers less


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
        if input_origins is None or not self.logs:
            input_origins = inputs.new_full((d,), torch.nan)
        if value_origins is None or not self.logs:
            value_origins = values.new_full((k,), torch.nan)
        if rounding is None or not self.noise:
            rounding = values.new_zeros(k)
        noise = values.new_full((k,), torch.nan) if noise is None else noise
        is_positive = input_origins < inputs.amin(0).clamp_max(0.0)
        stretch = torch.where(is_positive, strength_of(input_origins), 0.0)
        known = torch.stack([noise, rounding, value_origins])
        model = self._fit(inputs, values, stretch, known, state)
        return (
            self._with_jumps(model, (inputs, values), stretch, known, state)
            if self.jumps
            else model
        )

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
        stretch: Tensor,
        known: Tensor,
        state: Any,
    ) -> Kriging | Piecewise:
        inputs, values = data
        states: dict[str, Any] = {}
        earlier = (state or {}).get("branches", {})
        # Rows may change places between fits, so they are known by a sum of their inputs.
        weights = inputs.new_tensor(range(2, 2 + inputs.shape[1])).sqrt()
        keys = (inputs @ weights).round(decimals=10).tolist()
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
            find_jump(model, data, j, beyond, stretch, partial(fit, j))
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
        self, inputs: Tensor, values: Tensor, stretch: Tensor, known: Tensor, state: Any
    ) -> Kriging:
        """The rows of `known` are each output's stated noise, rounding and origin."""
        (n, d), low, (noise, rounding, value_origins) = inputs.shape, values.amin(0), known
        span = (values.amax(0) - low).clamp_min(1e-100)
        systems = [inputs, coordinates(inputs, stretch)] if stretch.any() else [inputs]
        strengths = strength_of((value_origins - low) / span)
        rounding = rounding / span * (noise.isnan() & (rounding > _LEAST_ROUNDING * span))
        least = torch.where(noise > 0, noise / span, rounding).square()
        distinct = len(inputs[subset(n, inputs.device)].unique(dim=0))
        facts = [
            Facts(distinct, d, len(systems) > 1, *row)
            for row in torch.stack([strengths, noise, rounding], dim=-1).tolist()
        ]
        is_noisy, unit = bool(least.any()), ((values - low) / span).T
        contest = Contest(torch.stack(systems), unit, least if is_noisy else None, self, facts)
        forms, theta, state = contest.run(state)

        log_inputs, log_values, matern = (inputs.new_tensor(FORMS)[forms] > 0).unbind(-1)
        linear, quadratic, relative_noise = theta[:, LINEAR:WARP].exp().unbind(-1)
        hyperparameters = Hyperparameters(
            lengthscales=theta[:, :LINEAR].exp(),
            matern=matern,
            linear=linear * self.trend,
            quadratic=quadratic * self.trend,
            nugget=NUGGET * (1 + linear + quadratic) + relative_noise,
            stretch=stretch * log_inputs[:, None],
        )
        reach = torch.full_like(low, FITTED_REACH).masked_fill(log_values, LOGARITHM_REACH)
        warp = Warp(low, span, theta[:, WARP], reach) if self.warp or self.logs else None
        warped, given = warp(values) if warp else values, None
        if is_noisy:
            slopes = warp.slope(unit.T).log().mean(0).exp() if warp else 1.0
            variance = least * (span * slopes) ** 2 / relative_noise
            likeliest = Conditioned(inputs.expand(len(unit), -1, -1), warped.T, hyperparameters)
            variance = torch.where(noise > 0, variance, variance.maximum(likeliest.variance))
            given = torch.full_like(variance, torch.nan), variance
        return Kriging(
            inputs, warped, hyperparameters, warp=warp, mean_and_variance=given, fit_state=state
        )
