"""How much better than a given design any feasible one may still be."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from ..._batching import batched, read, read_arrays
from ..._space.geometry import count_inputs
from ..._space.space import as_tensor
from ...solvers import Outputs
from .._effort import GLANCE, ITERATION, answer_level, effort_at
from .._models.fitted import Fitted
from .._models.rounding import last_digit, limit_digits
from .._search.incumbent import search_incumbent, with_verdict
from .._types import Estimate, Observations, count_distinct, summary_of, worst_objective
from .calibration import calibrated, deviations_for

_RISK = 0.05  # that the optimum lies beyond the bound
_LITTLE = 0.01  # a gap worth no further search before a check, as a share of the objective
_FAR_OFF = 4.0  # a gap this many times too wide is worked out at every second proposal only
# With more variables in steps, no search is sure of their best combination, so the bound is that
# of designs which may lie between the steps.
_MOST_STEPPED = 4
_LEAST = 5e-5  # in standard deviations of the data: no model and no solver is exact


class Gap(NamedTuple):
    """Its size, on the scale of the observations, and the design that may be so much better."""

    size: float
    rival: Tensor | None = None

    def as_state(self) -> dict[str, Any]:
        return {"size": self.size, "rival": None if self.rival is None else read(self.rival)[0]}


def running_gap(fitted: Fitted, data: Observations, estimate: Estimate) -> Gap:
    """The incumbent's gap during a search, found with no more care than the search needs."""
    last = (data.state or {}).get("gap", {})
    rival = last.get("rival") and as_tensor(last["rival"], data.space.device)
    rival = rival if isinstance(rival, Tensor) else None
    enough = small_gap(data, estimate)
    if data.n_asked % 2 and _FAR_OFF * enough < last.get("size", 0.0) < math.inf:
        return Gap(last["size"])
    fitted = calibrated(fitted, data)
    gap = find_gap(fitted, data, estimate, GLANCE, rival)
    if data.target and gap.size <= enough:
        return find_gap(fitted, data, estimate, 4 * ITERATION, gap.rival)
    return gap


def small_gap(data: Observations, best: Estimate | float) -> float:
    """The gap at which a design, or a worst objective, is good enough: a run's target, if any."""
    value = abs(worst_objective(best) if isinstance(best, Estimate) else best)
    spread = float(summary_of(data).spreads[0])
    if data.target:
        return data.target.allowed(value)
    # Neither an objective near 0 nor one with a large constant in it should mislead.
    return _LITTLE * min(max(value, 0.1 * spread), spread)


def find_gap(
    fitted: Fitted,
    data: Observations,
    estimate: Estimate,
    level: float | None = None,
    start: Tensor | None = None,
) -> Gap:
    """From the estimate's worst objective, taken some deviations worse, down to the robust optimum
    with every output taken as much better. It is infinite for a design that breaks a limit."""
    space = data.space
    too_few = count_distinct(data) < min(space.dim + 2, count_inputs(space))
    values, limits = read_arrays(estimate.values, space.limits)
    if too_few or np.isinf(values[0]) or (values[1:] > limits).any():
        return Gap(math.inf)
    width = deviations_for(_RISK, data)
    hopeful, starts = _prepare(fitted, data, estimate, estimate.design if start is None else start)
    outputs = hopeful.outputs(-width, -width, -_LEAST)
    # A worst case that is missed only widens the gap, so the effort goes to the designs.
    effort = effort_at(level or answer_level(data))
    effort = replace(
        effort, scenarios=max(effort.scenarios // 4, 24), starts=max(effort.starts // 3, 1)
    )
    is_relaxed = len(space.design.levels) - len(space.design.unordered) > _MOST_STEPPED
    found = search_incumbent(outputs, data, effort, estimate.uncertainties, starts, is_relaxed)
    size = _size(fitted, fitted.outputs(0.0, width), data, estimate, found.values)
    is_feasible = with_verdict(found, size).feasible
    return Gap(read(size)[0], found.design) if is_feasible else Gap(math.inf)


@batched
def _prepare(
    fitted: Fitted, data: Observations, estimate: Estimate, start: Tensor
) -> tuple[Fitted, Tensor]:
    """The models with their limits moved out by what rounding could hide, and where to start."""
    space = data.space
    # At a simulated optimum no gradient leads away, so the search starts beside it.
    beside = space.design.project(estimate.design + 0.02 * space.design.sample(1, data.seed)[0])
    hopeful = fitted.with_limits(space.limits + limit_digits(data) / 2)
    return hopeful, torch.stack([beside, estimate.design, start])


@batched
def _size(
    fitted: Fitted, wary: Outputs, data: Observations, estimate: Estimate, lowest: Tensor
) -> Tensor:
    scenarios = torch.cat([estimate.uncertainties, data.space.uncertainty.scenarios(32, data.seed)])
    highest = wary(estimate.design, scenarios[None]).amax(-1)
    lower, upper = fitted.restore(torch.stack([lowest - _LEAST, highest]))[:, 0]
    return (upper - lower).clamp_min(0.0) + last_digit(data, estimate.values)[0] / 2
