"""Simulations that the others contradict, as a mistyped value or a broken solve would be."""

from dataclasses import replace
from typing import NamedTuple

import torch

from ...surrogates._protocols import predictor_of
from .._types import Observations
from .defaults import RICH_KRIGING
from .fitted import Fitted, fit_alone, links_of

_SUSPECT = 2.0  # deviations, under a model that the suspect itself has made less sure
# A slip among n values swells the variance, so it is off by at most the root of n deviations. In a
# large study, where some are always off by `_SUSPECT`, a suspect must reach this share of that.
_OF_THE_MOST = 1 / 3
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
    if len(data.inputs) < 2 * data.space.dim + 5 or data.space.exact.mask.all():
        return []
    checked = fitted and predictor_of(fitted.model).leave_one_out()
    errors, stds = checked or predictor_of(Fitted.fit(data, RICH_KRIGING).model).leave_one_out()  # type: ignore[misc]
    sizes, rows = (errors.abs() / stds * (errors.abs() > _LEAST_ERROR)).topk(_CANDIDATES)
    columns = links_of(data.space).columns
    ranked = [
        (*own, j) for j in columns for own in zip(sizes[j].tolist(), rows[j].tolist(), strict=True)
    ]
    bar = min(max(_OF_THE_MOST * len(data.inputs) ** 0.5, _SUSPECT), _DEVIATIONS)
    suspects: dict[int, int] = {}
    for size, row, column in sorted(ranked, reverse=True):
        if size > bar and len(suspects) < _MOST_REFITS:
            suspects.setdefault(row, column)
    return [found for suspect in suspects.items() if (found := _test(data, *suspect))]


def _test(data: Observations, row: int, column: int) -> Contradiction | None:
    kept = torch.arange(len(data.inputs), device=data.inputs.device) != row
    rest = replace(data, inputs=data.inputs[kept], values=data.values[kept])
    others, point = fit_alone(rest, RICH_KRIGING, column, data.inputs[None, row, None])
    mean, std = (part[:, 0] for part in predictor_of(others.model).moments(point))
    errors, stds = others.model.predictor().leave_one_out()
    if std > stds.max():  # no other simulation has tested the model so far from the data
        return None
    error = (others.transform(data.values[row, column, None]) - mean).abs()
    usual = errors.abs().amax(-1).maximum(stds.amin(-1))
    bar = (_DEVIATIONS * std).maximum(_TIMES_THE_REST * usual).clamp_min(_LEAST_ERROR)
    if not (error > bar and rest.values[:, column].std() > 0):
        return None
    expected, value = float(others.restore(mean)), float(data.values[row, column])
    if column and abs(value - expected) < _LEAST_ERROR * abs(data.space.limits[column - 1] - value):
        return None  # it is nothing beside the distance to its limit
    return Contradiction(row, column, expected)
