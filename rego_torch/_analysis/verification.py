"""Real simulations at a design's predicted worst cases."""

import math
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from itertools import compress
from typing import Any, Literal

from .._execution.execution import Execution
from .._execution.simulation import Simulator
from .._problem.problem import Problem
from .._problem.requirements import Requirement, broken_formulas, requirements_of
from .._records.result import Result, WorstCase, broken_limits, labelled, table
from .._records.trial import Trial, is_made_for
from .._study.study import Study, engine_of
from ..strategies._types import has_models
from .probes import design_to_test, probe, revised_at, same_inputs, usable

_AS_BAD = 1e-4  # two values of an output this close, as a share of its range, are one worst case


@dataclass(frozen=True)
class Comparison:
    """One predicted worst case beside its simulation.

    Attributes:
        output: The output's name.
        inputs: The simulator inputs at which it is worst.
        predicted, std: The value that the models expected, and its standard deviation.
        simulated: None unless `status` is "simulated".
        reason: Why the simulation failed, or was skipped.
        limit: None for the objective.
        holds: Whether the simulated or exact value is within the limit; None without either.
        status: "simulated", "failed", "exact" for a formula that needs no simulation, or "skipped"
            if the inputs break a limit on such a formula.
    """

    output: str
    inputs: dict[str, Any]
    predicted: float
    std: float
    simulated: float | None
    limit: float | None
    holds: bool | None
    reason: str | None
    status: Literal["simulated", "failed", "exact", "skipped"] = "simulated"


@dataclass(frozen=True)
class Verification:
    """What `verify` found. It prints as a table.

    Attributes:
        comparisons: Each worst case, as predicted and as simulated.
        result: The result for the same design, with the new simulations counted.
    """

    comparisons: tuple[Comparison, ...]
    result: Result
    _units: dict[str, str] | None = field(default=None, compare=False)

    def __repr__(self) -> str:
        rows = [("output", "predicted", "std", "simulated", "limit", "")]
        for c in self.comparisons:
            name = labelled(c.output, self._units or {})
            simulated = c.status if c.simulated is None else f"{c.simulated:.6g}"
            limit = "" if c.limit is None else f"{c.limit:.6g}"
            broken = "BROKEN" if c.output in broken_limits(self.result) else "within noise"
            verdict = {None: "", True: "holds", False: broken}[c.holds]
            rows.append((name, f"{c.predicted:.6g}", f"{c.std:.2g}", simulated, limit, verdict))
        parts = [table(rows)]
        for status, words in ("failed", "failed, the last with:"), ("skipped", "were skipped, as"):
            if reasons := [c.reason for c in self.comparisons if c.status == status]:
                count = f"{len(reasons)} of {len(self.comparisons)}"
                parts.append(f"NOT VERIFIED: {count} worst cases {words} {reasons[-1]}")
        return "\n\n".join([*parts, str(self.result)])


def verify(
    study: Study,
    simulate: Simulator,
    design: Mapping[str, Any] | None = None,
    *,
    confidence: float | None = None,
    workers: int = 1,
    executor: Executor | None = None,
    timeout: float | None = None,
    progress: bool | Callable[[Trial], object] | None = None,
) -> Verification:
    """Simulate a design's predicted worst cases, and compare them with the predictions.

    There is one for the objective, and one for each side of each limit. Up to two more follow if a
    part of some range was never simulated near the design. The study records them, even past its
    budget. An input that it has already simulated is not paid for again. An exact
    output needs no simulation, and none goes to an input that breaks a limit on one.

    Args:
        study: The study, whose models say where the worst cases are.
        simulate: The simulator.
        design: The nominal design to verify. None is that of the study's result. Once that one has
            been simulated here, the result stays with it until the study's search goes on.
        confidence, workers, executor, timeout, progress: As for `optimize`.

    Raises:
        ValueError: If the study has too few simulations for a model, or `design` is not valid.
    """
    execution = Execution(simulate, workers, executor, timeout, progress)
    design, source = design_to_test(study, design, confidence)
    given = design if source == "probe" else None
    engine = engine_of(study)
    answer = engine.answer(confidence, given)
    if not has_models(answer.data):
        raise ValueError("There are too few simulations to predict a worst case. Run the study.")
    sides = list(zip(requirements_of(study.problem), answer.sides(), strict=True))
    sides = [(side, _as_verified(study, design, side, worst, sides)) for side, worst in sides]
    known = [_unsimulated(study.problem, side, worst) for side, worst in sides]
    sides = [pair for pair, comparison in zip(sides, known, strict=True) if comparison is None]
    wanted = [Trial(id=0, inputs=worst.inputs, design=design, source=source) for _, worst in sides]
    # Worst cases at one place share a simulation, so each trial carries all their predictions.
    wanted = [
        replace(trial, predicted={s.name: [w.value, w.std] for s, w in compress(sides, together)})
        for trial, together in zip(wanted, same_inputs(study, wanted, wanted).tolist(), strict=True)
    ]
    trials = probe(study, execution, wanted)
    simulated = (_compare(*side, trial) for side, trial in zip(sides, trials, strict=True))
    comparisons = tuple(comparison or next(simulated) for comparison in known)
    if rest := engine.answer(confidence, given).sweep():
        more = [Trial(id=0, inputs=x, design=design, source=source, predicted={}) for x in rest]
        probe(study, execution, more)
    result = engine.result(engine.answer(confidence, given))
    return Verification(comparisons, result, dict(study.problem.units))


def _unsimulated(problem: Problem, side: Requirement, worst: WorstCase) -> Comparison | None:
    """The comparison for a worst case that gets no simulation, or None if it gets one."""
    predicted = side.name, worst.inputs, worst.value, worst.std, None, side.limit
    if side.output.exact:
        holds = None if worst.margin is None else worst.margin >= 0
        return Comparison(*predicted, holds, None, "exact")
    if broken := broken_formulas(problem, worst.inputs):
        reason = f"the inputs there break the limit on {', '.join(broken)}"
        return Comparison(*predicted, None, reason, "skipped")
    return None


def _as_verified(
    study: Study,
    design: dict[str, Any],
    side: Requirement,
    worst: WorstCase,
    sides: list[tuple[Requirement, WorstCase]],
) -> WorstCase:
    """The worst case as an earlier verification of this design found it, if that still stands.

    Every simulation moves the models a little, and with them the place of a flat worst case.
    """
    done = [trial for trial in usable(study) if trial.status == "done"]
    # One from before a revision may lie outside the design's uncertainty set of today.
    since = revised_at(study)
    own = [trial for trial in done if is_made_for(trial, design, since)]
    earlier = [trial for trial in own if trial.predicted]
    if side.output.exact or not earlier:
        return worst
    searched = max((t.id for t in done if t.source not in ("check", "probe")), default=-1)
    fresh_from = max(searched, engine_of(study).ledger.contents.changed_at)
    others = [w.value for s, w in sides if s.name == side.name]
    for trial in reversed(earlier):
        if side.name not in (predicted := trial.predicted or {}) or trial.id < fresh_from:
            continue
        value, std = predicted[side.name]
        if min(others, key=lambda other: abs(other - value)) == worst.value:  # not the other side
            return replace(worst, value=value, std=std, inputs=trial.inputs)
    # Otherwise a simulation of this design will do if it came out as bad as is now predicted.
    values = {trial.id: side.sign * (trial.outputs or {})[side.name] for trial in done}
    trial = max(own, key=lambda t: values[t.id])
    shortfall = side.sign * worst.value - values[trial.id]
    allowed = _AS_BAD * (max(values.values()) - min(values.values()))
    return replace(worst, inputs=trial.inputs) if shortfall <= min(allowed, _room(worst)) else worst


def _room(worst: WorstCase) -> float:
    return math.inf if worst.margin is None else max(worst.margin, 0.0)


def _compare(side: Requirement, worst: WorstCase, trial: Trial) -> Comparison:
    value = trial.outputs[side.name] if trial.outputs and trial.status == "done" else None
    holds = None if value is None or side.limit is None else side.holds(value)
    found = side.name, worst.inputs, worst.value, worst.std, value, side.limit, holds
    return Comparison(*found, trial.reason, "failed" if value is None else "simulated")
