"""The points of a trade-off curve: changed problems that a study's simulations answer."""

import sys
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from torch import Tensor

from .._problem.levers import Lever, with_changes
from .._problem.problem import input_bounds
from .._problem.settings import Target
from .._records.notice import Notice
from .._records.result import Result
from .._space.space import Space, as_tensor
from .._space.variant import Variant
from .._storage.format import Contents
from .._study.answer import Answer
from .._study.engine import Engine
from .._study.many import side_by_side
from ..solvers import worst_case
from ..strategies import Fitted, ModelBased, Observations
from ..strategies._claims.answer import Checked
from ..strategies._claims.calibration import calibrated
from ..strategies._claims.claim import CONFIDENCE, Claim
from ..strategies._claims.gap import small_gap
from ..strategies._effort import ITERATION
from ..strategies._isolation import isolated
from ..strategies._models.sharing import shared_fits
from ..strategies._search.incumbent import find_incumbent
from ..strategies._types import has_models, worst_objective

_MOST_DESIGNS, _LOOKED_AT, _KEPT = 64, 4, 2  # of those that were simulated for a curve
# How much worse than the models' optimum such a design may be, in small gaps. Any worse one was
# made for another point, and would give the curve a step that is not there.
_NEAR, _SAME = 2.0, 0.1
# As shares of an input's range.
_BEYOND = 0.1  # how far past the simulations a wider tolerance may reach
_FAR = 0.5  # a tolerance that reaches so far past the study's own gets a fit of its own
_SIMULATE = "Give `tradeoff` the simulator and some `simulations`."


class Point:
    """One value of a curve. Its advisor works as a study's would after `revise`."""

    def __init__(self, engine: Engine, lever: Lever, value: float, frame: Space) -> None:
        self._engine, self._lever, self.value = engine, lever, value
        self.problem = lever.at(value)
        self.advisor = engine.advisor.of(self.problem)
        self.advisor.strategy = engine.advisor.strategy
        self.advisor.space = Variant(frame, self.problem)

    def record(self, state: dict[str, Any] | None) -> Contents:
        """The study's records as this problem's, with `state` as its strategy's."""
        contents, (name, options) = self._engine.ledger.contents, self.advisor.description
        now = len(contents.trials)
        contents = replace(contents, problem=self.problem, changed_at=now, revised_at=now)
        return replace(contents, strategy=name, options=options, state=state)

    def first_state(self, target: Target | None) -> dict[str, Any] | None:
        """What the strategy starts from: the study's last fit, and the designs that were checked
        for this point. Those are found among the trials, so a journal need not keep them."""
        strategy, contents = self.advisor.strategy, self._engine.ledger.contents
        if not isinstance(strategy, ModelBased):
            return None
        is_own = (contents.strategy, contents.options) == self.advisor.description
        own = (contents.state or {}) if is_own else {}
        state = {"fit": own.get("fit")}
        data = replace(self.advisor.observations(self.record(state)), target=target)
        tried = {
            tuple(t.design.values()): t.design
            for t in contents.trials[contents.revised_at :]
            if t.source == "tradeoff" and t.status == "done" and t.design
        }
        designs = data.space.encode_designs(list(tried.values())[-_MOST_DESIGNS:]).tolist()
        sound = Checked.of(own).sound
        if not (has_models(data) and designs + sound):
            return state
        is_unchanged = self.value == self._lever.value
        rooms = [_NEAR] * len(designs) + [_NEAR if is_unchanged or target else _SAME] * len(sound)
        with isolated(data):
            fitted = Fitted.fit(data, strategy.surrogate)
            points = as_tensor(designs + sound, data.space.device)
            return state | _checked_among(fitted, data, points, rooms).as_state()

    def answer(self, confidence: float | None, target: Target | None) -> Answer:
        return self.advisor.recommend(self.record(self.first_state(target)), confidence)

    def result(self, answer: Answer) -> Result:
        result = answer.result(self._engine.ledger.trials, self._engine.warnings)
        warnings = [self._reworded(warning) for warning in result.warnings]
        if has_models(answer.data) and not result.verified and (why := self._unreached(answer)):
            return replace(result, feasible=False, probability=0.0, warnings=(why, *warnings))
        return replace(result, warnings=tuple(warnings))

    def _reworded(self, warning: str) -> str:
        """Neither `run` nor `verify` would simulate for this problem."""
        if isinstance(warning, Notice) and warning.code in ("few", "untested", "unswept", "unsure"):
            return Notice("unsupported", warning.fact, _SIMULATE)
        return warning

    def _unreached(self, answer: Answer) -> Notice | None:
        """That a wider tolerance takes the design well beyond every simulation. However sure the
        models are of such a place, they have not been tested there."""
        lever = self._lever
        if lever.kind != "tolerance" or self.value <= lever.value:
            return None
        if answer.data.space.exact.mask.all():
            return None
        held = {name: (answer.design[name],) * 2 for name in lever.subjects}
        design = self.problem.design | held
        reach = input_bounds(with_changes(self.problem, design=design, steps={}))
        done = [trial for trial in self._engine.ledger.trials if trial.status == "done"]
        for name in lever.subjects:
            low, high = (end(trial.inputs[name] for trial in done) for end in (min, max))
            room = _BEYOND * (high - low)
            if reach[name][0] < low - room or reach[name][1] > high + room:
                fact = (
                    f"At this tolerance {name} runs from {reach[name][0]:.4g} to "
                    f"{reach[name][1]:.4g}, and was simulated only from {low:.4g} to {high:.4g}."
                )
                return Notice("unsupported", fact, _SIMULATE)
        return None


def points_of(engine: Engine, lever: Lever, values: Sequence[float]) -> list[Point]:
    """A point for each value. Those that share a frame share their models, and are stacked."""
    frames = dict.fromkeys(values, engine.advisor.space)
    if lever.kind == "tolerance":
        # Models take their inputs from the unit cube, so it must hold the widest tolerance.
        far = [value for value in values if _is_far(lever, value)]
        for group in [value for value in values if value not in far], far:
            if (widest := max(group, default=0.0)) > lever.value:
                frame = Space(lever.at(widest), engine.advisor.space.device)
                frames |= dict.fromkeys(group, frame)
    return [Point(engine, lever, value, frames[value]) for value in values]


def answers_of(
    points: Sequence[Point], confidence: float | None, target: Target | None
) -> list[Answer]:
    """The answer at every point, from one batch."""
    tasks = [partial(point.answer, confidence, target) for point in points]
    with shared_fits():
        return side_by_side(tasks, points[0].advisor.space)


def _is_far(lever: Lever, value: float) -> bool:
    """Whether a cube that held this tolerance would spoil the models of the other points. One that
    takes in 0 leaves them no logarithm."""
    before, after = (input_bounds(lever.at(v)) for v in (lever.value, value))
    return any(
        new_high - new_low > (1 + 2 * _FAR) * (high - low) or new_low <= 0 < low
        for (low, high), (new_low, new_high) in zip(before.values(), after.values(), strict=True)
    )


def _checked_among(
    fitted: Fitted, data: Observations, designs: Tensor, rooms: list[float]
) -> Checked:
    """As sound designs, the best of these that are predicted to meet the limits, and
    to lie within their `rooms` of the optimum. They are still to be judged."""
    outputs = fitted.outputs()
    optimum = find_incumbent(outputs, data)
    best = fitted.estimate(optimum.design, optimum.uncertainties, True)
    worst = worst_case(outputs, designs, data.space.uncertainty, starts=2, steps=8)
    scaled, values = worst.values.T.tolist(), fitted.restore(worst.values.T).tolist()
    small = max(small_gap(data, best), sys.float_info.min)
    losses = [(row[0] - worst_objective(best)) / small for row in values]
    rows = [i for i, row in enumerate(scaled) if max([0, *row[1:]]) <= 0 and losses[i] <= rooms[i]]
    # A design that the search only passed through has few simulations of its own.
    ranked = []
    for i in sorted(rows, key=losses.__getitem__):
        claim = Claim(calibrated(fitted, data), data, designs[i], CONFIDENCE, ITERATION)
        ranked.append((claim.evidence.unsimulated.sum(), losses[i], i))
        if not ranked[-1][0] or len(ranked) == _LOOKED_AT:
            break
    kept = sorted(ranked)[:_KEPT]
    is_final = bool(kept) and not kept[0][0] and kept[0][1] <= (1.0 if data.target else _SAME)
    sound = [designs[i].tolist() for _, _, i in reversed(kept)]
    return Checked(sound=sound, final_at=len(data.inputs) * is_final)
