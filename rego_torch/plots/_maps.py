"""Landscapes over two numbers."""

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from .._analysis.predictions import Predictions, WorstCases
from .._analysis.probes import usable
from .._problem.problem import Problem, formulas_of
from .._study.study import Study
from ._grid import (
    BROKEN,
    FAR,
    HATCH,
    RULED_OUT,
    Axis,
    axis_of,
    formula_margin,
    is_in_slice,
    least_margin,
    scale_of,
    steps_along,
)
from ._style import GOLD, GREY, RED, label

_MAP, _CLOSE_UP = 33, 17  # grid points along an axis
_SMALL = 0.15  # an error set below this share of both ranges gets a close-up
_TICKED = 10  # up to this many listed values get a tick each
_MOST_STEPS = 15  # along an axis, for each design on them to get a mark


def maps(figure: Figure, study: Study, predictions: Predictions, names: list[str]) -> list[Artist]:
    """The whole range and, if the error set is small in it, a close-up. Returns the legend."""
    problem, outline = study.problem, predictions.outline(*names)
    best = np.array([predictions.result.design[name] for name in names])
    lower, upper = np.array([problem.design[name] for name in names], dtype=float).T
    ranges, logs = upper - lower, [scale_of(problem, name) == "log" for name in names]
    # On a log axis, the range that counts is what its slope at the design would cover.
    ranges[logs] = best[logs] * np.log(upper[logs] / lower[logs])
    reach = np.abs(outline - best).max(0)
    windows: list[np.ndarray | None] = [None]
    if reach.any() and (2 * reach < _SMALL * ranges).all():
        half = np.where(reach > 0, 3 * reach, 0.03 * ranges)
        half = np.maximum(half, [2.5 * problem.steps.get(name, 0) for name in names])
        windows.append(np.stack([best - half, best + half], axis=1))
    panels = figure.subplots(1, len(windows), squeeze=False)[0]
    drawn = [_map(a, study, predictions, names, w) for a, w in zip(panels, windows, strict=True)]
    if len(panels) > 1:
        panels[0].set_title("All designs")
        panels[1].set_title("Around the result")
    return list({handle.get_label(): handle for handles in drawn for handle in handles}.values())


def _map(
    axes: Axes, study: Study, predictions: Predictions, names: list[str], window: np.ndarray | None
) -> list[Artist]:
    """Draw one panel, and return its legend."""
    problem, design, start = study.problem, predictions.result.design, predictions.result.start
    count, spans = (_MAP, [None, None]) if window is None else (_CLOSE_UP, list(window))
    x, y = (axis_of(problem, n, count, design[n], w) for n, w in zip(names, spans, strict=True))
    worst = predictions.worst_case({**design, x.name: x.values, y.name: y.values[:, None]})
    axes.set(xlabel=label(x.name, problem.units), ylabel=label(y.name, problem.units))
    if window is None:  # a close-up is too narrow for a log axis to have ticks
        axes.set(xscale=scale_of(problem, x.name), yscale=scale_of(problem, y.name))
    if axes.get_xscale() == "linear":
        axes.locator_params("x", nbins=5 if window is None else 4)
    if window is not None:
        axes.locator_params("y", nbins=4)
    for ticked, own in (axes.xaxis, x), (axes.yaxis, y):
        if len(own.values) <= _TICKED and len(own.places) > len(own.values):
            ticked.set_ticks(own.values)
    patches = _fill(axes, problem, worst, x, y)

    grid = np.meshgrid(*(steps_along(problem, own, _MOST_STEPS) for own in (x, y)))
    if grid[0].size:
        axes.plot(*map(np.ravel, grid), "+", ms=5, mew=0.7, color="k", label="steps")
    shown = [np.array([[x.places[0], y.places[0]], [x.places[-1], y.places[-1]]])]
    in_slice = [trial for trial in usable(study) if is_in_slice(trial, design)]
    for status, marker, name in ("done", "o", "simulation"), ("failed", "X", "failed"):
        if trials := [trial for trial in in_slice if trial.status == status]:
            points = np.array([(trial.inputs[x.name], trial.inputs[y.name]) for trial in trials])
            size, face = (4, "w") if status == "done" else (7, "k")
            axes.plot(*points.T, marker, ms=size, mfc=face, mec="0.2", mew=0.6, label=name)
            if window is None:  # added simulations may lie far outside
                shown.append(points[[trial.design is not None for trial in trials]])
    outline = predictions.outline(x.name, y.name)
    if np.ptp(outline, axis=0).any():
        axes.plot(*np.vstack([outline, outline[0]]).T, color=RED, lw=1.8, label="tolerance")
    if start:
        others = [v for n, v in start.design.items() if isinstance(v, str) and v != design[n]]
        name = "starting design" + (f" ({label(', '.join(others))})" if others else "")
        axes.plot(*(start.design[n] for n in names), "D", ms=6, color=GREY, mec="k", label=name)
    axes.plot(design[x.name], design[y.name], "*", ms=12, color=GOLD, mec="k", label="result")
    for axis, values in zip((axes.xaxis, axes.yaxis), np.vstack([*shown, outline]).T, strict=True):
        scale = axis.get_transform()
        ends = scale.transform(np.array([values.min(), values.max()]))
        limits = scale.inverted().transform(ends + 0.02 * np.ptp(ends) * np.array([-1, 1]))
        axes.set(**{"xlim" if axis is axes.xaxis else "ylim": limits})
    return axes.get_legend_handles_labels()[0] + patches


def _fill(axes: Axes, problem: Problem, worst: WorstCases, x: Axis, y: Axis) -> list[Artist]:
    """Colour the objective, and cover what breaks a limit. Returns the legend of the covers."""
    cells, patches = np.ix_(y.index_of, x.index_of), list[Artist]()
    learnt = [name for name in worst.margins if not formulas_of(problem).is_exact(name)]
    margin, by_formula = least_margin(worst, learnt)[cells], formula_margin(problem, worst)[cells]
    objective, allowed = worst.objective[cells], by_formula >= 0
    if allowed.any():
        levels = MaxNLocator(14).tick_values(objective[allowed].min(), objective[allowed].max())
        colours = "YlGnBu_r" if problem.minimize else "YlGnBu"  # dark is better
        objective = objective.clip(levels[0], levels[-1])
        filled = axes.contourf(x.places, y.places, objective, levels, cmap=colours)
        title = f"worst-case {label(problem.objective, problem.units)}"
        axes.figure.colorbar(
            filled, location="bottom", label=title, ticks=MaxNLocator(5), aspect=30
        )
    # A filled contour includes its upper level, and a margin of 0 holds.
    below = [-2 * FAR, -1e-300]
    if (margin[allowed] < 0).any():
        veil = axes.contourf(
            x.places, y.places, margin, below, colors=[(1, 1, 1, 0.55)], hatches=[HATCH]
        )
        veil.set(edgecolor="0.3", linewidth=0.8)
        patches.append(Patch(fc="0.9", ec="0.3", hatch=HATCH, lw=0, label=BROKEN))
    if not allowed.all():
        axes.contourf(x.places, y.places, by_formula, below, colors=["0.88"])
        patches.append(Patch(fc="0.88", label=RULED_OUT))
    return patches
