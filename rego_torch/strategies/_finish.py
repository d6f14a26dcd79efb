"""How a search ends: hold one design still, simulate its worst cases, and stop if that is enough.

A round of such checks begins when the budget is nearly spent, or little is left to gain. If it
finds the design sound, that becomes the answer to beat. If not, the models have learnt from it.
"""

import math
from collections.abc import Callable
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import torch
from torch import Tensor

from .._records.notice import Notice
from .._space.geometry import places_in_set
from .._space.space import as_tensor
from ..solvers import Effort, Maxima, Solution, worst_case
from ..surrogates._protocols import believing
from ._first_samples import emptiest
from ._models.fitted import Fitted
from ._models.noise import with_safe_limits
from ._recommendation.assessment import FOR_A_PROPOSAL
from ._recommendation.certify import LEAST_MARGIN, OBJECTIVE_KAPPA, certain_width
from ._recommendation.coverage import Coverage
from ._recommendation.gap import find_gap, small_gap
from ._recommendation.verdict import CONFIDENCE, Verdict, judge
from ._search.incumbent import find_incumbent
from ._search.step import Step
from ._types import Estimate, Observations, Proposal, Recommendation

_NEGLIGIBLE = 1e-4  # a gain worth no new round, in standard deviations of the data
# A candidate's margin in deviations: where a failure can be made up for, and where it cannot.
_BOLD, _LAST_CHANCE = 1.5, 2.5
_MORE_CAUTION = 1.5  # a factor on it for each round in a row that has failed
_SPARE = 16  # one simulation in this many is kept back, should a round fail
_HOPELESS = 0.3  # a probability that further checks will not mend
_KEPT = 3  # sound designs to fall back on
_CONVERGED = Notice("converged", "the design is verified, and its gap is small enough")
_EFFORT = Effort(
    designs=128, scenarios=96, refined=1, rounds=4, starts=4, steps=8, tolerance=1e-5, slack=1e-3
)


@dataclass
class Rounds:
    """What the rounds so far have left. It is a part of the strategy's state.

    Attributes:
        candidate: The design that is being checked.
        checks: How many simulations it has had.
        sound: The designs that passed, oldest first.
        failures: The rounds that have failed since one passed.
        allowed: The gap that the run would accept.
        near: How many proposals in a row have had little left to gain.
    """

    candidate: list[float] | None = None
    checks: int = 0
    sound: list[list[float]] = field(default_factory=list)
    failures: int = 0
    allowed: float = 0.0
    near: int = 0

    @classmethod
    def of(cls, data: Observations) -> Self:
        return cls(**(data.state or {}).get("rounds", {}))

    def as_state(self) -> dict[str, Any]:
        return {"rounds": asdict(self)}

    def designs(self) -> list[list[float]]:
        """The newest first."""
        return ([] if self.candidate is None else [self.candidate]) + self.sound[::-1]


class Finish:
    """One iteration's part in the rounds. `known` are the models without the pending trials, and
    `best` is the incumbent with its gap."""

    def __init__(
        self, step: Step, known: Fitted, best: Estimate, refit: Callable[[], Fitted]
    ) -> None:
        self._step, self._data, self._best, self._refit = step, step.data, best, refit
        self._fitted = with_safe_limits(known, step.data)
        self._confidence = step.data.confidence or CONFIDENCE
        self.rounds = Rounds.of(step.data)
        target = step.data.target
        self.rounds.allowed = target.allowed(float(best.values[0])) if target else 0.0

    def around(self, search: Callable[[Step], Proposal]) -> Proposal:
        """A check if one is due, and otherwise what `search` proposes, with any reason to stop."""
        if check := self._next_check(now=False) or self._at_target():
            return check
        proposal = search(self._step)
        return (proposal.stop and self._next_check(now=True)) or proposal

    def _next_check(self, now: bool) -> Proposal | None:
        """`now` says that the search is about to stop."""
        rounds, data = self.rounds, self._data
        closing = now or self._is_closing()
        enough = small_gap(data, self._best)
        if not now:
            is_small = self._best.feasible and (self._best.gap or 0.0) <= enough
            rounds.near = rounds.near + 1 if is_small else 0
        is_near = rounds.near >= (1 if data.target else 2)  # a rough gap may be small by chance
        # The objective's worst case decides no limit, so it waits for the design that is final.
        in_full = now or (data.remaining or 0) == 1 or not (closing or data.target)
        if rounds.candidate is None and rounds.sound and closing:
            rounds.candidate, rounds.checks = rounds.sound.pop(), 0  # the models may have changed
        if rounds.candidate is not None and (check := self._go_on(in_full)):
            return check
        if rounds.candidate is None and (closing or is_near):
            return self._begin(closing) or (self._spare_check() if closing and not now else None)
        return None

    def _at_target(self) -> Proposal | None:
        """If the answer that the study would now give meets the run's target, its last checks,
        and then the stop."""
        data, rounds = self._data, self.rounds
        if not (data.target and rounds.sound and (self._best.gap or 0.0) <= rounds.allowed):
            return None
        self._fitted, design = with_safe_limits(self._refit(), data), rounds.sound[-1]
        verdict = judge(self._fitted, data, self._tensor(design), self._confidence)
        best = verdict.answer.estimate
        allowed = data.target.allowed(float(best.values[0]))
        if best.feasible and (gap := find_gap(self._fitted, data, best)).size > allowed:
            self._step = replace(self._step, rival=gap.rival)
            return None
        if verdict.verified:
            return replace(emptiest(data), stop=_CONVERGED)
        rounds.candidate, rounds.checks = rounds.sound.pop(), 0
        return self._go_on(True, verdict)

    def _is_closing(self) -> bool:
        """Whether the budget has just room for a round, with some to spare should that fail."""
        data, best = self._data, self._best
        if data.remaining is None:
            return False
        room = data.remaining - len(data.inputs) // _SPARE
        if room > len(best.values) + 2:
            return False
        return room <= len(
            Coverage(self._fitted, data, best.design, best.uncertainties).plan(afresh=True)
        )

    def _go_on(self, in_full: bool, verdict: Verdict | None = None) -> Proposal | None:
        """The candidate's next check. With none, its round is over, or waits for pending ones."""
        rounds, data = self.rounds, self._data
        assert rounds.candidate is not None
        design = self._tensor(rounds.candidate)
        verdict = verdict or judge(self._fitted, data, design, self._confidence, FOR_A_PROPOSAL)
        answer, best = verdict.answer, verdict.answer.estimate
        done = best.feasible and not verdict.missing[0 if in_full else 1 :].any()
        if not done and answer.probability > _HOPELESS:
            coverage = Coverage(self._fitted, data, design, best.uncertainties)
            place = next(iter(coverage.plan(objective=in_full)), None)
            if place is None and places_in_set(data.space, design, data.pending)[1].any():
                return None
            if place is None and not best.feasible:
                place = coverage.riskiest()
            if place is not None and rounds.checks < len(best.values) + 2 * data.space.dim:
                rounds.checks += 1
                return Proposal(design, place)
        if best.feasible:
            rounds.sound, rounds.failures = [*rounds.sound, rounds.candidate][-_KEPT:], 0
        else:
            rounds.failures += 1
        rounds.candidate = None
        return None

    def _begin(self, closing: bool) -> Proposal | None:
        """The first check of a new candidate, if it is enough better than the last sound one."""
        rounds, data, incumbent = self.rounds, self._data, self._step.incumbent
        to_beat = math.inf
        if rounds.sound:
            to_beat = float(self._held.values[0]) - _NEGLIGIBLE
            needed = 0.0 if closing else max(self._best.gap or 0.0, 0.0)
            if data.target and not closing:
                needed = max(rounds.allowed - needed, rounds.allowed / 4)
            if incumbent.values[0] >= to_beat or self._gain <= needed:
                return None
        needs = len(Coverage(self._fitted, data, incumbent.design, incumbent.uncertainties).plan())
        is_last = not rounds.sound and (data.remaining or math.inf) < 2 * needs - 1
        found = self._candidate(_LAST_CHANCE if is_last else _BOLD)
        if found is None or found.values[0] >= to_beat:
            return None
        places = Coverage(self._fitted, data, found.design, found.uncertainties).plan()
        if not places or (rounds.sound and len(places) > (data.remaining or math.inf)):
            return None
        rounds.candidate, rounds.checks = found.design.tolist(), 1
        return Proposal(found.design, places[0])

    def _spare_check(self) -> Proposal | None:
        """One more look at a sound design. What a search found now could not be verified."""
        if not self.rounds.sound or self._gain > small_gap(self._data, self._best) / 2:
            return None
        design, places = self._tensor(self.rounds.sound[-1]), self._held.uncertainties
        place = Coverage(self._fitted, self._data, design, places).riskiest()
        return None if place is None else Proposal(design, place)

    @cached_property
    def _held(self) -> Maxima:
        """The worst cases of the newest sound design."""
        design, region = self._tensor(self.rounds.sound[-1]), self._data.space.uncertainty
        outputs, scenarios = self._fitted.outputs(), self._step.scenarios
        return worst_case(outputs, design, region, scenarios, starts=2, steps=6)

    @property
    def _gain(self) -> float:
        """How much better than that design the incumbent is."""
        return float(self._fitted.restore(self._held.values)[0] - self._best.values[0])

    def _candidate(self, kappa: float) -> Solution | None:
        """The best design that is likely to pass, or failing that the best that may."""
        start = self._step.incumbent
        widest = kappa * _MORE_CAUTION ** min(self.rounds.failures, 4)
        for width in widest, widest / 3, 0.0:
            outputs = self._fitted.outputs(width, OBJECTIVE_KAPPA, 2 * LEAST_MARGIN)
            found = find_incumbent(outputs, self._data, _EFFORT, start.uncertainties, start.design)
            if found.feasible:
                return self._with_room(found, width)
        return None

    def _with_room(self, found: Solution, width: float) -> Solution:
        """The design, moved in for the doubt that will remain beside its simulated worst cases."""
        data, fitted, region = self._data, self._fitted, self._data.space.uncertainty
        checks = data.space.inputs(found.design, found.uncertainties)
        after = replace(fitted, model=believing(fitted.model, checks.unique(dim=0)))
        scenarios = torch.cat([found.uncertainties, region.scenarios(256, data.seed)])
        doubt = certain_width(fitted, data, self._confidence)
        wary, plain = (
            after.outputs(k)(found.design, scenarios[None]).amax(-1) for k in (doubt, 0.0)
        )
        extra = (wary - plain)[1:]
        if not (found.values[1:] + extra > _NEGLIGIBLE / 10).any():
            return found
        outputs = replace(fitted, limits=fitted.limits - extra).outputs(
            width, OBJECTIVE_KAPPA, 2 * LEAST_MARGIN
        )
        moved = find_incumbent(
            outputs, data, replace(_EFFORT, designs=32, rounds=2), found.uncertainties, found.design
        )
        return moved if moved.feasible else found

    def _tensor(self, design: list[float]) -> Tensor:
        return as_tensor(design, self._data.space.device)


def verified_or(
    search: Callable[[], Recommendation],
    fitted: Fitted,
    data: Observations,
    confidence: float | None,
) -> Recommendation:
    """The newest checked design that is feasible, unless `search` finds one that is much better."""
    if not (rounds := Rounds.of(data)).designs():
        return search()
    fitted = with_safe_limits(fitted, data)
    verdicts: list[Verdict] = []
    for design in rounds.designs():
        point = as_tensor(design, data.space.device)
        verdicts.append(judge(fitted, data, point, confidence or CONFIDENCE))
        if verdicts[-1].verified:
            break
    answers = [v.answer for v in reversed(verdicts) if v.answer.estimate.feasible]
    if not answers:
        return max([search(), *(v.answer for v in verdicts)], key=lambda a: a.probability)
    held = answers[0].estimate
    held = replace(held, gap=find_gap(fitted, data, held).size)
    much = max(2 * rounds.allowed, small_gap(data, held) / 2)
    if (held.gap or 0.0) > much:
        fresh = search()
        best = fresh.estimate
        is_better = best.feasible and best.values[0] < held.values[0] - much
        if (
            is_better
            and not Coverage(fitted, data, best.design, best.uncertainties).untested().any()
        ):
            return fresh
    return replace(answers[0], estimate=held)
