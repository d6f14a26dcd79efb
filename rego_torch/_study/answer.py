"""From a strategy's recommendation to a `Result`, in the user's names and units."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from .._problem.outputs import sides_of
from .._records.result import Result, WorstCase
from .._records.trial import FINISHED, Trial
from ..strategies import Observations, Recommendation
from ..strategies._models.contradictions import Contradiction
from ..strategies._types import has_models
from .warnings import (
    about_evidence,
    about_feasibility,
    about_noise,
    about_unused_trials,
    about_values,
)


@dataclass(frozen=True)
class Answer:
    """A recommendation, `found`, with the `data` that it came from.

    Attributes:
        given: The design to judge, or None if the strategy searched for one.
        confidence: What the probability had to reach, or None for the strategy's own rule.
        first_samples: How many simulations the strategy spreads out before it searches.
        contradicted: By id, the trials that the others contradict.
        unsimulated: For each of `sides`, whether no simulation has been there.
    """

    found: Recommendation
    data: Observations
    given: dict[str, float] | None
    confidence: float | None
    first_samples: int
    contradicted: dict[int, Contradiction] = field(default_factory=dict)
    unsimulated: Sequence[bool] = (True,)

    @property
    def design(self) -> dict[str, float]:
        return dict(self.given or self.data.space.decode_design(self.found.estimate.design))

    def sides(self) -> list[WorstCase]:
        """The worst case of the objective, then of each side of each limit."""
        space, best = self.data.space, self.found.estimate
        sides = []
        for side, value, std, place in zip(
            sides_of(space.problem),
            best.values.tolist(),
            best.stds.tolist(),
            best.uncertainties,
            strict=True,
        ):
            margin = None if side.limit is None else side.sign * side.limit - value
            inputs = space.decode(best.design, place)
            sides.append(WorstCase(side.sign * value, std, inputs, side.limit, margin))
        return sides

    def result(self, trials: Sequence[Trial], warnings: Sequence[str] = ()) -> Result:
        space, best, sides = self.data.space, self.found.estimate, self.sides()
        limits: dict[str, WorstCase] = {}
        for side, worst in zip(sides_of(space.problem)[1:], sides[1:], strict=True):
            other = limits.get(side.name, worst)
            limits[side.name] = min(other, worst, key=lambda w: w.margin or 0)
        objective = {space.problem.objective: sides[0]}
        result = Result(
            design=self.design,
            worst_case=objective | limits | objective,
            limits=limits,
            feasible=bool(best.feasible),
            probability=float(self.found.probability),
            gap=math.inf if best.gap is None else float(best.gap),
            verified=bool(best.feasible) and not any(self.unsimulated),
            n_evaluations=sum(trial.status in FINISHED for trial in trials),
            n_failed=sum(trial.status == "failed" for trial in trials),
            warnings=(),
            _minimized=space.problem.minimize is not None,
            _constraints=dict(space.problem.constraints),
            _searched=self.given is None,
        )
        fitted, confidence = self.found.fitted, self.confidence
        marked = zip(sides_of(space.problem)[1:], self.unsimulated[1:], strict=False)
        untested = [side.name for side, missing in marked if missing and has_models(self.data)]
        found = [
            *warnings,
            *about_values(space.problem, trials, self.contradicted),
            *about_feasibility(
                result, self.given is None, confidence, list(dict.fromkeys(untested))
            ),
            *about_evidence(result, self.data, 0 if self.given else self.first_samples),
            *about_noise(result, self.data, fitted),
            *about_unused_trials(self.data, best.design, trials),
        ]
        return replace(result, warnings=tuple(found))
