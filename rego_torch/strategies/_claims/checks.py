"""Verifying as an acquisition: the place at which a simulation does most for a claim."""

from collections.abc import Iterator

import numpy as np
from scipy.spatial.distance import cdist

from ..._space.geometry import SAME_INPUT
from .claim import Claim
from .evidence import Evidence

# The worth of a simulation, in worst cases that it tests.
_SWEEP = 30.0  # of a hole, for which no margin makes up
_URGENT = 4.0  # times log(1 + doubt / `_DOUBT`), where a doubt is a margin that is lacking
_DOUBT = 0.01  # in standard deviations of the data: a smaller doubt costs little


def checks_of(claim: Claim, afresh: bool = False) -> Iterator[np.ndarray]:
    """The uncertainties to simulate, the best first, until the claim would be verified.

    The aims are the holes in the evidence, the places where a limit is most in doubt, and the worst
    cases themselves. Each check serves as many as it can. Simulations under way count as made.
    `afresh` plans for a design just beside this one, whose worst cases are all new.
    """
    survey, data, known = claim.survey, claim.data, claim.evidence
    if len(data.pending):
        known = Evidence(survey, data, len(survey.inputs))
    is_open = survey.is_open & (known.nearest >= SAME_INPUT)
    unsimulated = known.unsimulated | afresh
    unsimulated[data.space.exact.columns] = False
    # Half of the allowance is kept back, since each simulation moves the models.
    worst_cases = np.where(known.shortfalls <= 0.5, 2 - known.shortfalls, 0.0)
    worst_cases[0] /= 2 * len(worst_cases)  # the objective decides no limit, so it comes last
    is_waiting = (survey.distances[len(data.inputs) :] < SAME_INPUT).any()
    doubts = claim.doubts(claim.margin) * is_open * (not (claim.feasible or is_waiting))
    aims = [_SWEEP * places for _, places in known.holes]
    aims += [*(doubts > doubts.max(1, keepdims=True) / 2), *worst_cases[unsimulated]]
    gains, urgency = (
        np.array(aims) * is_open,
        _URGENT * np.log1p(doubts.sum(0) / _DOUBT) + claim.risks.sum(0),
    )
    while gains.any():
        best = int(np.where(gains.any(0), gains.sum(0) + np.nan_to_num(urgency), -1.0).argmax())
        yield survey.places[best]
        gains = gains[gains[:, best] == 0]


def riskiest(claim: Claim) -> np.ndarray | None:
    """The new place at which a limit is likeliest to break, or else the objective least sure."""
    survey = claim.survey
    is_open = survey.is_open & (cdist(survey.points, survey.inputs).min(1) >= SAME_INPUT)
    risk = claim.risks.sum(0) if claim.risks.any() else survey.excess[0] + 3 * survey.stds[0]
    return survey.places[np.where(is_open, risk, -np.inf).argmax()] if is_open.any() else None
