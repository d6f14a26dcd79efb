"""The worst cases of the returned design: their margins, their places and their causes."""

import textwrap
from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.ticker import PercentFormatter

from .._analysis.places import uncertain_inputs, worst_places
from .._analysis.predictions import TOO_FEW, Predictions, Unavailable
from .._analysis.probes import usable
from .._analysis.shares import percent
from .._problem.variables import Variable
from .._records.result import WorstCase, shown
from .._study.study import Study
from ._style import BLUE, GREY, RED, WIDTH, explain_if_empty, label, new_figure

_ROW = 0.34  # inches
_NUMBERED = 6  # with more columns than this, a cell is too narrow for its number
_MOST_COLUMNS = 16
_LEAST_AXIS = 0.25  # as a share of the limit


@explain_if_empty
def margins(study: Study, *, confidence: float | None = None) -> Figure:
    """Plot how far inside each limit the result's design is, and the inputs that make it worst.

    Bars are shares of the limit, with ± 2 std, on an axis that always reaches 25%. For a limit of
    0 they are shares of the range that the output took in the simulations. An input that an output
    does not depend on is left blank.

    Args:
        study: The study to draw.
        confidence: The probability that the limits must hold with, as for `Study.result`.

    Returns:
        A new figure, with a row for each limited output.
    """
    predictions = Predictions(study, confidence=confidence)
    limits = predictions.result.limits
    if not limits:
        raise Unavailable("The problem has no limits, so there are no margins.")
    if not np.isfinite([worst.value for worst in limits.values()]).all():
        raise Unavailable(TOO_FEW)
    uncertain = uncertain_inputs(study.problem, predictions.result.design)

    figure = new_figure(1.9 + _ROW * len(limits), max(WIDTH, 6 + 0.45 * len(uncertain)))
    widths = [1, max(1, len(uncertain) / 5)] if uncertain else [1]
    panels = figure.subplots(1, len(widths), sharey=True, squeeze=False, width_ratios=widths)[0]
    _bars(panels[0], study, limits)
    if uncertain:
        places = worst_places(study, predictions, list(limits.items()))
        _places(panels[1], places, uncertain, study.problem.units)
    panels[0].set_ylim(len(limits) - 0.5, -0.5)
    return figure


def _bars(axes: Axes, study: Study, limits: dict[str, WorstCase]) -> None:
    done = [trial.outputs or {} for trial in usable(study) if trial.status == "done"]
    room, stds = np.array([(worst.margin, worst.std) for worst in limits.values()]).T
    sizes = np.array(
        [abs(w.limit or 0) or np.ptp([row[name] for row in done]) for name, w in limits.items()]
    )
    sizes = np.where(sizes > 0, sizes, np.where(room == 0, 1.0, np.abs(room)))
    shares, doubts, rows = room / sizes, 2 * stds / sizes, np.arange(len(limits))
    colours = [BLUE if margin >= 0 else RED for margin in room]
    axes.barh(rows, shares.clip(-2, 2), 0.6, xerr=doubts, color=colours, ecolor=GREY)
    axes.axvline(0, color="k", lw=0.8)
    axes.scatter(shares, rows, 18 * (np.abs(shares) < 0.005), colours)  # too short for a bar
    texts = [
        f"{label(name)}: {percent(share)}"
        if worst.limit
        else f"{label(name)}: {label(shown(worst.margin, 3, study.problem.units.get(name, '')))}*"
        for (name, worst), share in zip(limits.items(), shares, strict=True)
    ]
    axes.set_yticks(rows, texts)
    for tick, margin in zip(axes.get_yticklabels(), room, strict=True):
        tick.set_color(RED if margin < 0 else "k")
    # An axis that fitted itself to the bars would make the least of margins look ample.
    right = np.clip(1.05 * (shares + doubts).max(), _LEAST_AXIS, 1)
    left = np.clip(1.05 * (shares - doubts).min(), -1, -0.02)
    note = "" if all(w.limit for w in limits.values()) else "\n* limit of 0: of the simulated range"
    axes.set(xlabel=f"share of the limit{note}", title="Margin", xlim=(left, right))
    axes.xaxis.set_major_formatter(lambda share, _: percent(share))
    axes.locator_params("x", nbins=5)


def _places(
    axes: Axes, places: list[dict[str, Any]], uncertain: dict[str, Variable], units: dict[str, str]
) -> None:
    """Where each worst case is. A name has no place on the colour scale, and stays uncoloured."""
    shares = np.full((len(places), len(uncertain)), np.nan)
    texts = [[""] * len(uncertain) for _ in places]
    for (i, place), (j, name) in product(enumerate(places), enumerate(uncertain)):
        lower, upper = variable = uncertain[name]
        if name in place and variable.names:
            width = max(7, 36 // len(uncertain))
            lines = textwrap.wrap(place[name], width, max_lines=2, placeholder="…")
            texts[i][j] = "\n".join(map(label, lines))
        elif name in place:
            shares[i, j] = 2 * (place[name] - lower) / (upper - lower) - 1
            texts[i][j] = f"{place[name]:.5g}" if len(uncertain) <= _NUMBERED else ""
    image = _cells(axes, shares, texts, [label(name, units) for name in uncertain])
    image.set(cmap="PuOr_r", clim=(-1, 1))
    axes.set_title("Inputs at the worst case")
    if not np.isnan(shares).all():
        scale = axes.figure.colorbar(image, aspect=6 + len(places))
        scale.set_ticks([-1, 1], labels=["lowest", "highest"])


@explain_if_empty
def drivers(study: Study, *, confidence: float | None = None) -> Figure:
    """Plot how much each uncertain input adds to each worst case, from `Predictions.drivers`.

    Args:
        study: The study to draw.
        confidence: The probability that the limits must hold with, as for `Study.result`.

    Returns:
        A new figure: a grid of shares, with a row for each output and a column for each input.
    """
    predictions = Predictions(study, confidence=confidence)
    effects = predictions.drivers()
    names = list(effects[study.problem.objective])
    if not names:
        raise Unavailable("Nothing in the problem is uncertain, so nothing drives a worst case.")
    # A model's trace of an effect would get the whole share of an output that nothing moves.
    places = worst_places(study, predictions, list(predictions.result.worst_case.items()))
    matters = np.array([[name in place for name in names] for place in places])
    moves = matters * np.nan_to_num([list(row.values()) for row in effects.values()])
    shares = np.abs(moves) / np.abs(moves).sum(1, keepdims=True).clip(1e-300)
    shown = np.sort(np.argsort(-shares.max(0), kind="stable")[:_MOST_COLUMNS])

    figure = new_figure(1.7 + _ROW * len(effects))
    axes = figure.subplots()
    texts = [
        [
            f"{share:.0%} ({move:+.2g})" if move and len(shown) <= _NUMBERED else ""
            for share, move in zip(*row, strict=True)
        ]
        for row in zip(shares[:, shown], moves[:, shown], strict=True)
    ]
    image = _cells(axes, shares[:, shown], texts, [label(names[i]) for i in shown])
    image.set(cmap="Blues", clim=(0, 1))
    axes.set_yticks(range(len(effects)), [label(name, study.problem.units) for name in effects])
    some = f" (the strongest {len(shown)} of {len(names)})" if len(shown) < len(names) else ""
    axes.set_title(f"What each uncertain input adds to the worst case{some}")
    figure.colorbar(image, format=PercentFormatter(1), label="share", aspect=6 + len(effects))
    return figure


def _cells(
    axes: Axes, values: np.ndarray, texts: Sequence[Sequence[str]], names: Sequence[str]
) -> AxesImage:
    """A table of values in [-1, 1], for a colour map that is dark far from zero."""
    image = axes.imshow(values, aspect="auto", interpolation="none")
    axes.set_xticks(range(len(names)), names)
    if len(names) * max(map(len, names)) > 36:
        for tick in axes.get_xticklabels():
            tick.set(rotation=40, ha="right", rotation_mode="anchor")
        if isinstance(figure := axes.figure, Figure):  # slanted names take room from the cells
            figure.set_figheight(figure.get_figheight() + 0.04 * max(map(len, names)))
    size = 9 if len(names) <= 4 else 7
    for (i, j), value in np.ndenumerate(values):
        if texts[i][j]:
            colour = "w" if abs(value) > 0.6 else "k"
            axes.text(j, i, texts[i][j], ha="center", va="center", color=colour, size=size)
    axes.hlines(np.arange(1, len(values)) - 0.5, -0.5, len(names) - 0.5, color="0.85", lw=0.8)
    axes.vlines(np.arange(1, len(names)) - 0.5, -0.5, len(values) - 0.5, color="0.85", lw=0.8)
    return image
