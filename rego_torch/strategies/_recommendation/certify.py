"""The default answer: the best design whose limits hold with a stated probability."""

from dataclasses import replace
from typing import NamedTuple

import torch
from scipy.special import stdtrit
from torch import Tensor

from ...solvers import Effort
from .._models.fitted import Fitted
from .._models.noise import with_safe_limits
from .._models.size import is_large
from .._search.incumbent import find_incumbent
from .._types import Estimate, Observations, Recommendation
from .assessment import (
    AT_A_GLANCE,
    FOR_AN_ANSWER,
    Care,
    assess,
    at_least,
    degrees_of_freedom,
    search_hard,
)
from .coverage import coverage_of, is_thin
from .verdict import CONFIDENCE, in_view_of_evidence, judge

# A margin, in standard deviations of the data, for when the posterior's own is down to rounding.
LEAST_MARGIN = 2e-5
OBJECTIVE_KAPPA = 1.0  # an objective that is merely unexplored should not pass for a good one
_FOR_FEW = 2.5  # a factor on the margin, since a model of few simulations is often too sure
_SURPRISES = 1.2
# The probability has the last word on feasibility, so the solver need not be strict.
_EFFORT = Effort(tolerance=1e-6, slack=1e-3, rounds=10)
_LIGHT = replace(_EFFORT, designs=256, scenarios=64, refined=2, rounds=6, starts=4, steps=12)


class _Plan(NamedTuple):
    """The effort of the first search, that of one which starts from an answer, and the care of the
    first look at what they find."""

    first: Effort
    again: Effort
    care: Care


_THOROUGH = _Plan(_EFFORT, _EFFORT, FOR_AN_ANSWER)
_IF_LARGE = _Plan(_LIGHT, replace(_LIGHT, designs=32, refined=1), AT_A_GLANCE)


def certify(fitted: Fitted, data: Observations, confidence: float | None) -> Recommendation:
    """The best design whose limits hold with probability `confidence`, or else the likeliest."""
    confidence, fitted = confidence or CONFIDENCE, with_safe_limits(fitted, data)
    likely = _likely(fitted, data, confidence)
    answer = in_view_of_evidence(likely, data, confidence).answer
    if likely.estimate.feasible and not answer.estimate.feasible:
        # With a margin for how well they were predicted, simulations beside it may stand in.
        room = _SURPRISES * coverage_of(fitted, data, likely.estimate).surprises()[1:]
        tighter = replace(fitted, limits=fitted.limits - room)
        if is_large(data):
            wary = _likely(tighter, data, confidence, AT_A_GLANCE, likely.estimate)
            glance = judge(fitted, data, wary.estimate.design, confidence, AT_A_GLANCE).answer
            if not glance.estimate.feasible:
                return answer
        else:
            wary = _likely(tighter, data, confidence)
        again = judge(fitted, data, wary.estimate.design, confidence).answer
        return again if again.estimate.feasible else answer
    return answer


def certain_width(fitted: Fitted, data: Observations, confidence: float) -> float:
    """The margin, in deviations, at which the limits should hold with this probability."""
    # The risk is shared between the few constraints and worst cases that are active.
    width = -float(stdtrit(degrees_of_freedom(fitted, data), (1 - confidence) / 3))
    return width * (_FOR_FEW if is_thin(data) else 1.0)


def strict_on_levels(effort: Effort, data: Observations) -> Effort:
    """A discrete design that just misses its margin cannot be nudged, so it gets no slack."""
    return replace(effort, slack=0.0) if data.space.design.levels else effort


def _likely(
    fitted: Fitted,
    data: Observations,
    confidence: float,
    final: Care = FOR_AN_ANSWER,
    near: Estimate | None = None,
) -> Recommendation:
    """The answer by the models alone, assessed with the `final` care. It may lie `near` another."""
    first, again, care = _IF_LARGE if is_large(data) else _THOROUGH
    kappa, margin = certain_width(fitted, data, confidence), LEAST_MARGIN
    start, scenarios = (near.design, near.uncertainties) if near else (None, None)
    answers: list[Recommendation] = []
    glimpsed: list[Recommendation] = []

    def look(design: Tensor, care: Care) -> Recommendation:
        return at_least(assess(fitted, data, design, 0.0, care), confidence)

    def weigh(design: Tensor) -> Recommendation:
        """Only a design that passes at first sight is worth a closer look."""
        answer = look(design, care)
        if answer.estimate.feasible and care != final:
            answer = look(design, final)
        elif care != final:
            glimpsed.append(answer)
        return answer

    for _ in range(4):
        outputs = fitted.outputs(kappa, OBJECTIVE_KAPPA, margin)
        effort = strict_on_levels(first if start is None else again, data)
        found = find_incumbent(outputs, data, effort, scenarios, start)
        answers.append(weigh(found.design))
        if answers[-1].estimate.feasible:
            return answers[-1]
        if not found.feasible or len(fitted.limits) == 0:
            break
        # Try again from here: with the worst cases that the solver missed, with a margin for how
        # far it was from converging, or, if it was right, with more deviations.
        harder = search_hard(outputs, found.design, data, care)
        places = harder.local[:, :4].flatten(0, 1), answers[-1].estimate.uncertainties
        start, scenarios = found.design, torch.cat(places)
        margin += 2 * max(float(found.values[1:].max()), 0.0)
        if harder.values[1:].max() < LEAST_MARGIN / 2:
            kappa *= 1.3
    if not found.feasible:
        # A wide margin that nothing meets only leads to the best known design, however bad.
        found = find_incumbent(fitted.outputs(1.0, OBJECTIVE_KAPPA), data, first)
        answers.append(weigh(found.design))
    likeliest = max(answers, key=lambda answer: answer.probability)
    best = likeliest if likeliest.probability > 0.5 else answers[-1]
    return look(best.estimate.design, final) if any(best is one for one in glimpsed) else best


def certify_design(
    fitted: Fitted, data: Observations, design: Tensor, confidence: float
) -> Recommendation:
    """The verdict on a given design, by the standard of `certify`."""
    return judge(with_safe_limits(fitted, data), data, design, confidence).answer
