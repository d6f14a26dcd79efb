"""Simulations that the others contradict, as a mistyped value or a broken solve would be."""

from dataclasses import replace
from typing import NamedTuple

import torch
from torch import Tensor

from ...surrogates._protocols import predictor_of
from .._types import Observations
from .defaults import RICH_KRIGING
from .fitted import Fitted

_SUSPECT = 2.0  # deviations, under a model that the suspect itself has made less sure
_CANDIDATES = 2  # for each output, since a slip and its neighbour accuse each other
_MOST_REFITS = 4
_DEVIATIONS = 10.0  # how far off it must be, under the model of the others
_TIMES_THE_REST = 8.0  # and how many times further off than any other simulation
_LEAST_ERROR = 0.02  # in standard deviations of the output's values


class Contradiction(NamedTuple):
    """The row and column of a value in `Observations.values`, and what the others predict."""

    row: int
    column: int
    expected: float


def contradictions(data: Observations, fitted: Fitted | None) -> list[Contradiction]:
    """The values that a model of all other simulations misses by far more than any of those."""
    if len(data.inputs) < 2 * data.space.dim + 5:
        return []
    checked = fitted and predictor_of(fitted.model).leave_one_out()
    errors, stds = checked or _refit(data)[1]
    sizes, rows = (errors.abs() / stds * (errors.abs() > _LEAST_ERROR)).topk(_CANDIDATES)
    ranked = sorted(zip(sizes.flatten().tolist(), rows.flatten().tolist(), strict=True))
    suspects = dict.fromkeys(row for size, row in reversed(ranked) if size > _SUSPECT)
    return [found for row in list(suspects)[:_MOST_REFITS] if (found := _test(data, row))]


def _test(data: Observations, row: int) -> Contradiction | None:
    kept = torch.arange(len(data.inputs), device=data.inputs.device) != row
    others, (errors, stds) = _refit(
        replace(data, inputs=data.inputs[kept], values=data.values[kept])
    )
    mean, std = (
        part[:, 0] for part in predictor_of(others.model).moments(data.inputs[None, row, None])
    )
    error = (others.transform(data.values[row]) - mean).abs()
    usual = errors.abs().amax(-1).maximum(stds.amin(-1))
    bar = (_DEVIATIONS * std).maximum(_TIMES_THE_REST * usual).clamp_min(_LEAST_ERROR)
    excess, column = torch.where(data.values[kept].std(0) > 0, error / bar, 0.0).max(0)
    if not excess > 1:
        return None
    return Contradiction(row, int(column), float(others.restore(mean)[column]))


def _refit(data: Observations) -> tuple[Fitted, tuple[Tensor, Tensor]]:
    """The default models, and their leave-one-out errors and deviations."""
    fitted = Fitted.fit(data, RICH_KRIGING)
    return fitted, fitted.model.predictor().leave_one_out()
