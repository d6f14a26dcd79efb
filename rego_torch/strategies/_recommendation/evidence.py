"""Simulations inside a design's own uncertainty set, which outrank any prediction."""

from dataclasses import replace

import torch
from torch import Tensor

from ..._problem.outputs import sides_of
from ..._space.geometry import places_in_set
from .._models.noise import NOISE_DEVIATIONS, estimate_noise
from .._types import Observations, Recommendation


def overruled_by_simulations(
    answer: Recommendation, data: Observations, own: Tensor, tests: Tensor
) -> Recommendation:
    """The answer, made infeasible if a simulation has broken a limit at its design.

    `own` marks those made for this design. Where error sets overlap, geometry alone can miss them.
    `tests` marks those that the user asked for. Only a stated noise excuses these, as the models
    cannot tell noise from a real ripple.
    """
    space, best = data.space, answer.estimate
    places, inside = places_in_set(space, best.design, data.inputs)
    noise = data.values.new_tensor([side.output.noise or 0.0 for side in sides_of(space.problem)])
    if answer.fitted is not None:
        noise = torch.where(
            tests[:, None], noise, noise.maximum(estimate_noise(answer.fitted, data))
        )
    excess = data.values[:, 1:] - space.limits - NOISE_DEVIATIONS * noise[..., 1:]
    broken = (inside | own)[:, None] & (excess > 0) & ~space.exact.mask[1:]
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
