"""Whether a study's simulations still mean the same under a changed problem."""

from dataclasses import replace
from typing import Any

from .._problem.checks import brief
from .._problem.problem import Problem, names_of, simulated_outputs
from .._problem.schema import describe
from .._problem.values import is_number
from .._problem.variables import is_switch
from .._records.notice import Notice
from .._storage.format import Contents, apply_event, as_stored

_START_AFRESH = (
    "Start a new study. If you know what the value was in the old simulations, carry them over "
    "with `add`."
)


def revised(stored: Contents, problem: Problem, start: dict[str, Any] | None) -> Contents:
    """A copy of the records under another problem, and any other start. No journal is changed."""
    check_revision(stored, problem)
    contents = stored.copy()
    if stored.problem != problem:
        apply_event(contents, "problem", as_stored(describe(problem)))
    return replace(contents, start=start or stored.start)


def check_revision(stored: Contents, new: Problem) -> None:
    """Raise ValueError, with the way forward, if the recorded trials cannot serve `new`."""
    old, recorded = stored.problem, stored.recorded
    if not recorded or old is None or old == new:
        return
    before, after = (problem.design | problem.environment for problem in (old, new))
    for name in (name for name in after if name not in before):
        _refuse(f"the old simulations do not say what the new variable {name!r} was", _START_AFRESH)
    for name in (name for name in before if name not in after):
        cure = "Keep it, and fix it at one value with equal bounds."
        _refuse(f"the old simulations depend on {name!r}, which is gone", cure, "revision-removed")
    for name in (name for name in before if _kind(before[name]) != _kind(after[name])):
        _refuse(f"{name!r} has changed between a number and a category", _START_AFRESH)
    done = [trial for trial in recorded if trial.status == "done"]
    for name in simulated_outputs(new):
        if ids := [t.id for t in done if not is_number((t.outputs or {}).get(name))]:
            cure = "Start a new study, or leave that output out."
            if len(ids) < len(done):
                cure = "Discard those trials first, or leave that output out."
            why = f"trials {brief(ids)} recorded no number for {name!r}"
            _refuse(why, cure, "revision-output", ids=ids)


def _kind(variable: Any) -> tuple[bool, bool]:
    return bool(names_of(variable)), is_switch(variable)


def _refuse(why: str, cure: str, code: str = "revision-variable", **details: object) -> None:
    fact = f"The problem cannot be revised in this way: {why}."
    raise ValueError(Notice(code, fact, cure, **details))
