"""For each worst case of a design: its nominal value, its place, and the evidence for it."""

import math
from dataclasses import dataclass, replace
from typing import Any, Literal

from .._analysis.places import worst_places
from .._analysis.predictions import Predictions
from .._analysis.probes import usable
from .._problem.requirements import Requirement, requirements_of
from .._problem.variables import centre
from .._records.result import Result, WorstCase, objective_of
from .._records.trial import Trial
from .._space.geometry import places_in_set
from .._study.answer import Answer
from .._study.study import Study


@dataclass(frozen=True)
class Finding:
    """One worst case: of the objective, or of an output against its nearer limit.

    Attributes:
        trial: The worst simulation within the design's tolerances, if there is any.
        doubt: How much worse the true worst case may be, wherever it lies.
        nominal: The value with no error, in the middle of the environment. None without models.
        place: The uncertain inputs that it depends on.
    """

    name: str
    worst: WorstCase
    basis: Literal["exact", "simulated", "predicted"]
    trial: Trial | None
    doubt: float
    nominal: float | None = None
    place: dict[str, Any] | None = None

    @property
    def is_broken(self) -> bool:
        return (self.worst.margin or 0.0) < 0

    @property
    def may_be_elsewhere(self) -> bool:
        """Whether the doubt is more than a tenth of the way from the nominal value."""
        return (
            self.nominal is not None and self.doubt > abs(self.worst.value - self.nominal) / 10 > 0
        )

    @property
    def share(self) -> float | None:
        """The margin over the limit. A limit of 0 has no shares."""
        return (self.worst.margin or 0.0) / abs(self.worst.limit) if self.worst.limit else None


def findings_of(study: Study, answer: Answer, result: Result) -> list[Finding]:
    """The objective, then each limited output, for an answer and its result."""
    sides = list(
        zip(
            requirements_of(study.problem),
            answer.unsimulated,
            answer.claim.beyond_worst(),
            strict=True,
        )
    )
    cases = [(study.problem.objective, objective_of(result)), *result.limits.items()]
    own, findings = trials_within(study, answer), []
    for name, worst in cases:
        side, missing, doubt = next(
            s for s in sides if (s[0].name, s[0].limit) == (name, worst.limit)
        )
        trial = _worst_of(own, side)
        is_seen = trial is not None and not missing
        basis: Any = "exact" if side.output.exact else "simulated" if is_seen else "predicted"
        findings.append(Finding(name, worst, basis, trial, doubt))
    return findings


def in_detail(study: Study, predictions: Predictions, findings: list[Finding]) -> list[Finding]:
    """The findings of the result's design, with their nominal values and places."""
    places = worst_places(study, predictions, [(f.name, f.worst) for f in findings])
    return [
        replace(finding, nominal=_nominal(study, predictions, finding), place=place)
        for finding, place in zip(findings, places, strict=True)
    ]


def trials_within(study: Study, answer: Answer) -> list[Trial]:
    """The successful simulations that lie within the design's uncertainty set."""
    space, done = answer.data.space, [t for t in usable(study) if t.status == "done"]
    points = space.encode([trial.inputs for trial in done])
    inside = places_in_set(space, answer.found.estimate.design, points)[1].tolist()
    return [trial for trial, is_inside in zip(done, inside, strict=True) if is_inside]


def _worst_of(trials: list[Trial], side: Requirement) -> Trial | None:
    return max(trials, key=lambda t: side.sign * (t.outputs or {})[side.name], default=None)


def _nominal(study: Study, predictions: Predictions, finding: Finding) -> float | None:
    # A category has no middle, so it stays as in the worst case.
    middle = {
        name: finding.worst.inputs[name] if variable.names else centre(variable)
        for name, variable in study.problem.environment.items()
    }
    try:
        value = float(predictions.predict(predictions.result.design | middle)[finding.name].value)
    except ValueError:  # there are no models, or a constant error rules the nominal value out
        return None
    return value if math.isfinite(value) else None
