"""Further simulations for a curve, at the points that are least sure."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Any, NamedTuple

from .._problem.settings import Target
from .._records.notice import Notice
from .._records.result import Result, broken_limits, objective_of
from .._records.trial import Trial
from .._study.answer import Answer
from .._study.engine import Engine
from .._study.loop import NextTrial
from ..strategies._claims.answer import Checked
from ..strategies._claims.gap import small_gap
from ..strategies._types import has_models
from .curve import Point, answers_of

# Under the code of a run that has converged, the loop would take the study itself for finished.
SETTLED = Notice("settled", "every point is verified with a small enough gap, or is out of reach")
_STALLED = Notice("exhausted", "the strategy has nothing left to simulate for these points")
_FINER = 3.0  # the factor by which the aim tightens, where a pass has found nothing to do
_MOST_IDLE = 6  # such passes in a row


class _Need(IntEnum):
    """What a point lacks, the most urgent first."""

    EVIDENCE = 0
    CHECKS = 1
    SMALLER_GAP = 2
    ANY_DESIGN = 3  # last, as it could take every simulation


class _Doubt(NamedTuple):
    need: _Need
    width: float  # its gap, in gaps that would do


@dataclass
class _Visit:
    """The strategy's work on one point. It may end once it has had its `share` of simulations."""

    point: Point
    target: Target
    share: int
    state: dict[str, Any] | None = None
    has_begun: bool = False
    last: int | None = None  # the id of its latest trial

    @property
    def is_over(self) -> bool:
        is_checking = Checked.of(self.state).candidate is not None
        return self.share <= 0 and not is_checking


class Refinement:
    """Chooses trials for a study's loop, in passes. A pass solves the whole curve, and then lets
    the strategy work on each point that is not settled, the least sure first.

    With a `target` it stops once every point meets it. With none it aims ever closer.
    """

    def __init__(
        self,
        engine: Engine,
        points: Sequence[Point],
        budget: int,
        confidence: float | None,
        target: Target | None,
    ) -> None:
        self._engine, self._points, self._budget = engine, points, budget
        self._confidence, self._target = confidence, target
        self._allowed = [point for point in points if _has_designs(point)]
        self._visits: list[_Visit] = []
        self._fineness, self._idle = 1.0, 0
        self._fit: dict[str, Any] = {}
        self._solved: tuple[list[Trial], list[Answer]] | None = None

    def answers(self) -> list[Answer]:
        """The curve as it stands."""
        trials = self._engine.ledger.trials
        if self._solved is None or self._solved[0] != trials:
            self._solved = trials, answers_of(self._points, self._confidence, self._target)
        return self._solved[1]

    def choose(self) -> NextTrial:
        nothing = Trial(id=len(self._engine.ledger.trials), inputs={})
        while self._idle <= _MOST_IDLE:
            if not self._visits:
                self._visits = self._plan()
                if not self._visits and self._target:
                    return NextTrial(nothing, stop=SETTLED)
            while self._visits:
                if trial := self._next_trial():
                    self._idle = 0
                    return NextTrial(trial)
            self._idle += 1
            if self._idle > 1:  # a whole pass, and not just the end of one
                self._fineness *= _FINER
        return NextTrial(nothing, stop=_STALLED)

    def _plan(self) -> list[_Visit]:
        doubts: dict[Point, _Doubt] = {}
        hopeless: dict[Point, _Doubt] = {}
        aims = {}
        for point, answer in zip(self._points, self.answers(), strict=True):
            result, aims[point] = point.result(answer), self._aim(answer)
            enough = (self._target or aims[point]).allowed(objective_of(result).value)
            if point in self._allowed and not (result.verified and result.gap <= enough):
                own = hopeless if answer.conflict else doubts
                own[point] = _doubt(result, enough)
        if not (doubts or self._target) and self._idle > _MOST_IDLE // 2:
            doubts = hopeless
        share = math.ceil(self._remaining / max(len(doubts), 1))
        return [_Visit(point, aims[point], share) for point in _in_order(self._points, doubts)]

    def _aim(self, answer: Answer) -> Target:
        small = small_gap(answer.data, answer.found.estimate) if has_models(answer.data) else 0.0
        rtol, atol = self._target or Target(0.0, small if math.isfinite(small) else 0.0)
        return Target(rtol / self._fineness, atol / self._fineness)

    def _next_trial(self) -> Trial | None:
        """That of the first visit which waits for no simulation, or None if that visit is over."""
        trials = self._engine.ledger.trials
        free = (v for v in self._visits if v.last is None or trials[v.last].status != "pending")
        visit = next(free, self._visits[0])
        if not visit.has_begun:
            visit.state, visit.has_begun = visit.point.first_state(visit.target), True
        if not visit.is_over:
            # The starting design is compared with, and gets no simulations for a changed problem.
            state = visit.state and visit.state | self._fit
            record = replace(visit.point.record(state), start=None)
            aims = {"target": visit.target, "confidence": self._confidence}
            trial, state, stop = visit.point.advisor.propose(
                record, remaining=self._remaining, **aims
            )
            visit.state = state or visit.state
            if visit.state and "rounds" in visit.state and "fit" in visit.state:
                self._fit = {"fit": visit.state["fit"]}
            if not stop:
                visit.share, visit.last = visit.share - 1, trial.id
                return replace(trial, source="tradeoff", incumbent=None)
        self._visits.remove(visit)
        return None

    @property
    def _remaining(self) -> int:
        return self._budget - self._engine.ledger.n_counted


def _doubt(result: Result, enough: float) -> _Doubt:
    width = result.gap / enough if enough > 0 else math.inf
    if broken_limits(result):
        return _Doubt(_Need.ANY_DESIGN, width)
    if result.verified:
        return _Doubt(_Need.SMALLER_GAP, width)
    return _Doubt(_Need.CHECKS if result.feasible and width <= 1 else _Need.EVIDENCE, width)


def _in_order(points: Sequence[Point], doubts: dict[Point, _Doubt]) -> list[Point]:
    """The points in doubt, by their need and then by their gap. Simulations at one point also serve
    its neighbours, so of those not verified the furthest from all earlier ones goes next."""
    ranks = {point: i for i, point in enumerate(sorted(points, key=lambda point: point.value))}
    ordered: list[Point] = []

    def urgency(point: Point) -> tuple[int, int, float]:
        need, width = doubts[point]
        apart = min((abs(ranks[point] - ranks[other]) for other in ordered), default=0)
        return -need, apart * (need != _Need.SMALLER_GAP), width

    while left := [point for point in doubts if point not in ordered]:
        ordered.append(max(left, key=urgency))
    return ordered


def _has_designs(point: Point) -> bool:
    try:
        point.advisor.check_formulas()
    except ValueError:
        return False
    return True
