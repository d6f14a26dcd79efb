"""The verdict on one design: its probability, in the light of what was simulated there."""

from dataclasses import replace
from typing import NamedTuple

from torch import Tensor

from .._models.fitted import Fitted
from .._types import Observations, Recommendation
from .assessment import FOR_AN_ANSWER, Care, assess, at_least
from .coverage import coverage_of
from .evidence import overruled_by_simulations

CONFIDENCE = 0.99
_UNTESTED = 0.9  # the chance that models have missed nothing where the evidence is too thin


class Verdict(NamedTuple):
    """An answer, and for each of its `k` worst cases whether that is still to be simulated."""

    answer: Recommendation
    missing: list[bool]

    @property
    def verified(self) -> bool:
        return self.answer.estimate.feasible and not any(self.missing)


def judge(
    fitted: Fitted,
    data: Observations,
    design: Tensor,
    confidence: float,
    care: Care = FOR_AN_ANSWER,
) -> Verdict:
    """The design is feasible if its limits hold with the probability `confidence`."""
    return in_view_of_evidence(assess(fitted, data, design, 0.0, care), data, confidence)


def in_view_of_evidence(answer: Recommendation, data: Observations, confidence: float) -> Verdict:
    """The verdict, from what the models alone say of a design."""
    assert answer.fitted is not None
    missing, is_too_thin = coverage_of(answer.fitted, data, answer.estimate).evidence()
    if is_too_thin:
        estimate = replace(answer.estimate, feasible=False)  # at any confidence
        answer = replace(answer, estimate=estimate, probability=_UNTESTED * answer.probability)
    return Verdict(overruled_by_simulations(at_least(answer, confidence), data), missing)


def unsimulated(fitted: Fitted, data: Observations, answer: Recommendation) -> list[bool]:
    """For each of the answer's `k` worst cases, whether no simulation has been there."""
    return coverage_of(fitted, data, answer.estimate).evidence()[0]
