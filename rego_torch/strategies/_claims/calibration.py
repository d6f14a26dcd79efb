"""The first part of a claim: a posterior as wide as its own past errors show that it must be."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import torch
from scipy.special import stdtr, stdtrit
from torch import Tensor

from ..._batching import batched
from ..._problem.requirements import requirements_of
from ..._space.space import as_tensor
from ...acquisition import ModelOutputs
from .._models.fitted import Fitted
from .._models.noise import estimate_noise, safe_limits
from .._models.rounding import last_digit
from .._types import Observations, count_distinct, forecasts_of

# Errors follow Student's t, since the hyperparameters are estimates and the kernel is never right.
# Only a model that claims great precision has the heaviest tails. So a risk is the smaller of two
# tails: a heavy one of scale `std`, and a lighter one of scale `hypot(std, _BROAD)`.
_BROAD = 0.01  # in standard deviations of the data
_UNTESTED = 2.5  # in deviations: the error to expect with no test. It counts as one test.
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
    # Noise as large as the smallest error so far may be hidden in a model that interpolates.
    hidden = (data.values - values).abs().nan_to_num(torch.inf, torch.inf).amin(0)
    limits = safe_limits(fitted, data, hidden.nan_to_num(posinf=0.0)[1:])
    return replace(fitted, limits=limits, _widths=widths)


def risk_at(room: np.ndarray, stds: np.ndarray, data: Observations) -> np.ndarray:
    """The chance that errors with these calibrated deviations exceed so much `room`."""
    sharp, broad = _freedoms(data)
    cap = stdtr(broad, -room / np.hypot(stds, _BROAD))
    return np.minimum(stdtr(sharp, -room / stds), np.where(room > 0, cap, 1.0))


class Margin(NamedTuple):
    """The inverse of `risk_at`: the room that leaves one risk, in deviations of its two kinds.
    They are arrays, so that the studies of a batch may differ in them."""

    sharp: Any
    broad: Any

    @classmethod
    def of(cls, risk: float, data: Observations) -> "Margin":
        return cls(*(np.array(-stdtrit(freedom, risk)) for freedom in _freedoms(data)))

    @classmethod
    def plain(cls, deviations: float) -> "Margin":
        return cls(np.array(deviations, float), np.array(deviations, float))

    def room(self, stds: Any) -> Any:
        """For an array or a tensor of calibrated deviations."""
        return (self.sharp * stds).clip(max=self.broad * (stds**2 + _BROAD**2) ** 0.5)


class Wary(ModelOutputs):
    """The objective a deviation worse, and each constraint with its `margin` and `least` more."""

    def __init__(self, fitted: Fitted, margin: Margin, least: float = 0.0) -> None:
        vars(self).update(vars(fitted.outputs(1.0, 1.0, least)))
        self._margin = Margin(*(as_tensor(size, fitted.space.device) for size in margin))

    def _shifted(self, values: Tensor, std: Tensor | None) -> Tensor:
        assert std is not None and self._kappa is not None
        std = std * self._kappa.view(-1, *[1] * (std.dim() - 1))
        return super()._shifted(values + torch.cat([std[:1], self._margin.room(std[1:])]), None)


def deviations_for(risk: float, data: Observations) -> float:
    """How many calibrated deviations an error exceeds with this chance, at the most."""
    return -float(stdtrit(_freedoms(data)[0], risk))


def _freedoms(data: Observations) -> tuple[float, float]:
    """The degrees of freedom of the two kinds of t. They grow with the simulations, as the
    tails of the errors on the tuning problems do."""
    count, dim = count_distinct(data), data.space.dim
    broad = min(max((count - dim - 2) / 2.5, 1.0), 6.0)
    return min(max(count / dim / 2, 1.5), 4.0, broad), broad
