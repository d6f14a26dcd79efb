"""What the figures share."""

from collections.abc import Callable
from functools import wraps
from typing import ParamSpec

from matplotlib.figure import Figure

from .._analysis.predictions import Unavailable

BLUE, RED, GREY, GOLD = "#1f5fa8", "#c0392b", "#666666", "#ffc20a"
WIDTH = 9.0  # inches
_LONGEST_NAME = 28

_Arguments = ParamSpec("_Arguments")


def new_figure(height: float, width: float = WIDTH) -> Figure:
    return Figure(figsize=(width, height), layout="constrained")


def label(name: str) -> str:
    """A user's name as one short line that Matplotlib does not take for mathematics."""
    text = "".join(c if c.isprintable() else " " for c in name)
    if len(text) > _LONGEST_NAME:
        text = f"{text[: _LONGEST_NAME - 9]}…{text[-8:]}"
    return text.replace("$", r"\$")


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
