"""What to know before a design goes on a drawing: whether it may be rounded, and its bounds."""

from collections.abc import Iterator

import torch
from torch import Tensor

from .._problem.requirements import requirements_of
from .._problem.variables import Category, Choice, as_variable
from .._records.notice import Notice
from .._records.result import shown
from ..solvers import worst_case
from ..strategies import Fitted, Observations
from ..strategies._claims.claim import CONFIDENCE, Claim
from ..strategies._effort import ITERATION
from ..strategies._types import Estimate, worst_objective

_DIGITS = range(3, 9)  # from what people round to, up to what a result prints
_ON_BOUND, _INWARD = 2e-3, 0.1  # in the coordinates of designs, whose range is 2
_MATTERS, _TIE = 1e-3, 1e-4  # in standard deviations of the data


def about_rounding(fitted: Fitted, data: Observations, best: Estimate) -> str | None:
    """A note, if the design is predicted to break a limit once it is rounded."""
    space, design = data.space, data.space.decode_design(best.design)
    variables = {name: as_variable(v, name) for name, v in space.problem.design.items()}
    free = [n for n, v in variables.items() if not v.levels and n not in space.problem.steps]
    if not (best.feasible and free and len(space.limits)):
        return None
    rounded = [design | {n: float(f"{design[n]:.{d}g}") for n in free} for d in _DIGITS]
    guesses = best.uncertainties[:, None, None].expand(-1, len(rounded), 1, -1)
    designs, region = space.encode_designs(rounded), space.uncertainty
    worst = worst_case(fitted.outputs(), designs, region, starts=2, steps=8, guesses=guesses)
    broken = (worst.values[1:] > 0).T.tolist()
    if not (unsafe := [i for i, row in enumerate(broken) if any(row)]):
        return None
    sides = zip(requirements_of(space.problem)[1:], broken[unsafe[0]], strict=True)
    names = ", ".join(dict.fromkeys(side.name for side, breaks in sides if breaks))
    return (
        f"Rounding this design to {_DIGITS[unsafe[0]]} digits would break the limit on {names}. "
        "For a design in round numbers, give the problem `steps`."
    )


def about_bounds(fitted: Fitted, data: Observations, best: Estimate) -> Iterator[Notice]:
    """That a feasible design rests on a bound of a variable that matters."""
    space = data.space
    free = [(name, v) for name, v in space.problem.design.items() if v[0] < v[1]]
    if not (best.feasible and free):
        return
    moves = torch.diag(-_INWARD * best.design.sign())
    designs = best.design + torch.cat([moves[:1] * 0, moves])
    values = fitted.outputs()(designs[None], best.uncertainties[:, None])
    matters = ((values[:, 1:] - values[:, :1]).abs() > _MATTERS).any(0).tolist()
    ends = space.design.project(space.design.bounds)
    resting = ((best.design - ends).abs() < _ON_BOUND).T.tolist()
    found = [
        f"{name} is at its {'lower' if lower else 'upper'} bound, {variable[upper]:g}"
        for (name, variable), (lower, upper), counts in zip(free, resting, matters, strict=True)
        # A list of choices has no bound to widen.
        if counts and lower != upper and not isinstance(variable, Category | Choice)
    ]
    if found:
        fact = f"The design rests on a bound: {'; '.join(found)}."
        yield Notice("bound", fact, "If it can be widened, `revise` the study: that may pay.")


def about_tie(
    fitted: Fitted, data: Observations, best: Estimate, rival: Tensor
) -> Iterator[Notice]:
    """That the gap is set by a design in steps which lies right on a limit."""
    region = data.space.design
    rival = region.project(rival)
    if not any(rival[i] != best.design[i] for i in region.levels):
        return
    claim = Claim(fitted, data, rival, CONFIDENCE, ITERATION)
    excess, is_seen = claim.survey.excess.diagonal(), ~claim.evidence.unsimulated
    sides = zip(requirements_of(data.space.problem), excess, is_seen, strict=True)
    tied = [s.name for s, over, seen in list(sides)[1:] if abs(over) < _TIE and seen]
    is_better = worst_objective(claim.answer.estimate) < worst_objective(best)
    if tied and is_better and excess[1:].max() < _TIE and not claim.feasible:
        values = ", ".join(f"{n} = {shown(v)}" for n, v in data.space.decode_design(rival).items())
        fact = (
            f"A better design, {values}, lies right on the limit on {', '.join(tied)}, so no "
            "simulation can show that it holds, and the gap stays open."
        )
        yield Notice("tie", fact, "If the limit itself is allowed, ease it by a hair.")
