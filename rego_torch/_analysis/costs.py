"""What each limit and tolerance costs, by the study's models."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from .._problem.levers import Lever, levers_of
from .._problem.problem import Problem, input_bounds
from .._problem.requirements import requirements_of
from .._records.result import stated_gap
from .._space.variant import Variant
from .._study.answer import Answer
from .._study.many import side_by_side
from .._study.study import Study, engine_of
from ..solvers import Effort, Region
from ..solvers._minimax import solve
from ..strategies import Fitted
from ..strategies._claims.gap import small_gap
from ..strategies._effort import effort_at
from ..strategies._isolation import isolated
from ..strategies._models.defaults import RICH_KRIGING
from ..strategies._types import summary_of
from .predictions import Unavailable

# A price is a difference over a small step, so its searches stay near the answer and go deep.
_NEARBY = replace(effort_at(4), designs=64, refined=1, tolerance=1e-8, slack=1e-6)
_AFRESH = replace(effort_at(2), tolerance=1e-6, slack=1e-4)
_STEP = 1e-3  # as a share of an output's deviation, or of an input's range
_NOTHING = 1e-7  # a change that the solver cannot tell from 0, in the objective's deviations
_WIDEST_GAP = 0.1  # as a share of the objective, or of its deviation if that is more
_LOOSER = 0.1  # as a share of a limit
_WIDEST = 16  # problems in one batch, which bounds its memory


class Saving(NamedTuple):
    """How much better the best worst-case objective is if a lever is eased to `value`. The
    `amount` is NaN if the models find no feasible design there."""

    lever: Lever
    value: float
    amount: float


def prices(study: Study, *, confidence: float | None = None) -> dict[str, float]:
    """Estimate how fast the best worst-case objective changes with each limit and tolerance.

    A price is the derivative by the limit or the half-width, with the design chosen afresh. It is
    in the problem's own units and signs, and comes from the models alone. A limit that does not
    hold the design back has the price 0. At a kink the price is the mean of the two slopes, and
    where one side has no feasible design it is the slope of the other. Discrete variables, and
    those with steps, keep the values of the study's result.

    A limit has its output's name, or "sag.lower" and "sag.upper" if it has two sides. A tolerance
    has its variable's name. A `Ball` or a `Coupled` error on several variables has one name, as in
    "x+y", and its value is the radius or the largest shift. Where two names would be equal, a
    tolerance's gets the number of its error set, as in "width.2".

    Args:
        study: A study that has a feasible design.
        confidence: The probability that the limits must hold with, as for `Study.result`.

    Returns:
        The prices by name: those of the limits, then those of the tolerances that are not 0.

    Raises:
        ValueError: If the study has no feasible design yet, or its gap is still above a tenth of
            the objective.

    Example:
        >>> import rego_torch as rego
        >>> problem = rego.Problem({"x": (0, 1)}, error=rego.Box({"x": 0.1}), minimize="f")
        >>> study = rego.Study(problem, seed=0)
        >>> for x in -0.1, 0.1, 0.3, 0.5, 0.7, 1:
        ...     trial = study.add({"x": x}, {"f": 1 + 3 * x})
        >>> round(prices(study)["x"], 2)
        3.0
    """
    answer = _supported(study, confidence)
    levers = list(levers_of(study.problem).values())
    steps = [_step(answer, one) for one in levers]
    problems = [
        one.at(one.value + sign * step)
        for one, step in zip(levers, steps, strict=True)
        for sign in (-1, 1)
    ]
    here, *beside = _optima(answer, [study.problem, *problems], _held(answer), _NEARBY)
    sign, found = requirements_of(study.problem)[0].sign, {}
    for one, step, below, above in zip(levers, steps, beside[::2], beside[1::2], strict=True):
        changes = [change for change in (here - below, above - here) if math.isfinite(change)]
        mean = sum(changes) / len(changes) if changes else math.nan
        found[one.name] = 0.0 if _is_nothing(answer, mean) else sign * mean / step
    return found


def savings(study: Study, confidence: float | None) -> list[Saving]:
    """For each limit moved out by a tenth, and each tolerance halved, from solving that problem on
    the models. Raises `Unavailable` where `prices` does."""
    answer = _supported(study, confidence)
    eased = [(one, _eased(answer, one)) for one in levers_of(study.problem).values()]
    problems = [study.problem, *(one.at(value) for one, value in eased)]
    here, *others = _optima(answer, problems, answer.data.space.design, _AFRESH)
    least = small_gap(answer.data, answer.found.estimate) / 100
    gains = [0.0 if here - other < least else here - other for other in others]
    return [Saving(*pair, gain) for pair, gain in zip(eased, gains, strict=True)]


def _supported(study: Study, confidence: float | None) -> Answer:
    """The study's answer, if it is good enough to take slopes at."""
    engine = engine_of(study)
    answer = engine.answer(confidence)
    result, cure = engine.result(answer), "Run more simulations."
    if not result.feasible:
        raise Unavailable(f"The study has no feasible design yet, so it has no prices. {cure}")
    size = max(abs(answer.sides()[0].value), _deviations(answer)[0])
    if size and result.gap > _WIDEST_GAP * size:
        gap = f"is {stated_gap(result)}" if math.isfinite(result.gap) else "is not known"
        raise Unavailable(
            f"The best design may still lie elsewhere, so the study has no prices: its gap {gap}. "
            f"{cure}"
        )
    return answer


def _optima(
    answer: Answer, problems: Sequence[Problem], designs: Region, effort: Effort
) -> list[float]:
    """The models' best worst objective for each problem, with lower as better, or NaN if no design
    is feasible."""
    data, best = answer.data, answer.found.estimate
    count = len(best.values)

    def optimum(fitted: Fitted, space: Variant) -> float:
        fitted = replace(fitted, space=space).with_limits(space.limits)
        outputs = data.failures.guarding(fitted.outputs())
        starts = {"candidates": best.design[None], "scenarios": best.uncertainties}
        found = solve(
            outputs, designs, space.uncertainty, effort, seed=data.seed, relaxed=False, **starts
        )
        return float(fitted.restore(found.values[:count])[0]) if found.feasible else math.nan

    with isolated(data):
        fitted = answer.found.fitted or Fitted.fit(data, RICH_KRIGING)
        tasks = [partial(optimum, fitted, Variant(data.space, problem)) for problem in problems]
        width = math.ceil(len(tasks) / math.ceil(len(tasks) / _WIDEST))
        waves = (tasks[first : first + width] for first in range(0, len(tasks), width))
        return [value for wave in waves for value in side_by_side(wave, data.space)]


def _held(answer: Answer) -> Region:
    """The designs that have the answer's discrete values."""
    region, design = answer.data.space.design, answer.found.estimate.design.tolist()
    return Region(region.dim, levels={i: [design[i]] for i in region.levels}, device=region.device)


def _step(answer: Answer, lever: Lever) -> float:
    problem, name = lever.problem, lever.subjects[0]
    if lever.kind != "tolerance":
        lower, upper = problem.constraints[name]
        band = math.inf if lower is None or upper is None else upper - lower
        return _STEP * min(_deviation_of(answer, lever), band)
    bounds, steps = input_bounds(problem), []
    for name in lever.subjects:
        size, width = abs(answer.design[name]), bounds[name][1] - bounds[name][0]
        width = min(width, size) if problem.design[name].logarithmic else width
        steps.append(_STEP * (width / size if lever.is_relative and size else width))
    step = min(*steps, lever.value / 4)
    try:
        lever.at(lever.value + step)
    except ValueError:  # it would take a `Log` variable down to 0
        return min(step, _STEP * lever.value)
    return step


def _eased(answer: Answer, lever: Lever) -> float:
    if lever.kind == "tolerance":
        return lever.value / 2
    # An output such as a temperature in kelvin varies by far less than a tenth of its limit.
    deviation = _deviation_of(answer, lever)
    change = float(f"{min(_LOOSER * (abs(lever.value) or deviation), deviation):.2g}")
    return lever.value + (change if lever.kind == "upper" else -change)


def _deviation_of(answer: Answer, lever: Lever) -> float:
    """How much a limited output has varied. A constant one is given the size of its limit."""
    names = [side.name for side in requirements_of(lever.problem)]
    return _deviations(answer)[names.index(lever.subjects[0])] or abs(lever.value) or 1


def _deviations(answer: Answer) -> list[float]:
    return summary_of(answer.data).spreads.tolist()


def _is_nothing(answer: Answer, change: float) -> bool:
    return abs(change) <= _NOTHING * _deviations(answer)[0]
