"""The designs at which a landscape is predicted, and what is drawn over them."""

from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np

from .._analysis.predictions import WorstCases
from .._problem.problem import Problem, formulas_of
from .._problem.steps import multiples
from .._records.trial import Trial

BROKEN, RULED_OUT = "a limit is broken", "ruled out by a formula"
HATCH = "///"
FAR = 1e3  # the largest of the scaled margins


class Axis(NamedTuple):
    """The `values` to predict at, and for each of the `places` to draw, its index in them."""

    name: str
    values: np.ndarray
    places: np.ndarray
    index_of: np.ndarray


def axis_of(
    problem: Problem, name: str, count: int, best: float, window: np.ndarray | None = None
) -> Axis:
    variable = problem.design[name]
    if levels := variable.levels:
        picks = np.unique(np.linspace(0, len(levels) - 1, count).round().astype(int))
        values = np.union1d([levels[i] for i in picks], [best])
        # Each value fills a band of its own, as nothing between two of them can be built.
        gaps = np.pad(np.diff(values), 1, mode="edge")
        places = np.stack([values - 0.499 * gaps[:-1], values + 0.499 * gaps[1:]], axis=1).ravel()
        return Axis(name, values, places, np.arange(len(places)) // 2)
    lower, upper = variable if window is None else window.clip(*variable)
    spaced = np.geomspace if variable.logarithmic else np.linspace
    values = np.union1d(spaced(lower, upper, count), [best])
    return Axis(name, values, values, np.arange(len(values)))


def scale_of(problem: Problem, name: str) -> str:
    return "log" if problem.design[name].logarithmic else "linear"


def steps_along(problem: Problem, axis: Axis, most: int) -> np.ndarray:
    """The multiples of the variable's step on the axis, unless there are more than `most`."""
    if axis.name not in problem.steps:
        return np.empty(0)
    values = np.array(multiples(problem.design[axis.name], problem.steps[axis.name], axis.name))
    values = values[(axis.places[0] <= values) & (values <= axis.places[-1])]
    return values if len(values) <= most else np.empty(0)


def least_margin(worst: WorstCases, names: Collection[str] | None = None) -> np.ndarray:
    """Negative where any limit is broken, or any of those named. Each margin is scaled by its
    typical size, so that neither its units nor a few wild values matter."""
    least = np.where(np.isnan(worst.objective), -FAR, FAR)
    for margin in (m for name, m in worst.margins.items() if names is None or name in names):
        sizes = np.abs(margin[np.isfinite(margin) & (margin != 0)])
        size = np.percentile(sizes, 25) if sizes.size else 1.0
        least = np.minimum(least, (margin / size).clip(-FAR, FAR))
    return least


def formula_margin(problem: Problem, worst: WorstCases) -> np.ndarray:
    """Negative where an exact formula rules the design out. Nothing is simulated there, so the
    other outputs are guesses that must not set the scale of a plot."""
    return least_margin(worst, list(filter(formulas_of(problem).is_exact, worst.margins)))


def is_in_slice(trial: Trial, design: Mapping[str, Any]) -> bool:
    """Whether a trial has the design's categories. One of another material says little of it."""
    return all(trial.inputs[name] == v for name, v in design.items() if isinstance(v, str))
