"""What the figures share."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import wraps
from typing import ParamSpec

import numpy as np
from matplotlib.artist import Artist
from matplotlib.figure import Figure

from .._analysis.predictions import Unavailable

BLUE, RED, GREY, GOLD = "#1f5fa8", "#c0392b", "#666666", "#ffc20a"
WIDTH = 9.0  # inches
_LONGEST_NAME = 28
_LEGEND_LETTERS = 118  # that fit across a figure

_Arguments = ParamSpec("_Arguments")


def new_figure(height: float, width: float = WIDTH) -> Figure:
    return Figure(figsize=(width, height), layout="constrained")


def label(name: str, units: Mapping[str, str] | None = None) -> str:
    """A user's name, with any unit, as one short line that Matplotlib does not take for
    mathematics."""
    if unit := (units or {}).get(name):
        return f"{label(name)} ({label(unit)})"
    text = "".join(c if c.isprintable() else " " for c in name)
    if len(text) > _LONGEST_NAME:
        text = f"{text[: _LONGEST_NAME - 9]}…{text[-8:]}"
    return text.replace("$", r"\$")


def legend(figure: Figure, handles: Sequence[Artist]) -> None:
    """One legend above the figure, in as many rows as its width needs."""
    texts = [str(handle.get_label()) for handle in handles]
    # A column is as wide as its longest entry. The symbol takes the room of eight letters.
    widths = np.cumsum(sorted((len(text) + 8 for text in texts), reverse=True))
    rows = math.ceil(len(texts) / max(1, int((widths <= _LEGEND_LETTERS).sum())))
    columns = math.ceil(len(texts) / rows)
    figure.set_figheight(figure.get_figheight() + 0.22 * (rows - 1))
    figure.legend(handles, texts, loc="outside upper center", ncols=columns, frameon=False)


def explain_if_empty(plot: Callable[_Arguments, Figure]) -> Callable[_Arguments, Figure]:
    """Where a plot has nothing to draw, give a figure that says why."""

    @wraps(plot)
    def guarded(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> Figure:
        try:
            return plot(*args, **kwargs)
        except Unavailable as reason:
            figure = Figure(figsize=(WIDTH, 0.8))
            figure.text(0.5, 0.5, str(reason), ha="center", va="center", parse_math=False)
            return figure

    return guarded
