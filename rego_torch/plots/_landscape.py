"""The worst-case objective over one or two design variables."""

from matplotlib.figure import Figure

from .._analysis.predictions import Predictions, Unavailable
from .._problem.checks import suggest
from .._problem.problem import Problem
from .._records.result import shown
from .._study.study import Study
from ._curves import curve, curves_by_name, dots
from ._maps import maps
from ._style import explain_if_empty, label, legend, new_figure

_MOST_HELD = 3  # variables that are named under the plot


@explain_if_empty
def landscape(
    study: Study, x: str | None = None, y: str | None = None, *, confidence: float | None = None
) -> Figure:
    """Plot the worst-case objective over two design variables, or as a curve if only one varies.

    The other variables stay as in the result. Designs that break a limit in the worst case are
    hatched. The simulations and the result's tolerances are drawn on top. A category has no order,
    so it gets a curve for each of its names, or a row for each if no number is plotted.

    Args:
        study: The study to draw.
        x: The design variable along the horizontal axis. By default, the first that varies, with
            numbers before categories.
        y: The one along the vertical axis. By default, the next that varies.
        confidence: The probability that the limits must hold with, as for `Study.result`.

    Returns:
        A new figure. It has a close-up too if the tolerances are small beside the ranges.

    Raises:
        ValueError: If `x` or `y` is not a design variable that varies, or they are the same.
    """
    predictions, problem = Predictions(study, confidence=confidence), study.problem
    names = _axis_names(problem, x, y)
    categories = [name for name in names if problem.design[name].names]
    numbers = [name for name in names if name not in categories]
    figure = new_figure(4.8)
    if len(numbers) == 2:
        handles = maps(figure, study, predictions, numbers)
    elif numbers and categories:
        handles = curves_by_name(figure.subplots(), study, predictions, *numbers, *categories)
    elif numbers:
        handles = curve(figure.subplots(), study, predictions, *numbers)
    else:
        handles = dots(figure, study, predictions, categories)
    legend(figure, handles)
    held = [
        f"{label(name)} = {label(shown(value, 4, problem.units.get(name, '')))}"
        for name, value in predictions.result.design.items()
        if name not in names and problem.design[name].lower < problem.design[name].upper
    ]
    if held:
        others = ", ".join(held) if len(held) <= _MOST_HELD else "all else as in the result"
        figure.supxlabel(f"with {others}", size=10)
    return figure


def _axis_names(problem: Problem, x: str | None, y: str | None) -> list[str]:
    free = [name for name, (lower, upper) in problem.design.items() if lower < upper]
    if not free:
        raise Unavailable("Every design variable is fixed, so there are no designs to compare.")
    for name in (name for name in (x, y) if name is not None and name not in free):
        raise ValueError(f"{name!r} is not a design variable that varies. {suggest(name, free)}")
    if x is not None and x == y:
        raise ValueError(f"`x` and `y` are both {x!r}. Give two different design variables.")
    free.sort(key=lambda name: bool(problem.design[name].names))
    others = (name for name in free if name not in (x, y))
    return list(filter(None, [x or next(others, None), y or next(others, None)]))
