"""The design to check: the best one that is likely to pass."""

from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from ..._batching import batched, read
from ..._space.space import as_tensor
from ...solvers import Effort, Solution
from ...surrogates._protocols import believing
from .._models.fitted import Fitted
from .._search.incumbent import find_incumbent
from .._types import Observations
from .certify import LEAST_MARGIN, OBJECTIVE_KAPPA, certain_width, strict_on_levels

_EFFORT = Effort(
    designs=128, scenarios=96, refined=1, rounds=4, starts=4, steps=8, tolerance=1e-5, slack=1e-3
)
_DOUBT = 0.01  # in deviations of the data: a margin this wide costs more than a check would


def find_candidate(
    fitted: Fitted, data: Observations, start: Solution, kappa: float, confidence: float
) -> Solution | None:
    """The best design with `kappa` deviations to spare, or failing that with fewer, that should
    also be certain once it has been checked."""
    for width in kappa, kappa / 3, 0.0:
        if (found := _solve(fitted, data, width, start)).feasible:
            certain = certain_width(fitted, data, confidence)
            at = found.design, found.uncertainties
            after, _ = _once_checked(fitted, data, *at, certain, np.array(width))
            moved = _solve(after, data, certain, found)
            return moved if moved.feasible else found
    return None


def needs_another_check(
    fitted: Fitted, data: Observations, found: Solution, confidence: float
) -> bool:
    """Whether a limit would stay in doubt if only the design's worst cases were simulated."""
    certain, at = certain_width(fitted, data, confidence), (found.design, found.uncertainties)
    return read(_once_checked(fitted, data, *at, certain, np.array(0.0))[1])[0]


@batched
def _once_checked(
    fitted: Fitted,
    data: Observations,
    design: Tensor,
    worst: Tensor,
    certain: float,
    width: np.ndarray,
) -> tuple[Fitted, Tensor]:
    """The models as if the design's `worst` places had been simulated, and then any places that
    are not `certain`. Also whether there were such places.

    The checks will move the means by as much doubt as they take away, so each limit comes in by
    `width` times that.
    """
    space, learnt = data.space, ~data.space.exact.mask
    after = _believing(fitted, data, space.inputs(design, worst), learnt)
    places = torch.cat([worst, space.uncertainty.scenarios(256, data.seed)])
    excess, rows = after.outputs(certain)(design, places[None])[1:].max(-1)
    in_doubt = (excess > _DOUBT) & learnt[1:]
    after = _believing(after, data, space.inputs(design, places[rows]), in_doubt)
    before, left = (model.outputs().moments(design, worst)[1][1:] for model in (fitted, after))
    move = (before.square() - left.square()).clamp_min(0.0).sqrt()
    limits = fitted.limits - as_tensor(width, space.device) * move
    return replace(after, limits=limits), in_doubt.any()


def _believing(fitted: Fitted, data: Observations, inputs: Tensor, wanted: Tensor) -> Fitted:
    """The models as if the `wanted` inputs had been simulated, each once. The first simulations
    take the place of the others and teach nothing new, so that all studies keep one shape."""
    is_repeat = ((inputs[:, None] == inputs).all(-1) & wanted).tril(-1).any(-1)
    known = data.inputs[[i % len(data.inputs) for i in range(len(inputs))]]
    inputs = torch.where((wanted & ~is_repeat)[:, None], inputs, known)
    return replace(fitted, model=believing(fitted.model, inputs))


def _solve(fitted: Fitted, data: Observations, width: float, start: Solution) -> Solution:
    outputs = fitted.outputs(width, OBJECTIVE_KAPPA, 2 * LEAST_MARGIN)
    effort = strict_on_levels(_EFFORT, data)
    return find_incumbent(outputs, data, effort, start.uncertainties, start.design)
