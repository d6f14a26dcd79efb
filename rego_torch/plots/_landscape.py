"""The worst-case objective over one or two design variables."""

from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from .._analysis.predictions import Predictions, Unavailable, WorstCases
from .._analysis.probes import usable
from .._problem.checks import suggest
from .._problem.problem import Problem
from .._study.study import Study
from ._style import BLUE, GOLD, RED, explain_if_empty, label, new_figure

_LINE, _MAP, _CLOSE_UP = 201, 33, 17  # grid points along an axis
_SMALL = 0.15  # an error set below this share of both ranges gets a close-up
_TICKED = 10  # up to this many listed values get a tick each
_BROKEN = "a limit is broken"
_HATCH = "///"


class _Axis(NamedTuple):
    """The `values` to predict at, and for each of the `places` to draw, its index in them."""

    name: str
    values: np.ndarray
    places: np.ndarray
    index_of: np.ndarray


@explain_if_empty
def landscape(
    study: Study, x: str | None = None, y: str | None = None, *, confidence: float | None = None
) -> Figure:
    """Plot the worst-case objective over two design variables, or as a curve if only one varies.

    The other variables stay as in the result. Designs that break a limit in the worst case are
    hatched. The simulations and the result's error set are drawn on top.

    Args:
        study: The study to draw.
        x: The design variable along the horizontal axis. By default, the first that varies.
        y: The one along the vertical axis. By default, the next that varies.
        confidence: The probability that the limits must hold with, as for `Study.result`.

    Returns:
        A new figure. It has a close-up too if the error set is small beside the ranges.

    Raises:
        ValueError: If `x` or `y` is not a design variable that varies, or they are the same.
    """
    predictions = Predictions(study, confidence=confidence)
    names = _axis_names(study.problem, x, y)
    figure = new_figure(4.8)
    if len(names) == 1:
        _curve(figure.subplots(), study, predictions, names[0])
        handles = figure.axes[0].get_legend_handles_labels()[0]
    else:
        handles = _maps(figure, study, predictions, names)
    figure.legend(handles=handles, loc="outside upper center", ncols=6, frameon=False)
    return figure


def _axis_names(problem: Problem, x: str | None, y: str | None) -> list[str]:
    free = [name for name, (lower, upper) in problem.design.items() if lower < upper]
    if not free:
        raise Unavailable("Every design variable is fixed, so there are no designs to compare.")
    for name in (name for name in (x, y) if name is not None and name not in free):
        raise ValueError(f"{name!r} is not a design variable that varies. {suggest(name, free)}")
    if x is not None and x == y:
        raise ValueError(f"`x` and `y` are both {x!r}. Give two different design variables.")
    others = (name for name in free if name not in (x, y))
    return list(filter(None, [x or next(others, None), y or next(others, None)]))


def _axis(
    problem: Problem, name: str, count: int, best: float, window: np.ndarray | None = None
) -> _Axis:
    variable = problem.design[name]
    if levels := variable.levels:
        picks = np.unique(np.linspace(0, len(levels) - 1, count).round().astype(int))
        values = np.union1d([levels[i] for i in picks], [best])
        # Each value fills a band of its own, as nothing between two of them can be built.
        gaps = np.pad(np.diff(values), 1, mode="edge")
        places = np.stack([values - 0.499 * gaps[:-1], values + 0.499 * gaps[1:]], axis=1).ravel()
        return _Axis(name, values, places, np.arange(len(places)) // 2)
    lower, upper = variable if window is None else window.clip(*variable)
    spaced = np.geomspace if variable.logarithmic else np.linspace
    values = np.union1d(spaced(lower, upper, count), [best])
    return _Axis(name, values, values, np.arange(len(values)))


def _least_margin(worst: WorstCases) -> np.ndarray:
    """Negative where any limit is broken. Each is scaled, so that its units do not matter."""
    scaled = [margin / (np.abs(margin).max() or 1.0) for margin in worst.margins.values()]
    return np.min([np.ones_like(worst.objective), *scaled], axis=0)


def _curve(axes: Axes, study: Study, predictions: Predictions, name: str) -> None:
    problem, result = study.problem, predictions.result
    axis = _axis(problem, name, _LINE, result.design[name])
    worst = predictions.worst_case({**result.design, name: axis.values})
    axes.plot(axis.places, worst.objective[axis.index_of], color=BLUE, label="worst case")
    if (broken := _least_margin(worst)[axis.index_of] < 0).any():
        bands = axes.fill_between(axis.places, 0, 1, broken, transform=axes.get_xaxis_transform())
        bands.set(fc="none", ec="0.6", hatch=_HATCH, lw=0, label=_BROKEN)
    if np.ptp(reach := predictions.outline(name, name)[:, 0]) > 0:
        axes.axvspan(reach.min(), reach.max(), color=RED, alpha=0.2, lw=0, label="error set")
    done = [(t.inputs[name], (t.outputs or {})) for t in usable(study) if t.status == "done"]
    points = np.array([(x, outputs[problem.objective]) for x, outputs in done])
    axes.plot(*points.T, "o", ms=4, mfc="w", mec="k", label="simulation")
    if failed := [trial.inputs[name] for trial in usable(study) if trial.status == "failed"]:
        floor, along = np.full(len(failed), 0.03), axes.get_xaxis_transform()
        axes.plot(failed, floor, "kx", transform=along, label="failed")
    best = result.design[name], result.worst_case[problem.objective].value
    axes.plot(*best, "*", ms=15, color=GOLD, mec="k", label="result")
    axes.set(xlabel=label(name), ylabel=label(problem.objective), xscale=_scale(problem, name))


def _maps(figure: Figure, study: Study, predictions: Predictions, names: list[str]) -> list:
    """The whole range and, if the error set is small in it, a close-up. Returns the legend."""
    problem, outline = study.problem, predictions.outline(*names)
    best = np.array([predictions.result.design[name] for name in names])
    lower, upper = np.array([problem.design[name] for name in names], dtype=float).T
    ranges, logs = upper - lower, [_scale(problem, name) == "log" for name in names]
    # On a log axis, the range that counts is what its slope at the design would cover.
    ranges[logs] = best[logs] * np.log(upper[logs] / lower[logs])
    reach = np.abs(outline - best).max(0)
    windows: list[np.ndarray | None] = [None]
    if reach.any() and (2 * reach < _SMALL * ranges).all():
        half = np.where(reach > 0, 3 * reach, 0.03 * ranges)
        windows.append(np.stack([best - half, best + half], axis=1))
    panels = figure.subplots(1, len(windows), squeeze=False)[0]
    hatched = [_map(a, study, predictions, names, w) for a, w in zip(panels, windows, strict=True)]
    if len(panels) > 1:
        panels[0].set_title("All designs")
        panels[1].set_title("Around the result")
    broken = [Patch(fc="0.9", ec="0.3", hatch=_HATCH, lw=0, label=_BROKEN)] if any(hatched) else []
    return panels[0].get_legend_handles_labels()[0] + broken


def _map(
    axes: Axes, study: Study, predictions: Predictions, names: list[str], window: np.ndarray | None
) -> bool:
    """Draw one panel, and return whether any of it is hatched."""
    problem, design = study.problem, predictions.result.design
    count, spans = (_MAP, [None, None]) if window is None else (_CLOSE_UP, list(window))
    x, y = (_axis(problem, n, count, design[n], w) for n, w in zip(names, spans, strict=True))
    worst = predictions.worst_case({**design, x.name: x.values, y.name: y.values[:, None]})
    cells = np.ix_(y.index_of, x.index_of)
    axes.set(xlabel=label(x.name), ylabel=label(y.name))
    if window is None:  # a close-up is too narrow for a log axis to have ticks
        axes.set(xscale=_scale(problem, x.name), yscale=_scale(problem, y.name))
    else:
        axes.locator_params(nbins=4)
    for ticked, own in (axes.xaxis, x), (axes.yaxis, y):
        if len(own.values) <= _TICKED and len(own.places) > len(own.values):
            ticked.set_ticks(own.values)

    levels = MaxNLocator(14).tick_values(worst.objective.min(), worst.objective.max())
    colours = "YlGnBu_r" if problem.minimize else "YlGnBu"  # dark is better
    filled = axes.contourf(x.places, y.places, worst.objective[cells], levels, cmap=colours)
    title = f"worst-case {label(problem.objective)}"
    axes.figure.colorbar(filled, location="bottom", label=title, ticks=MaxNLocator(5), aspect=30)
    margin = _least_margin(worst)[cells]
    if hatched := bool(margin.min() < 0):
        veil = axes.contourf(
            x.places, y.places, margin, [-2, 0], colors=[(1, 1, 1, 0.55)], hatches=[_HATCH]
        )
        veil.set(edgecolor="0.3", linewidth=0.8)

    shown = [np.array([[x.places[0], y.places[0]], [x.places[-1], y.places[-1]]])]
    for status, marker, name in ("done", "o", "simulation"), ("failed", "X", "failed"):
        if trials := [trial for trial in usable(study) if trial.status == status]:
            points = np.array([(trial.inputs[x.name], trial.inputs[y.name]) for trial in trials])
            size, face = (4, "w") if status == "done" else (7, "k")
            axes.plot(*points.T, marker, ms=size, mfc=face, mec="0.2", mew=0.6, label=name)
            if window is None:  # added simulations may lie far outside
                shown.append(points[[trial.design is not None for trial in trials]])
    outline = predictions.outline(x.name, y.name)
    if np.ptp(outline, axis=0).any():
        axes.plot(*np.vstack([outline, outline[0]]).T, color=RED, lw=1.8, label="error set")
    axes.plot(design[x.name], design[y.name], "*", ms=12, color=GOLD, mec="k", label="result")
    for axis, values in zip((axes.xaxis, axes.yaxis), np.vstack([*shown, outline]).T, strict=True):
        scale = axis.get_transform()
        ends = scale.transform(np.array([values.min(), values.max()]))
        limits = scale.inverted().transform(ends + 0.02 * np.ptp(ends) * np.array([-1, 1]))
        axes.set(**{"xlim" if axis is axes.xaxis else "ylim": limits})
    return hatched


def _scale(problem: Problem, name: str) -> str:
    return "log" if problem.design[name].logarithmic else "linear"
