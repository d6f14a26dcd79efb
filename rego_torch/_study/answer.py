"""From a strategy's recommendation to a `Result`, in the user's names and units."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import Any

from .._problem.requirements import requirements_of
from .._records.notice import Notice
from .._records.result import Result, WorstCase
from .._records.trial import FINISHED, Trial
from ..strategies import Observations, Recommendation
from ..strategies._claims.checks import checks_of
from ..strategies._claims.claim import Claim
from ..strategies._models.contradictions import Contradiction
from ..strategies._models.fitted import widths_of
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
        start: The verdict on the starting design, if there is one.
        rounding: A note, if rounding the design would break a limit.
        notes: Further warnings, such as that the design rests on a bound.
        lack: What the claim of the design is missing, other than probability.
        conflict: The limits that no design can meet together, once that is plain.
    """

    found: Recommendation
    data: Observations
    given: dict[str, Any] | None
    confidence: float | None
    first_samples: int
    contradicted: dict[int, Contradiction] = field(default_factory=dict)
    unsimulated: Sequence[bool] = (True,)
    start: "Answer | None" = None
    rounding: str | None = None
    notes: Sequence[str] = ()
    lack: Notice | None = None
    conflict: Notice | None = None

    @property
    def design(self) -> dict[str, Any]:
        return dict(self.given or self.data.space.decode_design(self.found.estimate.design))

    def should_replace(self, other: "Answer") -> bool:
        """Whether this design is feasible, lies on any steps, and is better than the other."""
        own, theirs = self.found.estimate, other.found.estimate
        is_on_steps = (self.data.space.design.project(own.design) - own.design).norm() < 1e-12
        is_better = not theirs.feasible or own.values[0] + own.stds[0] < theirs.values[0]
        return bool(own.feasible and is_on_steps and is_better)

    @property
    def claim(self) -> Claim:
        """That of the design. There is one as soon as there are models."""
        return self.found._claim  # noqa: SLF001 - which keeps it off the public class

    def widths(self) -> dict[str, float]:
        """The factor by which calibration has widened each output's deviations."""
        names = (side.name for side in requirements_of(self.data.space.problem))
        return dict(zip(names, widths_of(self.claim.fitted).tolist(), strict=True))

    def sweep(self) -> list[dict[str, Any]]:
        """The inputs to simulate, if a part of some range near the design is all that it lacks."""
        claim, space = self.claim, self.data.space
        if not (self.lack and self.lack.code == "unswept" and self.found.probability > 0):
            return []
        places = islice(checks_of(claim), claim.evidence.shortage())
        return [space.decode(claim.design, place) for place in places]

    def sides(self) -> list[WorstCase]:
        """The worst case of the objective, then of each side of each limit."""
        space, best = self.data.space, self.found.estimate
        sides = []
        for side, value, std, place in zip(
            requirements_of(space.problem),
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
        for side, worst in zip(requirements_of(space.problem)[1:], sides[1:], strict=True):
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
            start=replace(self.start.result(trials), warnings=()) if self.start else None,
            _units=dict(space.problem.units),
            _rounding=self.rounding,
            _minimized=space.problem.minimize is not None,
            _constraints=dict(space.problem.constraints),
            _searched=self.given is None,
        )
        fitted, confidence = self.found.fitted, self.confidence
        unmet = about_feasibility(result, self.given is None, confidence, self.lack)
        found = [
            *warnings,
            *about_values(space.problem, trials, self.contradicted),
            *([self.conflict] if self.conflict else unmet),
            *about_evidence(result, self.data, 0 if self.given else self.first_samples),
            *about_noise(result, self.data, fitted),
            *about_unused_trials(self.data, best.design, trials),
            *self.notes,
        ]
        return replace(result, warnings=tuple(found))
