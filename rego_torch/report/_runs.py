"""The table of every simulation, and what it says of the result's design."""

from dataclasses import dataclass
from typing import NamedTuple

from .._analysis.probes import revised_at, usable
from .._problem.problem import Problem, simulated_outputs
from .._problem.requirements import broken_formulas, requirements_of
from .._problem.values import is_number
from .._records.result import Result, shown
from .._records.trial import Trial
from .._study.study import Study


class Cell(NamedTuple):
    text: str
    is_broken: bool = False


@dataclass(frozen=True)
class Run:
    """One row, with a cell for each input and output by name."""

    id: int
    cells: dict[tuple[str, str], Cell]
    note: str
    is_own: bool


def columns_of(problem: Problem) -> list[tuple[str, str]]:
    """The kind and name of each column. An output may have the name of an input."""
    outputs = dict.fromkeys([*problem.outputs, *simulated_outputs(problem)])
    return [("input", name) for name in problem.inputs] + [("output", name) for name in outputs]


def runs_of(study: Study, own: list[Trial], of_start: list[Trial]) -> list[Run]:
    """Every trial. `own` are those of the result's design, and `of_start` of the starting one."""
    problem, modelled = study.problem, {trial.id: trial for trial in usable(study)}
    notes = {t.id: "starting design" for t in of_start} | {t.id: "this design" for t in own}
    own_ids, runs = {trial.id for trial in own}, []
    for trial in (modelled.get(trial.id, trial) for trial in study.trials):
        broken = broken_by(problem, trial) if trial.status == "done" else []
        cells = {("input", name): Cell(shown(value)) for name, value in trial.inputs.items()}
        for name, value in (trial.outputs or {}).items():
            cells["output", name] = Cell(shown(value) if is_number(value) else "", name in broken)
        note = notes.get(trial.id, "" if trial.id in modelled else "out of range")
        note = note if trial.status == "done" else trial.status
        runs.append(Run(trial.id, cells, note, trial.id in own_ids))
    return runs


def checks_of(study: Study, result: Result) -> list[Trial]:
    """What `verify` and `estimate_yield` simulated of this design, under the problem of today."""
    since = revised_at(study)
    # By inputs, so that a second attempt stands for a failed one.
    found = {
        tuple(trial.inputs.values()): trial
        for trial in usable(study)
        if (trial.source, trial.design) == ("check", result.design)
        and trial.status != "pending"
        and trial.id >= since
    }
    return list(found.values())


def broken_by(problem: Problem, trial: Trial) -> list[str]:
    """The outputs of a successful trial that are beyond a limit."""
    outputs = trial.outputs or {}
    sides = (side for side in requirements_of(problem) if not side.output.exact)
    broken = [side.name for side in sides if not side.holds(outputs[side.name])]
    return broken + broken_formulas(problem, trial.inputs)
