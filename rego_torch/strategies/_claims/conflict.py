"""A problem with no answer: that no design can meet its limits, and which of them conflict."""

from torch import Tensor

from ..._problem.requirements import requirements_of
from ..._records.notice import Notice
from ..._space.geometry import count_inputs
from ...solvers import Outputs, Solution
from .._effort import ITERATION, effort_at
from .._models.fitted import Fitted
from .._search.incumbent import find_incumbent
from .._types import Observations, count_distinct
from .calibration import deviations_for

_FEWEST = 5  # simulations an input: fewer leave too much unexplored to give up
_RISK = 0.002  # that a limit is better than the hopeful models say
_LEVEL = 2 * ITERATION


def is_out_of_reach(fitted: Fitted, data: Observations, start: Tensor, level: float) -> bool:
    """Whether no design meets the limits, even if the `calibrated` models are too gloomy."""
    if count_distinct(data) < count_inputs(data.space) and (
        count_distinct(data) < _FEWEST * data.space.dim or _has_plateau(data)
    ):
        return False
    found = find_incumbent(_hopeful(fitted, data), data, effort_at(level), start=start)
    return not found.feasible and bool((found.values[1:] > 0).any())  # failures are no conflict


def _has_plateau(data: Observations) -> bool:
    """Whether a limit is broken by the same amount in much of the space, as by an output that
    saturates. Its model is then sure of itself, and has learnt nothing."""
    excess = (data.values[:, 1:] - data.space.limits)[:, ~data.space.exact.mask[1:]]
    is_highest = (excess > 0) & (excess >= 0.99 * excess.amax(0))
    return bool((3 * is_highest.sum(0) > len(excess)).any())


def conflict_in(fitted: Fitted, data: Observations, start: Tensor) -> Notice:
    """The fewest limits that no design meets together, and how far each would have to move."""
    hopeful, plain = _hopeful(fitted, data), fitted.with_limits(data.space.limits).outputs()

    def solve(outputs: Outputs, rows: list[int]) -> Solution:
        return find_incumbent(_Rows(outputs, rows), data, effort_at(_LEVEL), start=start)

    limits = list(range(1, hopeful.count))
    rows = next(([j] for j in limits if not solve(hopeful, [0, j]).feasible), limits)
    for row in rows if len(rows) > 2 else ():
        if not solve(hopeful, [0, *(others := [j for j in rows if j != row])]).feasible:
            rows = others
    sides, moves, needed = requirements_of(data.space.problem), [], []
    for row in rows:
        # With every other limit in force if that can be, and else with those of the conflict.
        for kept in limits, rows:
            if (found := solve(plain, [row, *(j for j in kept if j != row)])).feasible:
                break
        places = found.uncertainties[:1].expand(hopeful.count, -1)
        side = sides[row]
        value = side.sign * float(fitted.estimate(found.design, places, False).values[row])
        needed.append({"output": side.name, "limit": side.limit, "needed": value})
        verb = "raise the upper" if side.sign > 0 else "lower the lower"
        moves.append(f"{verb} limit on {side.name} from {side.limit:.6g} to about {value:.4g}")
    names = " and ".join(dict.fromkeys(sides[row].name for row in rows))
    what = f"the limits on {names} together" if len(rows) > 1 else f"the limit on {names}"
    cure = f"To end the conflict, {', or '.join(moves)}. Wider bounds may also do."
    return Notice("conflict", f"No design meets {what} in the worst case.", cure, limits=needed)


def _hopeful(fitted: Fitted, data: Observations) -> Outputs:
    return fitted.with_limits(data.space.limits).outputs(-deviations_for(_RISK, data))


class _Rows(Outputs):
    """Some of the outputs, of which the first is the objective."""

    def __init__(self, outputs: Outputs, rows: list[int]) -> None:
        self._outputs, self._rows, self.count = outputs, rows, len(rows)
        self._from = [rows.index(j) if j in rows else 0 for j in range(outputs.count)]

    def __call__(self, designs: Tensor, uncertainties: Tensor) -> Tensor:
        own = (x if len(x) == 1 else x[self._from] for x in (designs, uncertainties))
        return self._outputs(*own)[self._rows]

    def screen(self, designs: Tensor, scenarios: Tensor) -> Tensor:
        return self._outputs.screen(designs, scenarios)[self._rows]
