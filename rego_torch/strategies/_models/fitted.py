"""The requirements, evaluated on the beliefs. This is all that solvers see of either."""

import inspect
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np
import torch
from botorch.models.model import Model
from torch import Tensor

from ..._batching import WITHHELD, batched
from ..._problem.requirements import requirements_of
from ..._problem.sources import sources_of
from ..._space.exact import NO_VALUE
from ..._space.space import Space, as_tensor
from ...acquisition import ModelOutputs
from ...surrogates import KrigingFit
from ...surrogates._view import View
from ...surrogates._warp import Warp
from .._types import Estimate, Observations
from .beliefs import Samples, Surrogate, learn, standardised
from .features import Features
from .rounding import last_digit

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
        space, links = data.space, links_of(data.space)
        final = final and not (isinstance(surrogate, KrigingFit) and len(data.inputs) > _SETTLED)
        features = Features(data, isinstance(surrogate, KrigingFit) and surrogate.logs)
        samples, centre, scale = _samples(data, features)
        model, state = None, None
        if links.columns:
            warm = (data.state or {}).get("fit")
            is_shared = len(links.columns) + len(space.exact.columns) < len(scale)
            if is_shared:  # an older journal's state is of a model for each side, and of no use
                warm = warm.get("by_output") if isinstance(warm, dict) else None
            model, state = learn(surrogate, samples, warm, final)
            state = {"by_output": state} if is_shared and state is not None else state
        if len(links.columns) < len(scale):
            formulas = partial(_standardised_exact, space, centre, scale)
            signs = as_tensor(links.signs, space.device)
            model = View(model, links.outputs, signs, formulas, features)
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


class Links(NamedTuple):
    """Which belief each requirement is evaluated on.

    Attributes:
        outputs: For each of the `k`, its output among the simulator's, or None for a formula.
        signs: For each, 1 or -1 times that belief. A belief has its first requirement's sign.
        columns: For each of the simulator's outputs, that first requirement.
    """

    outputs: list[int | None]
    signs: list[float]
    columns: list[int]


def links_of(space: Space) -> Links:
    requirements, simulated = requirements_of(space.problem), sources_of(space.problem).simulator
    outputs = [None if r.output.exact else simulated.index(r.output) for r in requirements]
    first = [outputs.index(output) for output in outputs]
    signs = [
        1.0 if own.output.exact else own.sign * requirements[j].sign
        for own, j in zip(requirements, first, strict=True)
    ]
    return Links(outputs, signs, [outputs.index(output) for output in range(len(simulated))])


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
    return model.learnt if isinstance(model, View) else model


def restore_moments(fitted: Fitted, mean: Tensor, std: Tensor) -> tuple[Tensor, Tensor]:
    """`... x k` means and deviations, on the scale of the observations."""
    low, value, high = fitted.restore(torch.stack([mean - std, mean, mean + std]))
    return value, ((high - low) / 2).masked_fill(fitted.space.exact.mask, 0.0)


def fit_alone(
    data: Observations, surrogate: KrigingFit, column: int, points: Tensor
) -> tuple[Fitted, Tensor]:
    """A fresh model of one learnt output, with no limits, and `... x d` points as it takes them."""
    features, at = Features(data, surrogate.logs), links_of(data.space).columns.index(column)
    (inputs, values, facts), centre, scale = _samples(data, features)
    own: dict[str, Any] = {name: facts[name][at, None] for name in ("value_origins", "rounding")}
    model = surrogate(inputs, values[:, at, None], input_origins=features.origins, **own)
    alone = Fitted(model, data.space, centre[:0], centre[column, None], scale[column, None])
    return alone, features(points)


def _standardised_exact(space: Space, centre: Tensor, scale: Tensor, inputs: Tensor) -> Tensor:
    exact, furthest = space.exact, 2 * _FURTHEST_LIMIT
    both = torch.stack([torch.cat([centre[:1], space.limits]), centre, scale])
    values, (limits, centre, scale) = exact.values(inputs), both[:, exact.columns]
    # Solvers take their tolerances from how widely values spread, so this is kept near.
    bad = ((limits - centre) / scale).clamp_min(0.0) + _WITHOUT_VALUE
    return torch.where(values < NO_VALUE, (values - centre) / scale, bad).clamp(-furthest, furthest)


@batched
def _samples(data: Observations, features: Features) -> tuple[Samples, Tensor, Tensor]:
    """The simulator's own data, and the centres and scales of all the `k` values."""
    space, links = data.space, links_of(data.space)
    # An output that must pass through 0 to reach a limit has no logarithm there.
    crosses = torch.cat([data.values[0, :1], space.limits]).sign() != data.values[0].sign()
    serves = [[own == output for own in links.outputs] for output in range(len(links.columns))]
    keeps_sign = as_tensor(serves, space.device).view(-1, len(crosses)) @ crosses.double() == 0
    rounding = last_digit(data, data.values).log().mean(0).exp()[links.columns] / 12**0.5
    stated = [
        torch.nan if o.noise is None else o.noise for o in sources_of(space.problem).simulator
    ]
    noise = as_tensor(stated, space.device) if space.problem.noise else None
    inputs, outputs = features(data.inputs), data.values[:, links.columns]
    samples = Samples(inputs, outputs, {})
    if links.columns:
        samples = Samples.of(inputs, outputs, features.origins, keeps_sign, rounding, noise)
    _, centre, scale = standardised(data.values)
    # An exact output varies, even if it has not done so in the simulations.
    scale = torch.where(space.exact.mask & (scale == 0), centre.abs() + (centre == 0), scale)
    return samples, centre, scale


def _warp_of(model: Model) -> Warp | None:
    return warp if isinstance(warp := getattr(model, "warp", None), Warp) else None
