"""What a user should know before trusting a result."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from torch import Tensor

from .._problem.checks import brief
from .._problem.problem import Problem, input_bounds
from .._problem.requirements import requirements_of
from .._problem.settings import Target
from .._records.notice import Notice
from .._records.result import Result, broken_limits, objective_of
from .._records.stand_ins import as_modelled, stand_ins
from .._records.trial import Trial, outside
from .._space.geometry import count_inputs
from ..strategies import Fitted, Observations
from ..strategies._claims.evidence import PLENTY
from ..strategies._isolation import isolated
from ..strategies._models.contradictions import Contradiction
from ..strategies._models.noise import estimate_noise
from ..strategies._models.rounding import last_digit
from ..strategies._types import count_distinct, has_models

_RUN_MORE = "Run more simulations."
_NEAR_ZERO = 0.01  # in standard deviations of the data


def about_values(
    problem: Problem, trials: Sequence[Trial], contradicted: dict[int, Contradiction]
) -> Iterator[Notice]:
    """The recorded values that look wrong."""
    for number, (_, column, expected) in contradicted.items():
        side = requirements_of(problem)[column]
        yield Notice(
            "contradiction",
            f"Trial {number} contradicts the others: its {side.name} is "
            f"{(trials[number].outputs or {})[side.name]:.6g}, and they predict "
            f"{side.sign * expected:.6g}.",
            "Check that simulation. If it is wrong, take it out with "
            f"`study.discard({number}, reason)`.",
            trial=number,
        )
    if found := stand_ins(problem, trials):
        values = ", ".join(sorted({f"{name} = {value:g}" for name, value in found.values()})[:4])
        yield Notice(
            "stand-in",
            f"Trials {brief(list(found))} gave {values}, far beyond all other values. The models "
            "take that for a solver's mark of failure, and count them as failed.",
            ids=list(found),
        )


def about_feasibility(
    result: Result, searched: bool, confidence: float | None, lack: Notice | None
) -> Iterator[Notice]:
    """Why the design is not called feasible. `lack` is the evidence that is missing."""
    if broken := broken_limits(result):
        cure = "Run more simulations" if searched else "Search on for another"
        fact = f"This design breaks the limit on {', '.join(broken)}."
        yield Notice("broken", fact, f"{cure}, or relax the limits or the tolerances.")
    elif not result.feasible:
        level = f" with a confidence of {confidence:g}" if confidence else ""
        fact = f"The simulations so far cannot support an answer{level}."
        if lack:
            yield Notice(lack.code, f"{fact} {lack.fact}", lack.cure)
        elif math.isfinite(next(iter(result.worst_case.values())).value):
            fact += " The models are unsure of a limit somewhere in this design's uncertainty set."
            yield Notice("unsure", fact, _RUN_MORE)
        else:
            yield Notice("unsure", fact, _RUN_MORE)


def about_target(
    result: Result, trials: Sequence[Trial], target: Target | None
) -> Iterator[Notice]:
    """That a run cannot meet its `rtol`, since its objective is too near 0."""
    if not (target and target.rtol and result.feasible and result.status == "budget"):
        return
    name, value = next(iter(result.worst_case)), abs(objective_of(result).value)
    values = ((trial.outputs or {})[name] for trial in trials if trial.status == "done")
    spread = np.nanstd(list(values))
    if target.allowed(value) < result.gap < _NEAR_ZERO * spread and value < _NEAR_ZERO * spread:
        fact = f"The worst {name} is too near 0 for `rtol` to be met."
        yield Notice("atol", fact, f"Give `atol`, such as {2 * result.gap:.1g}.")


def about_evidence(result: Result, data: Observations, first_samples: int) -> Iterator[Notice]:
    """That a feasible design rests on few simulations."""
    space, count = data.space, count_distinct(data)
    if not result.feasible or count >= count_inputs(space) or space.exact.mask.all():
        return
    if count <= first_samples:
        fact = (
            f"The search has not begun: the first {first_samples} simulations are only spread out."
        )
        yield Notice("not-begun", fact, "Run more simulations for a better design.")
    has_learnt_limits = not space.exact.mask[1:].all()
    if (
        has_learnt_limits
        and space.uncertainty.dim
        and count < PLENTY * space.dim
        and not result.verified
    ):
        yield Notice(
            "few-simulations",
            f"With fewer than {PLENTY * space.dim} simulations ({PLENTY} an input) a peak can go "
            "unseen, so the probability may be too high.",
        )


def about_noise(result: Result, data: Observations, fitted: Fitted | None) -> Iterator[Notice]:
    """The limited outputs that the models take to be noisy, though the problem does not say so."""
    if fitted is None or not result.limits:
        return
    with isolated(data):
        sizes = estimate_noise(fitted, data)
        # Rounding is no surprise, and the margins allow for it.
        sizes = sizes * (sizes > last_digit(data, data.values).mean(0))
        rows = zip(requirements_of(data.space.problem), sizes.tolist(), strict=True)
    noisy = {s.name: size for s, size in list(rows)[1:] if size and s.output.noise is None}
    for name, size in noisy.items():
        yield Notice(
            "noise",
            f"The models take {name} to be noisy, by about {size:.2g}, and predict the smooth "
            "function beneath. A single simulation may pass the limit.",
            "If the roughness is real, tighten the limit; if not, state it as `noise`.",
        )


def about_unused_trials(
    data: Observations, design: Tensor, trials: Sequence[Trial]
) -> Iterator[Notice]:
    """The trials that told the models nothing."""
    problem = data.space.problem
    trials = as_modelled(problem, trials)
    if reasons := [trial.reason for trial in trials if trial.status == "failed"]:
        if not has_models(data):
            fact = f"{len(reasons)} simulations failed, the last with: {reasons[-1]}"
            yield Notice("failures", fact)
        elif share := data.failures.share(design):
            yield Notice(
                "failing-region",
                "The design's uncertainty set reaches into a region where simulations failed "
                f"(about {max(share, 0.01):.0%} of it). The worst case there is a guess.",
            )
    if ids := [t.id for t in trials if t.status == "pending" and t.source == "ask"]:
        fact = f"Trials {brief(ids)} were handed out by `ask`, and are not yet told."
        yield Notice("untold", fact, ids=ids)
    bounds = input_bounds(problem)
    if unused := [why for t in trials if (why := outside(problem, t.inputs, bounds))]:
        is_own = any(t.design and outside(problem, t.inputs, bounds) for t in trials)
        kind = "simulations, which stay in the study" if is_own else "added simulations"
        fact = f"The models leave out {len(unused)} {kind}. In one, {unused[0]}."
        yield Notice("outside", fact)
