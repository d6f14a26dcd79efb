"""How much better than a given design any feasible one may still be."""

import math
from typing import NamedTuple

import torch
from scipy import stats
from torch import Tensor

from ..._space.geometry import count_inputs
from ...solvers import Effort
from .._models.fitted import Fitted
from .._models.rounding import last_digit, limit_digits
from .._search.incumbent import find_incumbent
from .._types import Estimate, Observations, count_distinct
from .assessment import degrees_of_freedom

_LEVEL = 0.95
_LEAST = 5e-5  # in standard deviations of the data: no model and no solver is exact
# A worst case that is missed only widens the gap, so the effort goes to the designs.
ROUGH = Effort(
    designs=128, scenarios=24, refined=1, rounds=2, starts=1, steps=3, tolerance=1e-4, slack=1e-2
)
CAREFUL = Effort(
    designs=1024, scenarios=64, refined=5, rounds=5, starts=3, steps=8, tolerance=1e-6, slack=1e-3
)


class Gap(NamedTuple):
    """Its size, on the scale of the observations, and the design that may be so much better."""

    size: float
    rival: Tensor | None = None


def find_gap(
    fitted: Fitted,
    data: Observations,
    estimate: Estimate,
    effort: Effort = CAREFUL,
    start: Tensor | None = None,
) -> Gap:
    """From the estimate's worst objective, taken some deviations worse, down to the robust optimum
    with every output taken as much better. It is infinite for a design that breaks a limit."""
    space = data.space
    too_few = count_distinct(data) < min(space.dim + 2, count_inputs(space))
    if too_few or (estimate.values[1:] > space.limits).any():
        return Gap(math.inf)
    width = float(stats.t.ppf(_LEVEL, degrees_of_freedom(fitted, data)))
    fitted = fitted.with_limits(space.limits + limit_digits(data) / 2)
    # At a simulated optimum no gradient leads away, so the search starts beside it.
    beside = space.design.project(estimate.design + 0.02 * space.design.sample(1, data.seed)[0])
    outputs = fitted.outputs(-width, -width, -_LEAST)
    starts = torch.stack([beside, estimate.design] + ([] if start is None else [start]))
    found = find_incumbent(outputs, data, effort, estimate.uncertainties, starts)
    scenarios = torch.cat([estimate.uncertainties, space.uncertainty.scenarios(32, data.seed)])
    highest = fitted.outputs(0.0, width)(estimate.design, scenarios[None]).amax(-1)
    lower, upper = fitted.restore(torch.stack([found.values - _LEAST, highest]))[:, 0]
    size = (upper - lower).clamp_min(0.0) + last_digit(data, estimate.values)[0] / 2
    return Gap(float(size), found.design) if found.feasible else Gap(math.inf)
