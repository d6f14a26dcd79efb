"""Which design to recommend: the best one whose claim holds."""

from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor

from ..._space.space import as_tensor
from ...solvers import Effort, Solution
from .._effort import answer_level, effort_at
from .._models.fitted import Fitted
from .._search.incumbent import find_incumbent
from .._types import Observations, Recommendation
from .calibration import Margin, Wary, calibrated
from .claim import CONFIDENCE, Claim, sure_margin
from .gap import small_gap

# Always added to a margin, since a deviation may be near 0. In standard deviations of the data.
LEAST_MARGIN = 2e-5
# What a verified design may be worse by, in small gaps: any, and one that has met a run's target.
_FOR_VERIFIED, _FOR_FINAL = 0.5, 1.0
# Errors have heavy tails, so a risk this many times lower is taken if it costs next to nothing.
WARY, CHEAP = 5.0, 0.15  # the second in small gaps
_ATTEMPTS = 3  # searches for a design with a given margin
_AGAIN = 2.0  # the level of effort of all but the first
_KEPT = 2  # sound designs to fall back on


@dataclass
class Checked:
    """The designs that a search has simulated the worst cases of. It is a part of its state.

    Attributes:
        candidate: The design whose checks are under way.
        checks: How many it has had.
        sound: The last few that were found feasible, the latest last.
        final_at: How many simulations there were when the last sound design met a run's target.
    """

    candidate: list[float] | None = None
    checks: int = 0
    sound: list[list[float]] = field(default_factory=list)
    final_at: int = 0

    @classmethod
    def of(cls, state: dict[str, Any] | None) -> Self:
        kept = (state or {}).get("rounds", {})  # an older journal has more in it
        return cls(**{key: kept[key] for key in cls.__annotations__ if key in kept})

    def as_state(self) -> dict[str, Any]:
        return {"rounds": vars(self)}

    def keep(self, design: list[float]) -> None:
        """Make it the latest of the sound designs."""
        self.sound = [*(other for other in self.sound if other != design), design][-_KEPT:]

    @property
    def latest(self) -> list[float] | None:
        return self.candidate if self.candidate is not None or not self.sound else self.sound[-1]


def best_claim(fitted: Fitted, data: Observations, confidence: float | None) -> Recommendation:
    """The best feasible one of the checked designs and the models' own, or else the latter."""
    fitted, confidence = calibrated(fitted, data), confidence or CONFIDENCE
    claims = _checked_claims(fitted, data, confidence)
    final_at = Checked.of(data.state).final_at
    if not (claims and claims[0].verified and final_at == len(data.inputs)):
        claims.append(_fresh_claim(fitted, data, confidence))
    if not (feasible := [claim for claim in claims if claim.feasible]):
        return claims[-1].answer
    price = (_FOR_FINAL if final_at else _FOR_VERIFIED) * small_gap(
        data, feasible[0].answer.estimate
    )
    # An objective that is merely unexplored should not pass for a good one.
    best = min(feasible, key=lambda c: c.objective + c.objective_std - price * c.verified)
    return best.answer


def published_answer(
    fitted: Fitted, data: Observations, kappa: float, confidence: float | None
) -> Recommendation:
    """Equation 9, by the paper's rule: feasible if every limit holds with `kappa` deviations to
    spare. A run that has met its target keeps the design that it verified."""
    if Checked.of(data.state).final_at == len(data.inputs):
        claims = _checked_claims(calibrated(fitted, data), data, confidence or CONFIDENCE)
        if claims and claims[0].verified:
            return claims[0].answer
    design = find_incumbent(fitted.outputs(kappa), data, Effort()).design
    claim = Claim(fitted, data, design, CONFIDENCE, answer_level(data), Margin.plain(kappa))
    answer, survey = claim.answer, claim.survey
    excess = np.delete(survey.excess + kappa * survey.stds, [0, *data.space.exact.columns], axis=0)
    # The paper asks for no evidence, but a stated confidence means nothing without it.
    is_lacking = claim.lack and (confidence or claim.lack.code in ("few", "unproved"))
    is_ruled_out = answer.probability == 0 or is_lacking
    holds = (excess <= 0).all() and answer.probability >= (confidence or 0.0) and not is_ruled_out
    return replace(answer, estimate=replace(answer.estimate, feasible=bool(holds)))


def verdict_on(
    fitted: Fitted, data: Observations, design: Tensor, confidence: float
) -> Recommendation:
    """The claim of a given design."""
    return Claim(calibrated(fitted, data), data, design, confidence, answer_level(data)).answer


def safest(
    fitted: Fitted,
    data: Observations,
    margin: Margin,
    level: float,
    start: Tensor | None = None,
    scenarios: Tensor | None = None,
    least: float = LEAST_MARGIN,
) -> Solution:
    """The best design that is a `margin` inside its limits."""
    outputs = Wary(fitted, margin, least)
    return find_incumbent(outputs, data, effort_at(level), scenarios, start)


def _checked_claims(fitted: Fitted, data: Observations, confidence: float) -> list[Claim]:
    """From the latest design back, as far as the first that is verified."""
    checked, claims = Checked.of(data.state), []
    for design in [checked.candidate] * (checked.candidate is not None) + checked.sound[::-1]:
        point = as_tensor(design, data.space.device)
        claims.append(Claim(fitted, data, point, confidence, answer_level(data)))
        if claims[-1].verified:
            break
    return claims


def _fresh_claim(fitted: Fitted, data: Observations, confidence: float) -> Claim:
    """That of the best design at the `confidence`, or else of the models' best guess."""
    level, margin = answer_level(data), sure_margin(data, confidence)
    claim = _claim_at(fitted, data, confidence, margin, level)
    if claim.answer.probability >= confidence and len(fitted.limits):
        # A wider margin also makes up for a place that was not seen. Where it costs much, the
        # models have much to learn, and only a simulation will do.
        wider = sure_margin(data, confidence, WARY)
        wary = _claim_at(fitted, data, confidence, wider, level, claim.design)
        price = small_gap(data, claim.answer.estimate) * (CHEAP if claim.feasible else 1.0)
        return wary if wary.feasible and wary.objective - claim.objective <= price else claim
    if claim.answer.probability > 0.5:  # likelier than not, so better than a best guess
        return claim
    # A margin that nothing meets only leads to the best known design, however bad.
    return _claim_at(fitted, data, confidence, Margin.plain(1.0), level, claim.design)


def _claim_at(
    fitted: Fitted,
    data: Observations,
    confidence: float,
    margin: Margin,
    level: float,
    start: Tensor | None = None,
) -> Claim:
    """That of the best design which is a `margin` inside its limits."""
    scenarios, least = None, LEAST_MARGIN
    for _ in range(_ATTEMPTS):
        # A search that starts from an answer need not look far.
        own = level if start is None else min(level, _AGAIN)
        found = safest(fitted, data, margin, own, start, scenarios, least)
        claim = Claim(fitted, data, found.design, confidence, level)
        excess = claim.doubts(margin)
        has_margin = excess.max() <= 0 and claim.answer.probability > 0
        if claim.feasible or has_margin or not found.feasible:
            break
        # Go on with the worst cases that the solver missed, and a margin for its own error.
        missed = as_tensor(claim.survey.places[excess.argmax(1)], data.space.device)
        scenarios = torch.cat([found.uncertainties, claim.answer.estimate.uncertainties, missed])
        start, least = found.design, least + 2 * max(LEAST_MARGIN, *found.values[1:].tolist())
    return claim
