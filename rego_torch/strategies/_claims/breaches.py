"""Simulations inside a design's own uncertainty set, which outrank any prediction."""

from dataclasses import replace

import torch
from torch import Tensor

from ..._problem.requirements import requirements_of
from ..._space.geometry import places_in_set
from ..._space.space import as_tensor
from .._models.fitted import Fitted
from .._models.noise import NOISE_DEVIATIONS, estimate_noise
from .._types import Observations, Recommendation


def overruled_by_simulations(
    answer: Recommendation, data: Observations, marks: Tensor | None = None
) -> Recommendation:
    """The answer, made infeasible if a simulation has broken a limit at its design.

    Column 0 of the `n x 2` `marks` is 1 for those made for this design. Where error sets overlap,
    geometry alone can miss them. Column 1 is 1 for those that the user asked for. Only a stated
    noise excuses these, as the models cannot tell noise from a real ripple.
    """
    best = answer.estimate
    broken, places = _broken(answer.fitted, data, best.design, marks)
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


def _broken(
    fitted: Fitted | None, data: Observations, design: Tensor, marks: Tensor | None
) -> tuple[Tensor, Tensor]:
    """Which simulations broke which limits, and their places."""
    space = data.space
    places, inside = places_in_set(space, design, data.inputs)
    own, tests = torch.zeros_like(inside).expand(2, -1) if marks is None else marks.T > 0
    noise = as_tensor(
        [side.output.noise or 0.0 for side in requirements_of(space.problem)], space.device
    )
    if fitted is not None:
        noise = torch.where(tests[:, None], noise, noise.maximum(estimate_noise(fitted, data)))
    excess = data.values[:, 1:] - space.limits - NOISE_DEVIATIONS * noise[..., 1:]
    broken = (inside | own)[:, None] & (excess > 0) & ~space.exact.mask[1:]
    return broken, places
