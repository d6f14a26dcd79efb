"""Simulations at given inputs, for `verify` and `estimate_yield`. None is paid for twice."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Literal

from torch import Tensor

from .._distances import distances
from .._execution.execution import Execution
from .._problem.values import checked_design
from .._records.stand_ins import as_modelled
from .._records.trial import Trial, within_reach
from .._space.geometry import SAME_INPUT
from .._study.loop import NextTrial
from .._study.study import Study, engine_of
from ..strategies._types import has_models


def same_inputs(study: Study, trials: list[Trial], others: list[Trial]) -> Tensor:
    """For each of `trials`, which of `others` have its inputs, up to rounding."""
    points = (
        engine_of(study).advisor.space.encode([t.inputs for t in group])
        for group in (trials, others)
    )
    return distances(*points) < SAME_INPUT


def usable(study: Study) -> list[Trial]:
    """The study's trials, as its models see them."""
    return as_modelled(study.problem, within_reach(study.problem, engine_of(study).ledger.trials))


def revised_at(study: Study) -> int:
    """The id of the first trial that was made for the problem as it is now."""
    return engine_of(study).ledger.contents.revised_at


def design_to_test(
    study: Study, design: Mapping[str, Any] | None, confidence: float | None
) -> tuple[dict[str, Any], Literal["check", "probe"]]:
    """The design to simulate, by default the result's, and the `source` of its trials."""
    engine = engine_of(study)
    given = None if design is None else checked_design(study.problem, design)
    answer = engine.answer(confidence)
    own = answer.design if has_models(answer.data) else None
    if own and all(_is_copy(value, own[name]) for name, value in (given or {}).items()):
        return own, "check"
    if given is None:
        raise ValueError("There are too few simulations for the study to have a design. Run it.")
    return given, "probe"


def _is_copy(value: Any, own: Any) -> bool:
    """A design that was copied from a printed result has 8 digits."""
    return value == own if isinstance(own, str) else math.isclose(value, own, rel_tol=1e-7)


def probe(study: Study, execution: Execution, wanted: list[Trial]) -> list[Trial]:
    """A finished trial at the inputs of each of `wanted`, from the record where it has one."""
    if not wanted:
        return []
    ledger = engine_of(study).ledger
    ledger.check_room(max(0, len(wanted) - len(ledger.trials)))

    def first_of(trials: list[Trial]) -> list[int]:
        return same_inputs(study, wanted, trials).int().argmax(-1).tolist()

    held = [trial for trial in usable(study) if trial.status == "done"] + ledger.unfinished
    places = sorted(set(first_of(held + wanted)))
    again = [held[i] for i in places if i < len(held) and held[i].status == "pending"]
    new = [wanted[i - len(held)] for i in places if i >= len(held)]
    ledger.check_room(len(new))

    def choose() -> NextTrial:
        return NextTrial(replace(new.pop(0), id=len(ledger.trials)))

    _, interrupted = engine_of(study).run(execution, ledger.n_counted + len(new), choose, again)
    if interrupted:
        raise KeyboardInterrupt
    trials = usable(study)
    trials.sort(key=lambda trial: (trial.status != "done", -trial.id))
    return [trials[i] for i in first_of(trials)]
