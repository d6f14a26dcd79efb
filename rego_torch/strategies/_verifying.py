"""When a search verifies a design, which one, and when that ends the run.

The design is held still while its worst cases are simulated. It is given up only if it fails, or
if the models' optimum has become enough better.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import torch
from torch import Tensor

from .._records.notice import Notice
from .._space.geometry import INSIDE
from .._space.space import as_array, as_tensor
from ..solvers import Solution
from ..surrogates._protocols import believing
from ._claims.answer import CHEAP, LEAST_MARGIN, WARY, Checked, safest
from ._claims.calibration import Margin, calibrated
from ._claims.checks import checks_of, riskiest
from ._claims.claim import CONFIDENCE, Claim, sure_margin
from ._claims.conflict import is_out_of_reach
from ._claims.gap import find_gap, small_gap
from ._effort import GLANCE, ITERATION, answer_level
from ._first_samples import emptiest
from ._models.fitted import Fitted, widths_of
from ._search.step import Step
from ._types import Estimate, Observations, Proposal, worst_objective

_BOLD = 1.5  # a candidate's margin, in deviations
_PROBE = 0.01  # the most that is added to it, in standard deviations of the data
_HOPELESS = 0.3  # a probability that further checks will not mend
_BROKEN = 1e-3  # one that needs no further check
_SPARE = 6  # the checks at a budget's end begin early, by one simulation in this many
CONVERGED = Notice("converged", "the design is verified, and its gap is small enough")
INFEASIBLE = Notice("infeasible", "no design can meet every limit")


class Verifier:
    """One iteration's part in verifying. `known` are the models without the pending trials, `best`
    is the incumbent with its gap, and `refit` gives the models that a result would use.

    Attributes:
        step: What a search should choose from, if no check is due.
        checked: The state to carry on.
    """

    def __init__(
        self, step: Step, known: Fitted, best: Estimate, refit: Callable[[], Fitted]
    ) -> None:
        self.step, self._data, self._known, self._best = step, step.data, known, best
        self._refit, self._confidence = refit, step.data.confidence or CONFIDENCE
        self.checked = Checked.of(step.data.state)

    def propose(self, is_ending: bool = False) -> Proposal | None:
        """A check or a stop, or None if the search should go on. `is_ending` says that it won't."""
        data, checked, best = self._data, self.checked, self._best
        if data.target and not (best.feasible or checked.sound) and self._is_dead_end():
            return replace(emptiest(data), stop=INFEASIBLE)
        is_near = best.feasible and (best.gap or 0.0) <= small_gap(data, best)
        is_closing = is_ending or not self._has_room_for(self._needs + self._spare + 1)
        if not (is_near or is_closing or checked.candidate is not None):
            return None
        held = None if checked.latest is None else self._claim(checked.latest)
        check = held and self._advance(held)
        if is_closing and is_near and not check and (last := self._at_target()):
            return last  # a design that meets the target is not replaced for the budget's sake
        if (is_near or is_closing) and (better := self._replacement(held, is_closing)):
            check = self._advance(better)
        check = check or (self._at_target() if is_near else None)
        return check or (self._spare_check(held) if held and held.feasible else None)

    def check_of_start(self) -> Proposal | None:
        """The next worst case of the starting design, of which there is about one for each value.
        Once a limit is seen to break, only its objective is left to simulate."""
        data = self._data
        assert data.start is not None
        claim = Claim(self._fitted, data, data.start, self._confidence, ITERATION)
        most = data.values.shape[1] - len(data.space.exact.columns) + 1
        if (claim.survey.distances < INSIDE).sum() > most or not self._has_room_for(2 * most + 1):
            return None
        place = next(checks_of(claim), None)
        if claim.answer.probability < _BROKEN:
            is_due = claim.evidence.unsimulated[0] and claim.survey.is_open[0]
            place = claim.survey.places[0] if is_due and not len(data.pending) else None
        return None if place is None else Proposal(data.start, as_tensor(place, data.space.device))

    @cached_property
    def _fitted(self) -> Fitted:
        return calibrated(self._known, self._data)

    def _claim(self, design: list[float] | Tensor, level: float = ITERATION) -> Claim:
        point = design if isinstance(design, Tensor) else as_tensor(design, self._data.space.device)
        return Claim(self._fitted, self._data, point, self._confidence, level)

    @property
    def _spare(self) -> int:
        return len(self._data.inputs) // _SPARE

    def _has_room_for(self, count: int) -> bool:
        return self._data.remaining is None or self._data.remaining >= count

    @cached_property
    def _needs(self) -> int:
        """How many checks a new design would take. Far from the budget's end, a bound will do."""
        data = self._data
        most = 2 * data.values.shape[1] + 1  # each value's worst and riskiest place, and a sweep
        if self._has_room_for(most + self._spare + 1):
            return most
        return min(len(list(checks_of(self._claim(self._best.design), afresh=True))), most)

    def _advance(self, claim: Claim) -> Proposal | None:
        """Note whether the design is still a candidate or is sound, and give its next check."""
        data, checked, design = self._data, self.checked, claim.coordinates.tolist()
        made = checked.checks if design == checked.candidate else 0
        # One check for each worst case and for each side of each input should have been enough.
        is_tired = made >= len(claim.risks) + 2 * data.space.dim
        is_over = claim.verified or is_tired or claim.answer.probability <= _HOPELESS
        place = None if is_over else next(checks_of(claim), None)
        is_waiting = (claim.survey.distances[len(data.inputs) :] < INSIDE).any() and not is_over
        checked.checks = made + (place is not None)
        checked.candidate = design if place is not None or is_waiting else None
        checked.sound = [other for other in checked.sound if other != design]
        if claim.feasible and checked.candidate is None:
            checked.keep(design)
        if place is None:
            return None
        return Proposal(claim.design, as_tensor(place, data.space.device))

    def _spare_check(self, held: Claim) -> Proposal | None:
        """One more test of a sound design, once nothing that a search found could be verified."""
        if self._has_room_for(self._needs + 1) or (place := riskiest(held)) is None:
            return None
        return Proposal(held.design, as_tensor(place, self._data.space.device))

    def _replacement(self, held: Claim | None, is_closing: bool) -> Claim | None:
        """A new candidate, if the design that is held has failed or has been overtaken."""
        best, is_checking = self._best, self.checked.candidate is not None
        if held is None or not (is_checking or held.feasible):
            return self._candidate()
        allowed = small_gap(self._data, best)
        # A loss that still lets the run meet its target is not worth new checks.
        bearable = max(allowed - (best.gap or 0.0), allowed / 4)
        if is_closing:  # the last simulations have no better use, unless they are checks already
            bearable = allowed * (0.5 if is_checking else 0.02)
        is_overtaken = best.feasible and worst_objective(best) < held.objective - bearable
        if not (is_overtaken and (new := self._candidate())):
            return None
        # For a large gain it is enough that the new design can get evidence, if not be verified.
        gain = held.objective - new.objective
        needs = new.evidence.shortage() if gain > allowed else len(list(checks_of(new)))
        if gain < bearable / 2 or not self._has_room_for(needs):
            return None
        if held.feasible:
            self.checked.keep(held.coordinates.tolist())
        return new

    def _candidate(self) -> Claim | None:
        """The best design that is likely to pass its checks, and to be sure once it has."""
        fitted, data, start = self._fitted, self._data, self.step.incumbent
        at, sure = (start.design, start.uncertainties), sure_margin(data, self._confidence)
        after = _after_checks(fitted, data, *at, sure)
        for margin in map(Margin.plain, (_BOLD, 0.0)):
            if (found := safest(after, data, margin, GLANCE, *at, 2 * LEAST_MARGIN)).feasible:
                return self._further_in(after, margin, found)
        return None

    def _further_in(self, fitted: Fitted, margin: Margin, found: Solution) -> Claim:
        """The design, moved inside its limits until no place is in doubt, or as far as is cheap
        beside the gap. Then it needs fewer checks, and the next fit does not undo its claim."""
        data, best, claim = self._data, self._best, self._claim(found.design)
        doubt = claim.doubts(sure_margin(data, self._confidence, WARY)).max()
        if doubt <= 0:
            return claim
        inner = safest(fitted, data, margin, GLANCE, found.design, found.uncertainties, _PROBE)
        discrete = list(data.space.design.levels)
        if not inner.feasible or not inner.design[discrete].equal(found.design[discrete]):
            return claim
        near, far = fitted.restore(torch.stack([found.values, inner.values]))[:, 0].tolist()
        price = min(CHEAP * small_gap(data, best), best.gap or 0.0)
        share = min(price / max(far - near, price, 1e-300), doubt / _PROBE)
        return self._claim(found.design.lerp(inner.design, share))

    def _at_target(self) -> Proposal | None:
        """The stop, if the sound design meets the run's target as the result will judge it.
        If not, its next check, or None with a rival in `step`."""
        data, checked = self._data, self.checked
        if not (data.target and checked.sound) or checked.candidate is not None:
            return None
        self._fitted = calibrated(self._refit(), data)
        claim = self._claim(checked.sound[-1], answer_level(data))
        if not claim.verified:
            return self._advance(claim)
        gap = find_gap(self._fitted, data, claim.answer.estimate)
        if gap.size > small_gap(data, claim.answer.estimate):
            self.step = replace(self.step, rival=gap.rival)
            return None
        checked.final_at = len(data.inputs)
        return replace(emptiest(data), stop=CONVERGED)

    def _is_dead_end(self) -> bool:
        """Whether even hopeful models leave no design: at a glance, and as a result sees it."""
        data, start = self._data, self._best.design
        return is_out_of_reach(self._fitted, data, start, ITERATION) and is_out_of_reach(
            calibrated(self._refit(), data), data, start, answer_level(data)
        )


def _after_checks(
    fitted: Fitted, data: Observations, design: Tensor, worst: Tensor, margin: Margin
) -> Fitted:
    """The models, with each limit moved in by the `margin` of the deviation that would be left if
    the design's `worst` places were simulated. Without noise that is next to nothing."""
    inputs = data.space.inputs(design, worst).unique(dim=0)
    after = replace(fitted, model=believing(fitted.model, inputs))
    left = after.outputs().moments(design, worst)[1] * widths_of(fitted) * ~data.space.exact.mask
    return replace(
        fitted, limits=fitted.limits - as_tensor(margin.room(as_array(left[1:])), left.device)
    )
