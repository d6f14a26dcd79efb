"""Models of the standardised values, and the way back to the values' own scale."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import torch
from botorch.models.model import Model
from gpytorch.likelihoods import FixedNoiseGaussianLikelihood
from torch import Tensor

from ..._space.space import Space
from ...acquisition import ModelOutputs
from ...surrogates import Kriging, KrigingFit
from ...surrogates._predictor import predictor_of
from .._types import Estimate, Observations

Surrogate = Callable[..., Model]

# A model's variance is a bounded multiple of its noise, so a smaller one would make it too sure.
_LEAST_NOISE = 1e-4
NOISE_DEVIATIONS = 4.0  # a value further out than this is more than noise
_NOISY = 1e-3  # a misfit above this share of an output's deviation is noise
_FURTHEST_LIMIT = 1e6  # in standard deviations; a limit further off only overflows the tails


@dataclass(frozen=True)
class Fitted:
    """A model of every output, with the constraints' `k - 1` limits on the model's scale."""

    model: Model
    space: Space
    limits: Tensor
    _centre: Tensor
    _scale: Tensor

    @classmethod
    def to(cls, data: Observations, surrogate: Surrogate, warm: Model | None = None) -> Self:
        """Standardise the values and hand them to `surrogate`."""
        first = data.values[0]
        # Dividing by the largest first keeps the squares from overflowing or vanishing.
        size = (data.values - first).abs().amax(0)
        constant = size <= 4e-16 * first.abs()
        unit = torch.where(constant, 0.0, (data.values - first) / size)
        scale = torch.where(constant, 0.0, size * unit.std(0))
        centre = first + size * unit.mean(0)
        values = torch.where(constant, 0.0, (data.values - centre) / scale)

        options: dict[str, Any] = {}
        if stated := data.space.problem.noise:
            noise = scale.new_tensor(
                [stated.get(side.name, torch.nan) for side in data.space._sides]
            )
            noise = torch.where(constant, 0.0, noise / scale)
            options["noise"] = noise.masked_fill((noise > 0) & (noise < _LEAST_NOISE), torch.nan)
        if isinstance(surrogate, KrigingFit):
            options["warm"] = warm if isinstance(warm, Kriging) else data._hint
        with torch.enable_grad():
            model = surrogate(data.inputs, values, **options)
        if not isinstance(model, Model) or model.num_outputs != len(first):
            raise ValueError(
                f"The surrogate returned a {type(model).__name__}. It must return a BoTorch Model "
                f"with {len(first)} outputs, one for each column of its values."
            )
        room = torch.cat([centre[:1], data.space.limits]) - centre
        limits = torch.where(constant, torch.where(room >= 0, 1.0, -1.0), room / scale)
        limits = limits.clamp(-_FURTHEST_LIMIT, _FURTHEST_LIMIT)
        if isinstance(model, Kriging) and model.warp:
            limits = torch.where(constant, limits, model.warp(limits))
        return cls(model, data.space, limits[1:], centre, scale)

    def outputs(
        self, kappa: float = 0.0, objective_kappa: float = 0.0, margin: float = 0.0
    ) -> ModelOutputs:
        """The left sides of equation 9: the objective, then each constraint less its limit, each
        with so many standard deviations added, and the constraints with `margin` too."""
        kappas = self.limits.new_tensor([objective_kappa] + [kappa] * len(self.limits))
        wanted = objective_kappa != 0 or (kappa != 0 and len(self.limits) > 0)
        offset = torch.cat([self.limits.new_zeros(1), self.limits - margin])
        return ModelOutputs(self.model, self.space, kappas if wanted else None, offset)

    def restore(self, values: Tensor) -> Tensor:
        """`... x k` values, from the model's scale to that of the observations."""
        if isinstance(self.model, Kriging) and self.model.warp:
            values = self.model.warp.inverse(values)
        return self._centre + self._scale * values

    def estimate(self, design: Tensor, uncertainties: Tensor, feasible: bool) -> Estimate:
        """The predictions at a `dx` design's `k x du` worst cases."""
        values, stds = self._restore_both(*self.outputs().moments(design, uncertainties))
        return Estimate(
            design=design, values=values, stds=stds, uncertainties=uncertainties, feasible=feasible
        )

    def _restore_both(self, mean: Tensor, std: Tensor) -> tuple[Tensor, Tensor]:
        low, value, high = self.restore(torch.stack([mean - std, mean, mean + std]))
        return value, (high - low) / 2

    def _believing(self, inputs: Tensor) -> Self:
        """As if `p x d` inputs had been simulated, and had come out as predicted."""
        if len(inputs) == 0:
            return self
        means = self._means(inputs)
        # Models with a fixed noise for each observation need one for these too.
        fixed = any(isinstance(m, FixedNoiseGaussianLikelihood) for m in self.model.modules())
        noise = {"noise": torch.full_like(means, 1e-6)} if fixed else {}
        return replace(self, model=self.model.condition_on_observations(inputs, means, **noise))

    def _noise(self, data: Observations) -> Tensor:
        """The `k` deviations of the data from the means, with 0 for an output without noise."""
        noise = _deviation(data.values - self.restore(self._means(data.inputs)))
        return noise * (noise > _NOISY * data.values.std(0))

    def _tightened(self, data: Observations) -> Self:
        """With each limit moved in by any simulated peak that the model has smoothed away."""
        errors = (self._to_model_scale(data.values) - self._means(data.inputs))[:, 1:]
        peaks = errors.amax(0)
        missed = peaks > (NOISE_DEVIATIONS * _deviation(errors)).clamp_min(_NOISY)
        return replace(self, limits=self.limits - peaks * missed)

    def _to_model_scale(self, values: Tensor) -> Tensor:
        values = torch.where(self._scale > 0, (values - self._centre) / self._scale, 0.0)
        warp = self.model.warp if isinstance(self.model, Kriging) else None
        return warp(values) if warp else values

    def _means(self, inputs: Tensor) -> Tensor:
        return predictor_of(self.model).mean(inputs[None]).T


def _deviation(errors: Tensor) -> Tensor:
    # On CUDA, `median` along a dimension is refused under deterministic algorithms.
    return errors.abs().sort(0).values[(len(errors) - 1) // 2] / 0.6745  # as for a normal variable
