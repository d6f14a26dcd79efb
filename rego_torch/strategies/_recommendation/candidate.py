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
_SMALL_MOVE = replace(_EFFORT, designs=32, rounds=2)


def find_candidate(
    fitted: Fitted, data: Observations, start: Solution, kappa: float, confidence: float
) -> Solution | None:
    """The best design with `kappa` deviations to spare, or failing that with fewer."""

    def solve(fitted: Fitted, width: float, start: Solution, effort: Effort) -> Solution:
        outputs = fitted.outputs(width, OBJECTIVE_KAPPA, 2 * LEAST_MARGIN)
        return find_incumbent(
            outputs, data, strict_on_levels(effort, data), start.uncertainties, start.design
        )

    for width in kappa, kappa / 3, 0.0:
        if (found := solve(fitted, width, start, _EFFORT)).feasible:
            extra = _remaining_doubt(fitted, data, found, confidence)
            if not (found.values[1:] + extra > LEAST_MARGIN / 2).any():
                return found
            moved = solve(replace(fitted, limits=fitted.limits - extra), width, found, _SMALL_MOVE)
            return moved if moved.feasible else found
    return None


def _remaining_doubt(
    fitted: Fitted, data: Observations, found: Solution, confidence: float
) -> torch.Tensor:
    """The margins that the design will still need once its worst cases have been simulated."""
    checks = data.space.inputs(found.design, found.uncertainties)
    after = replace(fitted, model=believing(fitted.model, checks.unique(dim=0)))
    places = torch.cat([found.uncertainties, data.space.uncertainty.scenarios(256, data.seed)])
    widths = certain_width(fitted, data, confidence), 0.0
    wary, plain = (after.outputs(width)(found.design, places[None]).amax(-1) for width in widths)
    return (wary - plain)[1:]
