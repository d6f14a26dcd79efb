"""The design to check: the best one that is likely to pass."""

from dataclasses import replace

import torch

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
            after, _ = _once_checked(fitted, data, found, confidence)
            # The checks will move the means by as much doubt as they take away.
            at = found.design, found.uncertainties
            before, left = (model.outputs().moments(*at)[1][1:] for model in (fitted, after))
            move = (before.square() - left.square()).clamp_min(0.0).sqrt()
            after = replace(after, limits=fitted.limits - width * move)
            certain = certain_width(fitted, data, confidence)
            moved = _solve(after, data, certain, found)
            return moved if moved.feasible else found
    return None


def needs_another_check(
    fitted: Fitted, data: Observations, found: Solution, confidence: float
) -> bool:
    """Whether a limit would stay in doubt if only the design's worst cases were simulated."""
    return _once_checked(fitted, data, found, confidence)[1]


def _once_checked(
    fitted: Fitted, data: Observations, found: Solution, confidence: float
) -> tuple[Fitted, bool]:
    """The models as if the design's worst cases had been simulated, and then any places that are
    still in doubt. Also whether there were such places."""
    design, space = found.design, data.space
    checks = space.inputs(design, found.uncertainties)[~space.exact.mask].unique(dim=0)
    after = replace(fitted, model=believing(fitted.model, checks))
    places = torch.cat([found.uncertainties, space.uncertainty.scenarios(256, data.seed)])
    wary = after.outputs(certain_width(fitted, data, confidence))(design, places[None])[1:]
    excess, worst = wary.max(-1)
    in_doubt = (excess > _DOUBT) & ~space.exact.mask[1:]
    more = space.inputs(design, places[worst[in_doubt]]).unique(dim=0)
    return replace(after, model=believing(after.model, more)), len(more) > 0


def _solve(fitted: Fitted, data: Observations, width: float, start: Solution) -> Solution:
    outputs = fitted.outputs(width, OBJECTIVE_KAPPA, 2 * LEAST_MARGIN)
    effort = strict_on_levels(_EFFORT, data)
    return find_incumbent(outputs, data, effort, start.uncertainties, start.design)
