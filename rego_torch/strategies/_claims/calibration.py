"""The first part of a claim: a posterior as wide as its own past errors show that it must be."""

from dataclasses import replace

import numpy as np
from scipy.special import stdtr, stdtrit

from ..._batching import batched
from ..._problem.requirements import requirements_of
from ..._space.space import as_tensor
from .._models.fitted import Fitted
from .._models.noise import estimate_noise, safe_limits
from .._models.rounding import last_digit
from .._types import Observations, count_distinct, forecasts_of

# Errors follow Student's t, since the hyperparameters are estimates and the kernel is never right.
_LEAST_FREEDOM, _MOST_FREEDOM = 2.0, 4.0
_UNTESTED = 2.5  # the error that is expected with no test, which counts as much as the latest test
_MEMORY = 0.7  # what a test still counts for, after each later one
_LEAST_ERROR = 1e-5  # in standard deviations of the data: a smaller one is rounding


@batched
def calibrated(fitted: Fitted, data: Observations) -> Fitted:
    """The models with their deviations scaled, and their limits moved in by what they cannot see.

    Each simulation that a search chose was predicted before it was made, and its error, in
    deviations, is a test. The latest tests count most, as they lie nearest to the design.
    """
    values, stds = forecasts_of(data).unbind(-1)
    stated = [side.output.noise or 0.0 for side in requirements_of(data.space.problem)]
    noise = as_tensor(stated, data.space.device).maximum(estimate_noise(fitted, data))
    floor = noise + last_digit(data, data.values) / 2 + _LEAST_ERROR * data.values.std(0)
    errors = ((data.values - values) / stds.hypot(floor).clamp_min(1e-300)).nan_to_num(0.0)
    is_test = values.isfinite().to(values)
    weights = is_test * _MEMORY ** (is_test.sum(0) - is_test.cumsum(0))
    # The fit has since learnt from a surprise, so logarithms keep one from ruling the mean.
    sizes = (weights * errors.square().log1p()).sum(0) + np.log1p(_UNTESTED**2)
    widths = (sizes / (weights.sum(0) + 1)).expm1().sqrt().clamp_min(1.0)
    return replace(fitted, limits=safe_limits(fitted, data), _widths=widths)


def risk_at(margins: np.ndarray, data: Observations) -> np.ndarray:
    """The chance that an error exceeds margins of so many calibrated deviations."""
    return stdtr(_freedom(data), -margins)


def margin_for(risk: float, data: Observations) -> float:
    """The inverse of `risk_at`."""
    return -float(stdtrit(_freedom(data), risk))


def _freedom(data: Observations) -> float:
    """One degree for every two simulations an input."""
    return min(max(count_distinct(data) / data.space.dim / 2, _LEAST_FREEDOM), _MOST_FREEDOM)
