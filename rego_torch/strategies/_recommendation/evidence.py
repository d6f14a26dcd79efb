"""Simulations inside a design's own uncertainty set, which outrank any prediction."""

from dataclasses import replace

import torch
from torch import Tensor

from .. import Observations, Recommendation
from .._models.fitted import NOISE_DEVIATIONS

_INSIDE = 1e-7  # as a share of each input's range


def confronted(
    answer: Recommendation, data: Observations, own: Tensor, tests: Tensor
) -> Recommendation:
    """The answer, made infeasible if a simulation has broken a limit at its design.

    `own` marks those made for this design. Where error sets overlap, geometry alone can miss them.
    `tests` marks those that the user asked for. Only a stated noise excuses these, as the models
    cannot tell noise from a real ripple.
    """
    space, best = data.space, answer.estimate
    places = space._nearest_uncertainties(best.design, data.inputs)
    inside = (space.inputs(best.design, places) - data.inputs).abs().amax(-1) < _INSIDE
    noise = space._tensor([space.problem.noise.get(side.name, 0.0) for side in space._sides])
    if answer.fitted is not None:
        noise = torch.where(tests[:, None], noise, noise.maximum(answer.fitted._noise(data)))
    excess = data.values[:, 1:] - space.limits - NOISE_DEVIATIONS * noise[..., 1:]
    broken = (inside | own)[:, None] & (excess > 0)
    if not broken.any():
        return answer
    # What was seen becomes the worst case, unless the models expect worse.
    seen, rows = data.values[:, 1:].masked_fill(~broken, -torch.inf).max(0)
    worse = torch.cat([broken.new_zeros(1), seen > best.values[1:]])
    rows = torch.cat([rows.new_zeros(1), rows])
    estimate = replace(
        best,
        values=torch.where(worse, data.values[rows].diagonal(), best.values),
        uncertainties=torch.where(worse[:, None], places[rows], best.uncertainties),
        feasible=False,
    )
    return replace(answer, estimate=estimate, probability=0.0)
