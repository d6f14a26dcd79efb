"""What is uncertain at one design, and which of that each of its worst cases depends on."""

from collections.abc import Mapping, Sequence
from copy import copy
from typing import Any

import numpy as np

from .._problem.problem import Problem, formulas_of, input_bounds
from .._problem.variables import Range, Variable
from .._records.result import WorstCase
from .._study.study import Study
from .predictions import Predictions, Unavailable
from .probes import usable

_SWEEP = 9  # values of each input
# A model finds a trace of every input in every output. An effect counts if it is above the first
# share, and either above the second or clear of the model's doubt.
_TRACE, _PLAIN = 0.005, 0.05
_OF_SPREAD = 0.2  # of an output's spread: what an input's whole range is measured against


def as_built(problem: Problem, design: Mapping[str, Any]) -> dict[str, Variable]:
    """The range that its errors give each design variable that is a number."""
    numbers = {n: Range((design[n],) * 2) for n, v in problem.design.items() if not v.names}
    fixed = copy(problem)
    fixed.design = problem.design | numbers
    return {name: Range(ends) for name, ends in input_bounds(fixed).items() if name in numbers}


def uncertain_inputs(problem: Problem, design: Mapping[str, Any]) -> dict[str, Variable]:
    """The inputs that can take more than one value at this design, with those values."""
    inputs = as_built(problem, design) | problem.environment
    return {name: variable for name, variable in inputs.items() if variable.lower < variable.upper}


def worst_places(
    study: Study, predictions: Predictions, cases: Sequence[tuple[str, WorstCase]]
) -> list[dict[str, Any]]:
    """For each output and worst case of the result, the uncertain inputs that it depends on.

    The search leaves any other input wherever it started, so that value means nothing.
    """
    problem = study.problem
    uncertain = uncertain_inputs(problem, predictions.result.design)
    whole = {
        name: problem.environment.get(name, Range(ends))
        for name, ends in input_bounds(problem).items()
        if name in uncertain
    }
    try:
        moves, doubts = _sweep(predictions, cases, uncertain)
        far_moves, far_doubts = _sweep(predictions, cases, whole)
    except Unavailable:
        return [{name: worst.inputs[name] for name in uncertain} for _, worst in cases]
    done = [trial.outputs or {} for trial in usable(study) if trial.status == "done"]
    places = []
    for i, (output, worst) in enumerate(cases):
        if formulas_of(problem).is_exact(output):
            matters = ~(moves[i] <= 1e-12 * abs(worst.value))  # so NaN matters
        else:
            # Quartiles, since a few wild designs may be decades away from all others.
            spread = np.ptp(np.percentile([row[output] for row in done], [25, 75]))
            matters = _counts(moves[i], doubts[i], moves[i].sum())
            matters &= _counts(far_moves[i], far_doubts[i], _OF_SPREAD * spread)
        places.append({n: worst.inputs[n] for n, m in zip(uncertain, matters, strict=True) if m})
    return places


def _counts(moves: np.ndarray, doubts: np.ndarray, scale: float) -> np.ndarray:
    return (moves > _TRACE * scale) & ((moves > _PLAIN * scale) | (moves > 2 * doubts))


def _sweep(
    predictions: Predictions, cases: Sequence[tuple[str, WorstCase]], over: dict[str, Variable]
) -> np.ndarray:
    """`2 x cases x inputs`: how far each input alone moves the output from its worst case, and
    the largest standard deviation on the way."""
    places = {name: [[worst.inputs[name]] for _, worst in cases] for name in cases[0][1].inputs}
    found = np.zeros((2, len(cases), len(over)))
    for j, (name, variable) in enumerate(over.items()):
        predicted = predictions.predict(places | {name: _values(variable)})
        for i, (output, _) in enumerate(cases):
            found[:, i, j] = np.ptp(predicted[output].value[i]), predicted[output].std[i].max()
    return found


def _values(variable: Variable) -> Any:
    if variable.names:
        return variable.names
    if levels := variable.levels:
        return [levels[round(i)] for i in np.linspace(0, len(levels) - 1, _SWEEP)]
    spaced = np.geomspace if variable.logarithmic else np.linspace
    return spaced(variable.lower, variable.upper, _SWEEP)
