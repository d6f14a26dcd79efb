"""What easing each limit and tolerance would gain, in sentences."""

import math
from typing import NamedTuple

from .._analysis.costs import Saving, savings
from .._analysis.predictions import Unavailable
from .._problem.levers import levers_of
from .._records.result import shown
from .._study.study import Study, engine_of
from ..strategies._effort import ITERATION, answer_level

_TOO_EARLY = "It is too early to say. That needs a design that meets the limits, with a small gap."
_TOO_LARGE = "The study is too large to work them out here. The command rego tradeoff gives them."


class Costs(NamedTuple):
    """The `sentences`, the greatest gain first, or else the `reason` why there are none."""

    sentences: list[str]
    reason: str = ""


def costs_of(study: Study, confidence: float | None) -> Costs | None:
    """None if the problem has no limit and no tolerance."""
    if not levers_of(study.problem):
        return None
    if answer_level(engine_of(study).answer(confidence).data) <= ITERATION:
        return Costs([], _TOO_LARGE)
    try:
        found = savings(study, confidence)
    except Unavailable:
        return Costs([], _TOO_EARLY)
    found.sort(key=lambda saving: -saving.amount if saving.amount > 0 else 0.0)
    return Costs([_sentence(saving) for saving in found])


def _sentence(saving: Saving) -> str:
    lever, problem = saving.lever, saving.lever.problem
    change = f"Halving the {lever.words}"
    if lever.kind != "tolerance":
        verb = "Raising" if lever.kind == "upper" else "Lowering"
        new = shown(saving.value, 8, lever.unit)
        change = f"{verb} the {lever.words} from {lever.value:.8g} to {new}"
    if math.isnan(saving.amount):
        return f"{change} has an effect that cannot be predicted."
    if not saving.amount:
        return f"{change} gains next to nothing."
    unit = problem.units.get(problem.objective) or f"in {problem.objective}"
    amount = shown(float(f"{saving.amount:.2g}"), 8, unit)
    return f"{change} {'saves' if problem.minimize else 'gains'} {amount}."
