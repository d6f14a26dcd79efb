"""The worst cases of the returned design: their margins, their places and their causes."""

from collections.abc import Iterable, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.ticker import PercentFormatter

from .._analysis.predictions import TOO_FEW, Predictions, Unavailable
from .._analysis.probes import usable
from .._study.study import Study
from ._style import BLUE, GREY, RED, WIDTH, explain_if_empty, label, new_figure

_ROW = 0.34  # inches
_NUMBERED = 6  # with more columns than this, a cell is too narrow for its number
_MOST_COLUMNS = 16


@explain_if_empty
def margins(study: Study, *, confidence: float | None = None) -> Figure:
    """Plot how far inside each limit the result's design is, and the inputs that make it worst.

    Bars are shares of the range that the output took in the simulations, with ± 2 std.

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
    room = np.array([worst.margin for worst in limits.values()])
    if not np.isfinite(room).all():
        raise Unavailable(TOO_FEW)
    done = [trial.outputs or {} for trial in usable(study) if trial.status == "done"]
    spans = np.array([np.ptp([outputs[name] for outputs in done]) for name in limits])
    spans = np.where(spans > 0, spans, np.where(room == 0, 1.0, np.abs(room)))
    stds = np.array([worst.std for worst in limits.values()])
    reach = {name: predictions.outline(name, name)[:, 0] for name in study.problem.inputs}
    reach = {name: values for name, values in reach.items() if np.ptp(values) > 0}

    figure = new_figure(1.9 + _ROW * len(limits), max(WIDTH, 5 + 0.3 * len(reach)))
    panels = figure.subplots(1, 1 + bool(reach), sharey=True, squeeze=False)[0]
    bars, rows = panels[0], np.arange(len(limits))
    colours = [BLUE if margin >= 0 else RED for margin in room]
    bars.barh(rows, room / spans, 0.6, xerr=2 * stds / spans, color=colours, ecolor=GREY)
    bars.axvline(0, color="k", lw=0.8)
    bars.set_yticks(rows, [f"{label(n)}: {m:+.3g}" for n, m in zip(limits, room, strict=True)])
    for tick, margin in zip(bars.get_yticklabels(), room, strict=True):
        tick.set_color(RED if margin < 0 else "k")
    bars.set(xlabel="share of the simulated range, ± 2 std", title="Margin")
    bars.xaxis.set_major_formatter(lambda share, _: f"{100 * share:.3g}%")
    bars.locator_params("x", nbins=3)
    if reach:
        places = np.array([[worst.inputs[name] for name in reach] for worst in limits.values()])
        low, high = np.array([(values.min(), values.max()) for values in reach.values()]).T
        shares = 2 * (places - low) / (high - low) - 1
        image = _cells(panels[1], shares, [[f"{v:.4g}" for v in row] for row in places], reach)
        image.set(cmap="PuOr_r", clim=(-1, 1))
        panels[1].set_title("Inputs at the worst case")
        figure.colorbar(image, aspect=6 + len(limits)).set_ticks(
            [-1, 1], labels=["lowest", "highest"]
        )
    bars.set_ylim(len(limits) - 0.5, -0.5)
    return figure


@explain_if_empty
def drivers(study: Study, *, confidence: float | None = None) -> Figure:
    """Plot how much each uncertain input adds to each worst case, from `Predictions.drivers`.

    Args:
        study: The study to draw.
        confidence: The probability that the limits must hold with, as for `Study.result`.

    Returns:
        A new figure: a grid of shares, with a row for each output and a column for each input.
    """
    effects = Predictions(study, confidence=confidence).drivers()
    names = list(effects[study.problem.objective])
    if not names:
        raise Unavailable("Nothing in the problem is uncertain, so nothing drives a worst case.")
    moves = np.array([list(row.values()) for row in effects.values()])
    shares = np.abs(moves) / np.abs(moves).sum(1, keepdims=True).clip(1e-300)
    shown = np.sort(np.argsort(-shares.max(0), kind="stable")[:_MOST_COLUMNS])

    figure = new_figure(1.7 + _ROW * len(effects))
    axes = figure.subplots()
    texts = [
        [f"{share:.0%} ({move:+.2g})" for share, move in zip(*row, strict=True)]
        for row in zip(shares[:, shown], moves[:, shown], strict=True)
    ]
    image = _cells(axes, shares[:, shown], texts, [names[i] for i in shown])
    image.set(cmap="Blues", clim=(0, 1))
    axes.set_yticks(range(len(effects)), [label(name) for name in effects])
    some = f" (the strongest {len(shown)} of {len(names)})" if len(shown) < len(names) else ""
    axes.set_title(f"What each uncertain input adds to the worst case{some}")
    figure.colorbar(image, format=PercentFormatter(1), label="share", aspect=6 + len(effects))
    return figure


def _cells(
    axes: Axes, values: np.ndarray, texts: Sequence[Sequence[str]], columns: Iterable[str]
) -> AxesImage:
    """A table of values in [-1, 1], for a colour map that is dark far from zero."""
    image = axes.imshow(values, aspect="auto", interpolation="none")
    names = [label(name) for name in columns]
    axes.set_xticks(range(len(names)), names)
    if len(names) * max(map(len, names)) > 36:
        for tick in axes.get_xticklabels():
            tick.set(rotation=40, ha="right", rotation_mode="anchor")
    if len(names) <= _NUMBERED:
        size = 9 if len(names) <= 4 else 7
        for (i, j), value in np.ndenumerate(values):
            colour = "w" if abs(value) > 0.6 else "k"
            axes.text(j, i, texts[i][j], ha="center", va="center", color=colour, size=size)
    axes.hlines(np.arange(1, len(values)) - 0.5, -0.5, len(names) - 0.5, color="w")
    axes.vlines(np.arange(1, len(names)) - 0.5, -0.5, len(values) - 0.5, color="w")
    return image
