"""Models of the standardised values, and the way back to the values' own scale."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np
import torch
from botorch.models.model import Model
from torch import Tensor

from ..._batching import WITHHELD, batched
from ..._problem.outputs import beliefs_of, sides_of
from ..._space.exact import NO_VALUE
from ..._space.space import Space, as_tensor
from ...acquisition import ModelOutputs
from ...surrogates import KrigingFit, WarmStart
from ...surrogates._mirrored import Mirrored
from ...surrogates._warp import Warp
from ...surrogates._with_exact import WithExact
from .._types import Estimate, Observations
from .features import Features
from .rounding import last_digit
from .sharing import shared

Surrogate = Callable[..., Model]

# A model's variance is a bounded multiple of its noise, so a smaller one would make it too sure.
_LEAST_NOISE = 1e-4
_FURTHEST_LIMIT = 1e6  # in standard deviations; a limit further off only overflows the tails
_SETTLED = 300  # with more simulations, fresh starts cost much, and seldom change the best fit
_WITHOUT_VALUE = 30.0  # how far beyond its limit a formula is taken to be where it has no value


@dataclass(frozen=True)
class Fitted:
    """A model of every output, and the scale that it works on. `Fitted.fit` makes one.

    Attributes:
        model: The BoTorch model of the `k` values. Where an output has two sides or is a formula,
            this is a view of what the surrogate returned.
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
    _widths: Tensor | None = None  # factors on the `k` deviations, once they are calibrated

    @classmethod
    def fit(cls, data: Observations, surrogate: Surrogate, *, final: bool = True) -> Self:
        """Standardise the values, and fit a model to them.

        Args:
            data: The observations. A warm start begins from their `state["fit"]`.
            surrogate: Makes a BoTorch model of `n x d` inputs and the standardised outputs.
            final: Whether the model is for an answer, and so is worth more time.

        Raises:
            ValueError: If `surrogate` returns anything but a model with an output for each column.
        """
        space, exact = data.space, data.space.exact
        final = final and not (isinstance(surrogate, KrigingFit) and len(data.inputs) > _SETTLED)
        centre, scale, values, facts = _standardise(data, _wanted_facts(surrogate))
        inputs, model, state = data.inputs, None, None
        if exact.columns:
            features = Features(data, isinstance(surrogate, KrigingFit) and surrogate.logs)
            inputs = features(inputs)
            facts |= {"input_origins": features.origins} if "input_origins" in facts else {}
        if values.shape[1]:
            _, outputs, signs = beliefs_of(space.problem)
            warm, is_mirrored = (data.state or {}).get("fit"), len(outputs) > values.shape[1]
            if is_mirrored:  # an older journal's state is of a model for each side, and of no use
                warm = warm.get("by_output") if isinstance(warm, dict) else None
            model, state = _learn(surrogate, warm, inputs, values, facts, final)
            if is_mirrored:
                model = Mirrored(model, outputs, as_tensor(signs, space.device))
                state = None if state is None else {"by_output": state}
        if exact.columns:
            function = partial(_standardised_exact, space, centre, scale)
            model = WithExact(model, function, exact.columns, data.inputs, features)
        return cls(model, space, space.limits, centre, scale, state).with_limits(space.limits)

    @classmethod
    def to(cls, data: Observations, surrogate: Surrogate, warm: Model | None = None) -> Self:
        """`Fitted.fit` of `data` and `surrogate`, from an earlier model `warm` if it takes one."""
        if warm is None or "warm" not in inspect.signature(surrogate).parameters:
            return cls.fit(data, surrogate)
        return cls.fit(data, partial(surrogate, warm=learnt_of(warm)))

    def with_limits(self, limits: Tensor) -> Self:
        """The same models with these `k - 1` `limits`, given on the scale of the observations."""
        limits = _on_scale(limits, self._centre, self._scale, _warp_of(self.model))
        return replace(self, limits=limits)

    def outputs(
        self, kappa: float = 0.0, objective_kappa: float = 0.0, margin: float = 0.0
    ) -> ModelOutputs:
        """The objective, then each constraint less its limit: the left sides of equation 9.

        Args:
            kappa: Standard deviations to add to each constraint.
            objective_kappa: The same for the objective.
            margin: A number to add to each constraint, on the model's scale.
        """
        is_wanted = not isinstance(kappa, int | float) or kappa or objective_kappa
        sizes = (
            np.array(x, float) if isinstance(x, int | float) else x
            for x in (kappa, objective_kappa, margin)
        )
        kappas, offset = _shifts(self.space, self.limits, self._widths, *sizes)
        return ModelOutputs(self.model, self.space, kappas if is_wanted else None, offset)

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
        values, stds = _predict(self, design, uncertainties)
        return Estimate(
            design=design, values=values, stds=stds, uncertainties=uncertainties, feasible=feasible
        )

    def _batch_state(self) -> dict[str, Any]:
        return vars(self) | {"state": WITHHELD}


@batched
def _on_scale(limits: Tensor, centre: Tensor, scale: Tensor, warp: Warp | None) -> Tensor:
    room = torch.cat([centre[:1], limits]) - centre
    limits = (room / scale).nan_to_num(0.0).clamp(-_FURTHEST_LIMIT, _FURTHEST_LIMIT)
    limits = warp(limits) if warp else limits
    return torch.where(scale > 0, limits, torch.where(room >= 0, 1.0, -1.0))[1:]


@batched
def _shifts(
    space: Space, limits: Tensor, widths: Tensor | None, *sizes: np.ndarray
) -> tuple[Tensor, Tensor]:
    """The `k` kappas and offsets of `ModelOutputs`."""
    kappa, first, margin = (as_tensor(size, space.device) for size in sizes)
    kappas = torch.cat([first[None], kappa.expand(len(limits))]).masked_fill(space.exact.mask, 0.0)
    # A limit on an exact output may be met with equality.
    offset = torch.where(space.exact.mask[1:], limits, limits - margin)
    return kappas if widths is None else kappas * widths, torch.nn.functional.pad(offset, (1, 0))


@batched
def _predict(fitted: Fitted, design: Tensor, uncertainties: Tensor) -> tuple[Tensor, Tensor]:
    space, exact = fitted.space, fitted.space.exact
    mean, std = fitted.outputs().moments(design, uncertainties)
    values, stds = restore_moments(fitted, mean, std * widths_of(fitted))
    if exact.columns:  # free of the rounding that standardising brings
        inputs = space.inputs(design, uncertainties[exact.columns])
        values[exact.columns] = exact.values(inputs).diagonal()
    return values, stds


@batched
def forecast(fitted: Fitted, design: Tensor, uncertainty: Tensor) -> Tensor:
    """The `k x 2` values and deviations at one input, on the scale of the observations."""
    like = fitted.limits
    moments = fitted.outputs().moments(design.to(like), uncertainty.to(like)[None])
    return torch.stack(restore_moments(fitted, *moments), dim=-1)


def widths_of(fitted: Fitted) -> Tensor:
    """The factors on the `k` deviations, which are 1 until the models are calibrated."""
    widths = fitted._widths  # noqa: SLF001 - which keeps them off the public class
    return fitted.limits.new_ones(len(fitted.limits) + 1) if widths is None else widths


def learnt_of(model: Model) -> Model:
    """What the surrogate returned, of which a model of the `k` values may be only a view."""
    while isinstance(model, WithExact | Mirrored):
        model = model.learnt
    return model


def restore_moments(fitted: Fitted, mean: Tensor, std: Tensor) -> tuple[Tensor, Tensor]:
    """`... x k` means and deviations, on the scale of the observations."""
    low, value, high = fitted.restore(torch.stack([mean - std, mean, mean + std]))
    return value, ((high - low) / 2).masked_fill(fitted.space.exact.mask, 0.0)


def fit_alone(
    data: Observations, surrogate: KrigingFit, column: int, points: Tensor
) -> tuple[Fitted, Tensor]:
    """A fresh model of one learnt output, with no limits, and `... x d` points as it takes them."""
    space, inputs = data.space, data.inputs
    centre, scale, values, facts = _standardise(data, ["value_origins", "rounding"])
    at = beliefs_of(space.problem).rows.index(column)
    options: dict[str, Any] = {name: fact[at, None] for name, fact in facts.items()}
    origins = space.origins
    if space.exact.columns:
        features = Features(data, surrogate.logs)
        inputs, points, origins = features(inputs), features(points), features.origins
    model = surrogate(inputs, values[:, at, None], input_origins=origins, **options)
    return Fitted(model, space, centre[:0], centre[column, None], scale[column, None]), points


def _learn(
    surrogate: Surrogate,
    warm: Any,
    inputs: Tensor,
    values: Tensor,
    options: dict[str, Any],
    final: bool,
) -> tuple[Model, Any]:
    """A model of the standardised `values`, and its state."""

    @torch.enable_grad()
    def fit() -> tuple[Model, Any]:
        if isinstance(surrogate, WarmStart):
            return surrogate.refit(inputs, values, warm, final=final, **options)
        return surrogate(inputs, values, **options), None

    model, state = shared(fit, surrogate, (warm, final), inputs, values, *options.values())
    if not isinstance(model, Model) or model.num_outputs != values.shape[1]:
        raise ValueError(
            f"The surrogate returned a {type(model).__name__}. It must return a BoTorch Model "
            f"with {values.shape[1]} outputs, one for each column of its values."
        )
    return model, state


def _standardised_exact(space: Space, centre: Tensor, scale: Tensor, inputs: Tensor) -> Tensor:
    exact, furthest = space.exact, 2 * _FURTHEST_LIMIT
    both = torch.stack([torch.cat([centre[:1], space.limits]), centre, scale])
    values, (limits, centre, scale) = exact.values(inputs), both[:, exact.columns]
    # Solvers take their tolerances from how widely values spread, so this is kept near.
    bad = ((limits - centre) / scale).clamp_min(0.0) + _WITHOUT_VALUE
    return torch.where(values < NO_VALUE, (values - centre) / scale, bad).clamp(-furthest, furthest)


def _wanted_facts(surrogate: Surrogate) -> list[str]:
    """The facts that standardising hides, and that the surrogate names among its arguments."""
    try:
        names = inspect.signature(surrogate).parameters
    except ValueError:
        return []
    return [name for name in ("input_origins", "value_origins", "rounding") if name in names]


@batched
def _standardise(
    data: Observations, wanted: list[str]
) -> tuple[Tensor, Tensor, Tensor, dict[str, Tensor]]:
    """The `k` centres and scales. Then the standardised values that are to be learnt, and the
    `wanted` facts about them, with any stated noise."""
    space, (values, centre, scale) = data.space, _standardised(data.values)
    facts = {}
    if "value_origins" in wanted:
        # An output that must pass through 0 to reach its limit has no logarithm there.
        limits = torch.cat([data.values[0, :1], space.limits])
        has_log = (scale > 0) & (limits.sign() == data.values[0].sign())
        names = [side.name for side in sides_of(space.problem)]
        if len(set(names)) < len(names):
            is_same = as_tensor([[a == b for b in names] for a in names], space.device) > 0
            has_log = (has_log | ~is_same).all(-1)
        facts["value_origins"] = torch.where(has_log, -centre / scale, torch.nan)
    if "rounding" in wanted:
        typical = last_digit(data, data.values).log().mean(0).exp()
        facts["rounding"] = torch.where(scale > 0, typical / 12**0.5 / scale, 0.0)
    if space.problem.noise:
        stated = [side.output.noise for side in sides_of(space.problem)]
        noise = as_tensor([torch.nan if std is None else std for std in stated], space.device)
        noise = torch.where(scale > 0, noise / scale, 0.0)
        facts["noise"] = noise.masked_fill((noise > 0) & (noise < _LEAST_NOISE), torch.nan)
    if len(rows := beliefs_of(space.problem).rows) < len(scale):
        values, facts = values[:, rows], {name: fact[rows] for name, fact in facts.items()}
    if space.exact.columns:
        # An exact output varies, even if it has not done so in the simulations.
        scale = torch.where(space.exact.mask & (scale == 0), centre.abs() + (centre == 0), scale)
    if "input_origins" in wanted:
        facts["input_origins"] = space.origins
    return centre, scale, values, facts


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
