"""A strategy's recommendation, put beside the simulations and the starting design."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from .._records.notice import Notice
from .._records.trial import Trial, is_made_for
from .._space.space import Space, as_tensor
from ..strategies import (
    Estimate,
    Fitted,
    ModelBased,
    Observations,
    Recommendation,
    SpaceFilling,
    Strategy,
)
from ..strategies._claims.answer import verdict_on
from ..strategies._claims.breaches import overruled_by_simulations
from ..strategies._claims.calibration import calibrated
from ..strategies._claims.claim import CONFIDENCE, Claim
from ..strategies._claims.conflict import conflict_in, is_out_of_reach
from ..strategies._claims.gap import find_gap
from ..strategies._effort import answer_level
from ..strategies._isolation import isolated
from ..strategies._models.contradictions import contradictions
from ..strategies._models.defaults import RICH_KRIGING
from ..strategies._types import has_models, worst_objective
from .answer import Answer
from .drawing import about_bounds, about_rounding, about_tie

Design = dict[str, Any]


@dataclass(frozen=True)
class Judge:
    """`done` are the trials behind the rows of `data`. Those from `revised_at` on were made for
    the problem as it is now."""

    strategy: Strategy
    data: Observations
    done: Sequence[Trial]
    revised_at: int

    def answer(
        self, confidence: float | None, design: Design | None, start: Design | None
    ) -> Answer:
        """The strategy's answer, or its models' verdict on one `design`."""
        data, strategy, space = self.data, self.strategy, self.data.space
        first = strategy.count_first_samples(space.dim) if isinstance(strategy, ModelBased) else 0
        if not has_models(data):
            return Answer(_no_answer(space), data, design, confidence, first)
        needed = confidence or CONFIDENCE
        with isolated(data):
            if design is None:
                found = strategy.recommend(data, confidence)
                fitted = found.fitted or Fitted.fit(data, RICH_KRIGING)
                answer = self._completed(Answer(found, data, None, confidence, first), fitted)
            else:
                fitted = self._models(needed)
                answer = self._verdict_on(design, fitted, needed, first)
            if start is not None:
                plain = fitted.with_limits(space.limits)  # a verdict adds its own margins
                today = self._verdict_on(start, plain, needed, first, answer.found.estimate)
                is_kept = design is None and today.should_replace(answer)
                answer = replace(today if is_kept else answer, start=today)
            best = answer.found.estimate
            conflict = None if design or best.feasible else self._conflict(fitted, best)
            return replace(
                answer,
                contradicted={self.done[c.row].id: c for c in contradictions(data, fitted)},
                rounding=about_rounding(fitted, data, best),
                notes=[*answer.notes, *about_bounds(fitted, data, best)],
                conflict=conflict,
            )

    def _conflict(self, fitted: Fitted, best: Estimate) -> Notice | None:
        data, fitted = self.data, calibrated(fitted, self.data)
        is_broken = bool((best.values[1:] > data.space.limits).any())
        if is_broken and is_out_of_reach(fitted, data, best.design, answer_level(data)):
            return conflict_in(fitted, data, best.design)
        return None

    def _verdict_on(
        self,
        design: Design,
        fitted: Fitted,
        confidence: float,
        first: int,
        other: Estimate | None = None,
    ) -> Answer:
        point = self.data.space.encode_designs([design])[0]
        found = verdict_on(fitted, self.data, point, confidence)
        if other and found.estimate.feasible and math.isfinite(other.gap or math.inf):
            # The optimum has one lower bound, so no second search is needed.
            behind = worst_objective(found.estimate, 2.0) - worst_objective(other)
            gap = max((other.gap or 0.0) + behind, 0.0)
            found = replace(found, estimate=replace(found.estimate, gap=gap))
        answer = Answer(found, self.data, design, confidence, first)
        return self._completed(answer, found.fitted or fitted)

    def _completed(self, answer: Answer, fitted: Fitted) -> Answer:
        """The answer in the light of the simulations at its design, and with its gap."""
        data, named = self.data, answer.design
        marks = [
            (is_made_for(t, named, self.revised_at), t.source in ("check", "probe"))
            for t in self.done
        ]
        found = overruled_by_simulations(answer.found, data, as_tensor(marks, data.space.device))
        best, confidence = found.estimate, answer.confidence or CONFIDENCE
        claim: Claim = found._claim  # noqa: SLF001 - it is kept off the public class
        fitted, notes = calibrated(fitted, data), []
        if claim is None or claim.design is not best.design:  # the strategy is the user's own
            claim = Claim(fitted, data, best.design, confidence, answer_level(data))
            if answer.confidence and found.probability < answer.confidence:
                best = replace(best, feasible=False)
                found = replace(found, estimate=best)
        if best.gap is None or not best.feasible:
            size, rival = find_gap(fitted, data, best)
            found = replace(found, estimate=replace(best, gap=size))
            if best.feasible and rival is not None and answer.given is None:
                notes = list(about_tie(fitted, data, best, rival))
        found, missing = replace(found, _claim=claim), claim.evidence.unsimulated.tolist()
        return replace(answer, found=found, unsimulated=missing, lack=claim.lack, notes=notes)

    def _models(self, confidence: float) -> Fitted:
        """Those of the strategy. Ours can be had without a search."""
        if isinstance(self.strategy, ModelBased | SpaceFilling):
            return Fitted.fit(self.data, self.strategy.surrogate)
        fitted = self.strategy.recommend(self.data, confidence).fitted
        return fitted or Fitted.fit(self.data, RICH_KRIGING)


def _no_answer(space: Space) -> Recommendation:
    unknown = as_tensor([math.nan] * (1 + len(space.limits)), space.device)
    estimate = Estimate(
        design=space.design.project(unknown.new_zeros(space.design.dim)),
        values=unknown,
        stds=unknown,
        uncertainties=unknown.new_zeros(len(unknown), space.uncertainty.dim),
        feasible=False,
    )
    return Recommendation(estimate, 0.0)
