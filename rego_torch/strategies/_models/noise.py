"""What a model takes for noise: the part of the simulated values that its means do not follow."""

import torch
from torch import Tensor

from ..._problem.requirements import requirements_of
from ..._space.space import as_tensor
from ...surrogates._protocols import smoothed_of
from .._types import Observations
from .fitted import Fitted
from .rounding import limit_digits

NOISE_DEVIATIONS = 4.0  # a value further out than this is more than noise
_NOISY = 1e-3  # a misfit above this share of an output's deviation is noise
_TOO_NOISY = 0.1  # and one above this share is too large for noise that nobody has stated


def estimate_noise(fitted: Fitted, data: Observations) -> Tensor:
    """The `k` deviations of the data from the means, with 0 for an output without noise."""
    noise = _deviation(data.values - fitted.restore(smoothed_of(fitted.model, data.inputs)))
    return noise * (noise > _NOISY * data.values.std(0))


def safe_limits(fitted: Fitted, data: Observations, hidden: Tensor) -> Tensor:
    """The limits, each moved in by its `hidden` noise, by what rounding could hide, and by any
    simulated peak that the models have smoothed away."""
    errors = (fitted.transform(data.values) - smoothed_of(fitted.model, data.inputs))[:, 1:]
    peaks, usual = errors.amax(0), _deviation(errors)
    missed = peaks > (NOISE_DEVIATIONS * usual).clamp_min(_NOISY)
    # So much noise that nobody has stated is more likely a jump or a peak, and so is real.
    unstated = [side.output.noise is None for side in requirements_of(data.space.problem)[1:]]
    is_real = (errors.square().mean(0).sqrt() > _TOO_NOISY) & (
        as_tensor(unstated, errors.device) > 0
    )
    peaks = torch.where(is_real, errors.abs().amax(0) + 2 * usual, peaks * missed)
    rounded = fitted.with_limits(data.space.limits - hidden - limit_digits(data) / 2)
    return rounded.limits - peaks


def _deviation(errors: Tensor) -> Tensor:
    # On CUDA, `median` along a dimension is refused under deterministic algorithms.
    return errors.abs().sort(0).values[(len(errors) - 1) // 2] / 0.6745  # as for a normal variable
