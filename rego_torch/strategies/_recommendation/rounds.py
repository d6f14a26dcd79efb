"""The designs that a search has checked, and the answer that they support."""

from collections.abc import Callable
from dataclasses import asdict, dataclass, field, replace
from typing import Any, Self

from ..._batching import read
from ..._space.space import as_tensor
from .._models.fitted import Fitted
from .._models.noise import with_safe_limits
from .._types import Observations, Recommendation, worst_objective
from .coverage import coverage_of
from .gap import find_gap, small_gap
from .verdict import CONFIDENCE, Verdict, judge


@dataclass
class Rounds:
    """What the rounds so far have left. It is a part of the strategy's state.

    Attributes:
        candidate: The design that is being checked.
        checks: How many simulations it has had.
        sound: The designs that passed, the best last.
        failures: The rounds that have failed since one passed.
        final_at: How many simulations there were when the best one met a run's target.
        near: How many proposals in a row have had little left to gain.
    """

    candidate: list[float] | None = None
    checks: int = 0
    sound: list[list[float]] = field(default_factory=list)
    failures: int = 0
    final_at: int = 0
    near: int = 0

    @classmethod
    def of(cls, data: Observations) -> Self:
        return cls(**(data.state or {}).get("rounds", {}))

    def as_state(self) -> dict[str, Any]:
        return {"rounds": asdict(self)}

    def designs(self) -> list[list[float]]:
        """The candidate, and then the sound ones from the best down."""
        return ([] if self.candidate is None else [self.candidate]) + self.sound[::-1]


def verified_or(
    search: Callable[[], Recommendation],
    fitted: Fitted,
    data: Observations,
    confidence: float | None,
) -> Recommendation:
    """The best checked design that is feasible, unless `search` finds a much better one."""
    if not (rounds := Rounds.of(data)).designs():
        return search()
    fitted = with_safe_limits(fitted, data)
    verdicts: list[Verdict] = []
    is_final = rounds.final_at == len(data.inputs)
    for design in rounds.sound[-1:] if is_final else rounds.designs():
        point = as_tensor(design, data.space.device)
        verdicts.append(judge(fitted, data, point, confidence or CONFIDENCE))
        if verdicts[-1].verified and design != rounds.candidate:
            break
    if not (feasible := [v for v in verdicts if v.answer.estimate.feasible]):
        return max([search(), *(v.answer for v in verdicts)], key=lambda a: a.probability)
    much = small_gap(data, feasible[0].answer.estimate) / 2
    answer = min(feasible, key=lambda v: _wary(v.answer) + much * (not v.verified)).answer
    held = replace(answer.estimate, gap=find_gap(fitted, data, answer.estimate).size)
    if not is_final and (held.gap or 0.0) > much:
        best = (fresh := search()).estimate
        is_better = best.feasible and _wary(fresh) + much < _wary(answer)
        if is_better and not any(read(coverage_of(fitted, data, best).untested())[0]):
            return fresh
    return replace(answer, estimate=held)


def _wary(answer: Recommendation) -> float:
    """An objective that is merely unexplored should not pass for a good one."""
    return worst_objective(answer.estimate, 3.0)
