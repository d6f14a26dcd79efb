"""Models of the standardised values, and the way back to the values' own scale."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import torch
from botorch.models.model import Model
from torch import Tensor

from ..._problem.outputs import sides_of
from ..._space.exact import NO_VALUE
from ..._space.space import Space
from ...acquisition import ModelOutputs
from ...surrogates import KrigingFit, WarmStart
from ...surrogates._warp import Warp
from ...surrogates._with_exact import WithExact
from .._types import Estimate, Observations
from .features import Features
from .rounding import last_digit

Surrogate = Callable[..., Model]

# A model's variance is a bounded multiple of its noise, so a smaller one would make it too sure.
_LEAST_NOISE = 1e-4
_FURTHEST_LIMIT = 1e6  # in standard deviations; a limit further off only overflows the tails
_WITHOUT_VALUE = 30.0  # how far beyond its limit a formula is taken to be where it has no value


@dataclass(frozen=True)
class Fitted:
    """A model of every output, and the scale that it works on. `Fitted.fit` makes one.

    Attributes:
        model: The BoTorch model of the `k` values.
        space: The problem's coordinates.
        limits: The constraints' `k - 1` limits, on the model's scale.
        state: What the surrogate's next fit can start from, if it has a warm start.
    """

    model: Model
    space: Space
    limits: Tensor
    _centre: Tensor
    _scale: Tensor
    state: Any = None

    @classmethod
    def fit(cls, data: Observations, surrogate: Surrogate, *, final: bool = True) -> Self:
        """Standardise the values, and fit a model to them.

        Args:
            data: The observations. A warm start begins from their `state["fit"]`.
            surrogate: Makes a BoTorch model of `n x d` inputs and `n x k` standardised values.
            final: Whether the model is for an answer, and so is worth more time.

        Raises:
            ValueError: If `surrogate` returns anything but a model with `k` outputs.
        """
        values, centre, scale = _standardised(data.values)
        space, exact = data.space, data.space.exact
        if not exact.columns:
            model, state = _learn(surrogate, data, values, (centre, scale), slice(None), final)
            return cls(model, space, space.limits, centre, scale, state).with_limits(space.limits)
        # An exact output varies, even if it has not done so in the simulations.
        scale = torch.where(exact.mask & (scale == 0), centre.abs() + (centre == 0), scale)
        learnt, state = None, None
        features = Features(data, isinstance(surrogate, KrigingFit) and surrogate.logs)
        if others := (~exact.mask).nonzero().flatten().tolist():
            learnt, state = _learn(
                surrogate, data, values, (centre, scale), others, final, features
            )
        function = partial(_standardised_exact, space, centre[exact.mask], scale[exact.mask])
        model = WithExact(learnt, function, exact.columns, data.inputs, features)
        return cls(model, space, space.limits, centre, scale, state).with_limits(space.limits)

    @classmethod
    def to(cls, data: Observations, surrogate: Surrogate, warm: Model | None = None) -> Self:
        """`Fitted.fit` of `data` and `surrogate`, from an earlier model `warm` if it takes one."""
        if warm is None or "warm" not in inspect.signature(surrogate).parameters:
            return cls.fit(data, surrogate)
        warm = warm.learnt if isinstance(warm, WithExact) else warm
        return cls.fit(data, partial(surrogate, warm=warm))

    def with_limits(self, limits: Tensor) -> Self:
        """The same models with these `k - 1` `limits`, given on the scale of the observations."""
        room = torch.cat([self._centre[:1], limits]) - self._centre
        limits = (room / self._scale).nan_to_num(0.0).clamp(-_FURTHEST_LIMIT, _FURTHEST_LIMIT)
        limits = warp(limits) if (warp := _warp_of(self.model)) else limits
        limits = torch.where(self._scale > 0, limits, torch.where(room >= 0, 1.0, -1.0))
        return replace(self, limits=limits[1:])

    def outputs(
        self, kappa: float = 0.0, objective_kappa: float = 0.0, margin: float = 0.0
    ) -> ModelOutputs:
        """The objective, then each constraint less its limit: the left sides of equation 9.

        Args:
            kappa: Standard deviations to add to each constraint.
            objective_kappa: The same for the objective.
            margin: A number to add to each constraint, on the model's scale.
        """
        kappas = self.limits.new_tensor([objective_kappa] + [kappa] * len(self.limits))
        wanted = objective_kappa != 0 or (kappa != 0 and len(self.limits) > 0)
        offset = torch.cat([self.limits.new_zeros(1), self.limits - margin])
        if (exact := self.space.exact).columns:
            kappas = kappas.masked_fill(exact.mask, 0.0)
            offset[1:] = torch.where(exact.on_grid[1:], self.limits, offset[1:])
        return ModelOutputs(self.model, self.space, kappas if wanted else None, offset)

    def transform(self, values: Tensor) -> Tensor:
        """`... x k` values, from the scale of the observations to the model's."""
        values = torch.where(self._scale > 0, (values - self._centre) / self._scale, 0.0)
        return warp(values) if (warp := _warp_of(self.model)) else values

    def restore(self, values: Tensor) -> Tensor:
        """`... x k` values, from the model's scale to that of the observations."""
        values = warp.inverse(values) if (warp := _warp_of(self.model)) else values
        return self._centre + self._scale * values

    def estimate(self, design: Tensor, uncertainties: Tensor, feasible: bool) -> Estimate:
        """The predictions at a `dx` `design` and its `k x du` worst `uncertainties`, with the
        verdict `feasible`."""
        values, stds = restore_moments(self, *self.outputs().moments(design, uncertainties))
        if (exact := self.space.exact).columns:  # free of the rounding that standardising brings
            inputs = self.space.inputs(design, uncertainties[exact.columns])
            values[exact.columns] = exact.values(inputs).diagonal()
        return Estimate(
            design=design, values=values, stds=stds, uncertainties=uncertainties, feasible=feasible
        )


def restore_moments(fitted: Fitted, mean: Tensor, std: Tensor) -> tuple[Tensor, Tensor]:
    """`... x k` means and deviations, on the scale of the observations."""
    low, value, high = fitted.restore(torch.stack([mean - std, mean, mean + std]))
    return value, ((high - low) / 2).masked_fill(fitted.space.exact.mask, 0.0)


def _learn(
    surrogate: Surrogate,
    data: Observations,
    values: Tensor,
    standard: tuple[Tensor, Tensor],
    columns: list[int] | slice,
    final: bool,
    features: Features | None = None,
) -> tuple[Model, Any]:
    """A model of some columns of the `values`, whose centre and scale are `standard`."""
    values, scale = values[:, columns], standard[1]
    facts = _wanted_facts(surrogate, data, *standard)
    if data.space.problem.noise:
        stated = [side.output.noise for side in sides_of(data.space.problem)]
        noise = scale.new_tensor([torch.nan if std is None else std for std in stated])
        noise = torch.where(scale > 0, noise / scale, 0.0)
        facts["noise"] = noise.masked_fill((noise > 0) & (noise < _LEAST_NOISE), torch.nan)
    options: dict[str, Any] = {
        name: fact if name == "input_origins" else fact[columns] for name, fact in facts.items()
    }
    inputs = features(data.inputs) if features else data.inputs
    if features and "input_origins" in options:
        options["input_origins"] = features.origins
    with torch.enable_grad():
        if isinstance(surrogate, WarmStart):
            state = (data.state or {}).get("fit")
            model, state = surrogate.refit(inputs, values, state, final=final, **options)
        else:
            model, state = surrogate(inputs, values, **options), None
    if not isinstance(model, Model) or model.num_outputs != values.shape[1]:
        raise ValueError(
            f"The surrogate returned a {type(model).__name__}. It must return a BoTorch Model "
            f"with {values.shape[1]} outputs, one for each column of its values."
        )
    return model, state


def _standardised_exact(space: Space, centre: Tensor, scale: Tensor, inputs: Tensor) -> Tensor:
    exact, furthest = space.exact, 2 * _FURTHEST_LIMIT
    values, limits = exact.values(inputs), torch.cat([centre[:1], space.limits])[exact.mask]
    # Solvers take their tolerances from how widely values spread, so this is kept near.
    bad = ((limits - centre) / scale).clamp_min(0.0) + _WITHOUT_VALUE
    return torch.where(values < NO_VALUE, (values - centre) / scale, bad).clamp(-furthest, furthest)


def _wanted_facts(
    surrogate: Surrogate, data: Observations, centre: Tensor, scale: Tensor
) -> dict[str, Tensor]:
    """What standardising hides, for a surrogate that names it among its arguments."""
    try:
        names = inspect.signature(surrogate).parameters
    except ValueError:
        return {}
    limits = torch.cat([data.values[0, :1], data.space.limits])
    # An output that must pass through 0 to reach its limit has no logarithm there.
    has_log = (scale > 0) & (limits.sign() == data.values[0].sign())
    typical = last_digit(data, data.values).log().mean(0).exp()
    facts = {
        "input_origins": data.space.origins,
        "value_origins": torch.where(has_log, -centre / scale, torch.nan),
        "rounding": torch.where(scale > 0, typical / 12**0.5 / scale, 0.0),
    }
    return {name: value for name, value in facts.items() if name in names}


def _standardised(values: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """The values less their centre and over their scale, and those. A constant's scale is 0."""
    first = values[0]
    # Dividing by the largest first keeps the squares from overflowing or vanishing.
    size = (values - first).abs().amax(0)
    constant = size <= 4e-16 * first.abs()
    unit = torch.where(constant, 0.0, (values - first) / size)
    scale = torch.where(constant, 0.0, size * unit.std(0))
    centre = first + size * unit.mean(0)
    return torch.where(constant, 0.0, (values - centre) / scale), centre, scale


def _warp_of(model: Model) -> Warp | None:
    return warp if isinstance(warp := getattr(model, "warp", None), Warp) else None
