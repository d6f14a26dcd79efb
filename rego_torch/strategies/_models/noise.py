"""What a model takes for noise: the part of the simulated values that its means do not follow."""

from dataclasses import replace

from torch import Tensor

from ...surrogates._protocols import predictor_of
from .._types import Observations
from .fitted import Fitted
from .rounding import limit_digits

NOISE_DEVIATIONS = 4.0  # a value further out than this is more than noise
_NOISY = 1e-3  # a misfit above this share of an output's deviation is noise


def estimate_noise(fitted: Fitted, data: Observations) -> Tensor:
    """The `k` deviations of the data from the means, with 0 for an output without noise."""
    noise = _deviation(data.values - fitted.restore(_means(fitted, data)))
    return noise * (noise > _NOISY * data.values.std(0))


def with_safe_limits(fitted: Fitted, data: Observations) -> Fitted:
    """The models, with each limit moved in by any simulated peak that they have smoothed away,
    and by what rounding could hide."""
    errors = (fitted.transform(data.values) - _means(fitted, data))[:, 1:]
    peaks = errors.amax(0)
    missed = peaks > (NOISE_DEVIATIONS * _deviation(errors)).clamp_min(_NOISY)
    rounded = fitted.with_limits(data.space.limits - limit_digits(data) / 2)
    return replace(fitted, limits=rounded.limits - peaks * missed)


def _means(fitted: Fitted, data: Observations) -> Tensor:
    return predictor_of(fitted.model).mean(data.inputs[None]).T


def _deviation(errors: Tensor) -> Tensor:
    # On CUDA, `median` along a dimension is refused under deterministic algorithms.
    return errors.abs().sort(0).values[(len(errors) - 1) // 2] / 0.6745  # as for a normal variable
