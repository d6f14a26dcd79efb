"""How a search ends: hold one design still, simulate its worst cases, and stop if that is enough.

A round of such checks begins when the budget is nearly spent, or little is left to gain. If it
finds the design sound, that becomes the answer to beat. If not, the models have learnt from it.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

from torch import Tensor

from .._batching import read
from .._records.notice import Notice
from .._space.geometry import places_in_set
from .._space.space import as_tensor
from ..solvers import Maxima, Solution
from ._first_samples import emptiest
from ._models.fitted import Fitted
from ._models.noise import with_safe_limits
from ._recommendation.assessment import FOR_A_PROPOSAL, search_hard
from ._recommendation.candidate import find_candidate, needs_another_check
from ._recommendation.coverage import coverage_of
from ._recommendation.gap import find_gap, small_gap
from ._recommendation.rounds import Rounds
from ._recommendation.verdict import CONFIDENCE, Verdict, judge
from ._search.step import Step
from ._types import Estimate, Proposal, worst_objective

_NEGLIGIBLE = 1e-4  # a gain worth no new round, in standard deviations of the data
# A candidate's margin in deviations: where a failure can be made up for, and where it cannot.
_BOLD, _LAST_CHANCE = 1.5, 2.0
_MORE_CAUTION = 1.5  # a factor on it for each round in a row that has failed
_SPARE = 16  # one simulation in this many is kept back, should a round fail
_HOPELESS = 0.3  # a probability that further checks will not mend
_KEPT = 3  # sound designs to fall back on
CONVERGED = Notice("converged", "the design is verified, and its gap is small enough")


class Finish:
    """One iteration's part in the rounds. `known` are the models without the pending trials, and
    `best` is the incumbent with its gap."""

    def __init__(
        self, step: Step, known: Fitted, best: Estimate, refit: Callable[[], Fitted]
    ) -> None:
        self._step, self._data, self._best, self._refit = step, step.data, best, refit
        self._fitted = with_safe_limits(known, step.data)
        self._confidence = step.data.confidence or CONFIDENCE
        self._searched: dict[tuple[float, ...], Solution] = {}
        self._estimates: dict[tuple[float, ...], Estimate] = {}
        self.rounds = Rounds.of(step.data)

    def around(self, search: Callable[[Step], Proposal]) -> Proposal:
        """A check if one is due, and otherwise what `search` proposes, with any reason to stop."""
        rounds, data, closing = self.rounds, self._data, self._is_closing()
        is_small = self._best.feasible and (self._best.gap or 0.0) <= small_gap(data, self._best)
        rounds.near = rounds.near + 1 if is_small else 0
        # The objective's worst case decides no limit, so it waits for the design that is final.
        in_full = data.remaining == 1 or not (closing or data.target)
        if closing and self._is_overtaken():
            rounds.candidate = None
        if check := self._resume(closing, in_full) or self._at_target():
            return check
        # A rough gap may be small by chance, but under a target it was worked out with care.
        is_due = closing or rounds.near >= (1 if data.target else 2)
        if is_due and (check := self._begin(closing) or (self._spare_check() if closing else None)):
            return check
        proposal = search(self._step)
        if proposal.stop:  # by a rule of the search's own
            return self._resume(True, True) or self._begin(True) or proposal
        return proposal

    def _resume(self, closing: bool, in_full: bool) -> Proposal | None:
        """The next check of the round under way."""
        rounds = self.rounds
        if rounds.candidate is None and rounds.sound and closing:
            rounds.candidate, rounds.checks = rounds.sound.pop(), 0  # the models may have changed
        return None if rounds.candidate is None else self._go_on(in_full)

    def _at_target(self) -> Proposal | None:
        """If the best sound design meets the run's target, its last checks, and then the stop.

        It is judged just as the result will judge it.
        """
        data, rounds = self._data, self.rounds
        if not (data.target and rounds.sound and rounds.near):
            return None
        fitted = with_safe_limits(self._refit(), data)
        verdict = judge(fitted, data, self._tensor(rounds.sound[-1]), self._confidence)
        best = verdict.answer.estimate
        if best.feasible and (gap := find_gap(fitted, data, best)).size > small_gap(data, best):
            self._step = replace(self._step, rival=gap.rival)
            return None
        if verdict.verified:
            rounds.final_at = len(data.inputs)
            return replace(emptiest(data), stop=CONVERGED)
        if rounds.candidate is not None:
            return None
        self._fitted, self._searched, self._estimates = fitted, {}, {}
        rounds.candidate, rounds.checks = rounds.sound.pop(), 0
        return self._go_on(True, verdict)

    def _is_closing(self) -> bool:
        """Whether the budget has just room for a round, with some to spare should that fail."""
        data = self._data
        if data.remaining is None:
            return False
        room = data.remaining - len(data.inputs) // _SPARE
        return room <= len(self._best.values) + 2 and room <= self._needs

    @cached_property
    def _needs(self) -> int:
        """How many checks a round takes."""
        fitted, data, found = self._fitted, self._data, self._step.incumbent
        more = needs_another_check(fitted, data, found, self._confidence)
        return len(coverage_of(fitted, data, found).plan(afresh=True)) + more

    def _is_overtaken(self) -> bool:
        """Whether the checks so far show that the candidate is too cautious, and the budget still
        has room for one more round but not for the rest of this one first."""
        rounds, data = self.rounds, self._data
        if rounds.candidate is None or data.remaining != self._needs or len(data.pending):
            return False
        gain = self._value(rounds.candidate) - worst_objective(self._best)
        return self._best.feasible and gain > small_gap(data, self._best) / 2

    def _go_on(self, in_full: bool, verdict: Verdict | None = None) -> Proposal | None:
        """The candidate's next check. With none, its round is over, or waits for pending ones."""
        rounds, data = self.rounds, self._data
        assert rounds.candidate is not None
        design = self._tensor(rounds.candidate)
        verdict = verdict or judge(self._fitted, data, design, self._confidence, FOR_A_PROPOSAL)
        answer, best = verdict.answer, verdict.answer.estimate
        in_full |= read(best.stds)[0][0] > small_gap(data, best) / 10  # or it may not be so good
        done = best.feasible and not any(verdict.missing[0 if in_full else 1 :])
        if not done and answer.probability > _HOPELESS:
            coverage = coverage_of(self._fitted, data, best)
            place = next(iter(coverage.plan(objective=in_full)), None)
            if place is None and self._is_pending(design):
                return None
            if place is None and not best.feasible:
                place = coverage.riskiest()
            if place is not None and rounds.checks < len(best.values) + 2 * data.space.dim:
                rounds.checks += 1
                return Proposal(design, place)
        if best.feasible:
            value = worst_objective(best, 1.0)
            is_worse = bool(rounds.sound) and value > self._value(rounds.sound[-1], 1.0)
            rounds.sound.insert(len(rounds.sound) - is_worse, rounds.candidate)
            rounds.sound, rounds.failures = rounds.sound[-_KEPT:], 0
        else:
            rounds.failures += 1
        rounds.candidate = None
        return None

    def _is_pending(self, design: Tensor) -> bool:
        """Whether a simulation in the design's uncertainty set is under way."""
        space, pending = self._data.space, self._data.pending
        return len(pending) > 0 and any(read(places_in_set(space, design, pending)[1])[0])

    def _begin(self, closing: bool) -> Proposal | None:
        """The first check of a new candidate, if it is enough better than the last sound one."""
        rounds, data, incumbent = self.rounds, self._data, self._step.incumbent
        if rounds.candidate is not None:
            return None
        to_beat = math.inf
        if rounds.sound:
            to_beat = _objective(self._held) - _NEGLIGIBLE
            needed = 0.0 if closing else max(self._best.gap or 0.0, 0.0)
            if data.target and not closing:
                allowed = small_gap(data, self._best)
                needed = max(allowed - needed, allowed / 4)
            if _objective(incumbent) >= to_beat or self._gain <= needed:
                return None
        is_last = not rounds.sound and (data.remaining or math.inf) <= self._needs
        kappa = (_LAST_CHANCE if is_last else _BOLD) * _MORE_CAUTION ** min(rounds.failures, 4)
        found = find_candidate(self._fitted, data, incumbent, kappa, self._confidence)
        if found is None or _objective(found) >= to_beat:
            return None
        # The solver's light search may have missed a peak, and with it a gain that is not there.
        peaks = search_hard(self._fitted.outputs(), found.design, data, FOR_A_PROPOSAL)
        if _objective(peaks) >= to_beat:
            return None
        found = found._replace(uncertainties=peaks.uncertainties)
        places = coverage_of(self._fitted, data, found).plan()
        # A small gain is not worth a round that one surprise would leave unfinished.
        spare = bool(rounds.sound) and self._gain < small_gap(data, self._best) / 10
        if rounds.sound and len(places) + spare > (data.remaining or math.inf):
            return None
        rounds.candidate, rounds.checks = read(found.design)[0], len(places[:1])
        if not places:  # the search has simulated them all
            return self._go_on(True) or self._at_target()
        return Proposal(found.design, places[0])

    def _spare_check(self) -> Proposal | None:
        """One more look at a sound design. What a search found now could not be verified."""
        is_idle = self.rounds.sound and self.rounds.candidate is None
        if not is_idle or self._gain > small_gap(self._data, self._best) / 2:
            return None
        place = coverage_of(self._fitted, self._data, self._held).riskiest()
        return None if place is None else Proposal(self._held.design, place)

    def _worst_cases(self, coordinates: list[float]) -> Solution:
        if (key := tuple(coordinates)) not in self._searched:
            design, outputs = self._tensor(coordinates), self._fitted.outputs()
            values, places, _ = search_hard(outputs, design, self._data, FOR_A_PROPOSAL)
            self._searched[key] = self._step.incumbent._replace(
                design=design, values=values, uncertainties=places
            )
        return self._searched[key]

    def _value(self, coordinates: list[float], deviations: float = 0.0) -> float:
        """A design's worst objective, taken so many deviations worse."""
        if (key := tuple(coordinates)) not in self._estimates:
            found = self._worst_cases(coordinates)
            estimate = self._fitted.estimate(found.design, found.uncertainties, True)
            read(found.values, estimate.values, estimate.stds)
            self._estimates[key] = estimate
        return worst_objective(self._estimates[key], deviations)

    @property
    def _held(self) -> Solution:
        """The best sound design."""
        return self._worst_cases(self.rounds.sound[-1])

    @property
    def _gain(self) -> float:
        """How much better than that design the incumbent is."""
        return self._value(self.rounds.sound[-1]) - worst_objective(self._best)

    def _tensor(self, design: list[float]) -> Tensor:
        return as_tensor(design, self._data.space.device)


def _objective(found: Solution | Maxima) -> float:
    """The worst objective, on the model's scale."""
    return read(found.values)[0][0]
