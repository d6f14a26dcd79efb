"""Landscapes over at most one number: curves, and rows of dots for categories."""

from itertools import cycle

import numpy as np
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from .._analysis.places import as_built
from .._analysis.predictions import Predictions
from .._analysis.probes import usable
from .._records.result import objective_of
from .._study.study import Study
from ._grid import (
    BROKEN,
    HATCH,
    RULED_OUT,
    axis_of,
    formula_margin,
    is_in_slice,
    least_margin,
    scale_of,
    steps_along,
)
from ._style import BLUE, GOLD, GREY, RED, label

_POINTS, _MOST_STEPS = 201, 80
_ROW = 0.3  # inches


def curve(axes: Axes, study: Study, predictions: Predictions, name: str) -> list[Artist]:
    """The objective along one number. Returns the legend."""
    problem, design = study.problem, predictions.result.design
    axis = axis_of(problem, name, _POINTS, design[name])
    worst = predictions.worst_case({**design, name: axis.values})
    ruled_out = formula_margin(problem, worst)[axis.index_of] < 0
    values = np.where(ruled_out, np.nan, worst.objective[axis.index_of])
    axes.plot(axis.places, values, color=BLUE, label="worst case")
    along = axes.get_xaxis_transform()
    if (broken := (least_margin(worst)[axis.index_of] < 0) & ~ruled_out).any():
        bands = axes.fill_between(axis.places, 0, 1, broken, transform=along)
        bands.set(fc="none", ec="0.6", hatch=HATCH, lw=0, label=BROKEN)
    if ruled_out.any():
        bands = axes.fill_between(axis.places, 0, 1, ruled_out, transform=along)
        bands.set(fc="0.88", lw=0, label=RULED_OUT)
    if len(steps := steps_along(problem, axis, _MOST_STEPS)):
        axes.plot(steps, np.interp(steps, axis.places, values), ".", color=BLUE, label="steps")
    if (built := as_built(problem, design)[name]).lower < built.upper:
        axes.axvspan(*built, color=RED, alpha=0.2, lw=0, label="tolerance")
    trials = [trial for trial in usable(study) if is_in_slice(trial, design)]
    if done := [trial for trial in trials if trial.status == "done"]:
        points = np.array([(t.inputs[name], (t.outputs or {})[problem.objective]) for t in done])
        axes.plot(*points.T, "o", ms=4, mfc="w", mec="k", label="simulation")
    if failed := [trial.inputs[name] for trial in trials if trial.status == "failed"]:
        axes.plot(failed, np.full(len(failed), 0.03), "kx", transform=along, label="failed")
    _finish(axes, study, predictions, name)
    axes.set_ylabel(label(problem.objective, problem.units))
    return axes.get_legend_handles_labels()[0]


def curves_by_name(
    axes: Axes, study: Study, predictions: Predictions, name: str, category: str
) -> list[Artist]:
    """A curve along one number for each name of a category. Returns the legend."""
    problem, design = study.problem, predictions.result.design
    axis, names = axis_of(problem, name, _POINTS, design[name]), problem.design[category].names
    worst = predictions.worst_case({**design, name: axis.values, category: [[n] for n in names]})
    values = np.where(formula_margin(problem, worst) < 0, np.nan, worst.objective)[:, axis.index_of]
    holds = least_margin(worst)[:, axis.index_of] >= 0
    handles: list[Artist] = []
    for own, row, mask, colour in zip(names, values, holds, _colours(len(names)), strict=False):
        axes.plot(axis.places, row, ":", color=colour, lw=1)
        solid = np.where(mask, row, np.nan)
        handles += axes.plot(axis.places, solid, color=colour, lw=2.2, label=label(own))
    if not holds.all():
        handles.append(Line2D([], [], ls=":", lw=1, color="k", label=BROKEN))
    return handles + _finish(axes, study, predictions, name, category)


def dots(figure: Figure, study: Study, predictions: Predictions, names: list[str]) -> list[Artist]:
    """A row for each name of a category, and a colour for each of a second. Returns the legend."""
    problem, result, axes = study.problem, predictions.result, figure.subplots()
    rows = problem.design[names[0]].names
    series = problem.design[names[1]].names if names[1:] else ("worst case",)
    grid = dict(zip(names, (rows, [[own] for own in series]), strict=False))
    worst = predictions.worst_case(result.design | grid)
    values = worst.objective.reshape(len(series), -1)
    holds = least_margin(worst).reshape(values.shape) >= 0
    places = np.arange(len(rows)) + np.linspace(-0.4, 0.4, len(series) + 2)[1:-1, None]
    handles: list[Artist] = []
    for i, (own, colour) in enumerate(zip(series, _colours(len(series)), strict=False)):
        good, bad = holds[i], ~holds[i]
        handles += axes.plot(values[i, good], places[i, good], "o", color=colour, label=label(own))
        axes.plot(values[i, bad], places[i, bad], "x", color=colour)
    if not holds.all():
        handles.append(Line2D([], [], ls="", marker="x", color="k", label=BROKEN))
    own_series = series.index(result.design[names[1]]) if names[1:] else 0
    place = places[own_series, rows.index(result.design[names[0]])]
    value = objective_of(result).value
    handles += axes.plot(value, place, "*", ms=17, color=GOLD, mec="k", label="result", zorder=1)
    axes.set_yticks(range(len(rows)), [label(own) for own in rows])
    axes.hlines(np.arange(1, len(rows)) - 0.5, 0, 1, "0.9", transform=axes.get_yaxis_transform())
    axes.set(ylabel=label(names[0]), ylim=(len(rows) - 0.5, -0.5))
    axes.set_xlabel(f"worst-case {label(problem.objective, problem.units)}")
    figure.set_figheight(1.6 + _ROW * len(rows) * min(len(series), 2))
    return handles


def _finish(
    axes: Axes, study: Study, predictions: Predictions, name: str, category: str | None = None
) -> list[Line2D]:
    """Label the axes, and mark the result and a starting design that is on a curve."""
    problem, result = study.problem, predictions.result
    best = result.design[name], objective_of(result).value
    marks = axes.plot(*best, "*", ms=15, color=GOLD, mec="k", label="result", zorder=3)
    held = [other for other in problem.design if other not in (name, category)]
    if (start := result.start) and all(start.design[n] == result.design[n] for n in held):
        today = start.design[name], objective_of(start).value
        marks += axes.plot(*today, "D", ms=6, color=GREY, mec="k", label="starting design")
    axes.set(xlabel=label(name, problem.units), xscale=scale_of(problem, name))
    axes.set_ylabel(f"worst-case {label(problem.objective, problem.units)}")
    return marks


def _colours(count: int) -> cycle:
    palette = colormaps["tab10" if count <= 10 else "tab20"]
    return cycle(map(palette, range(palette.N)))
