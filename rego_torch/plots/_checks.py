"""How well each surrogate predicts a simulation that it has not seen."""

import math

import numpy as np
from matplotlib.figure import Figure

from .._analysis.predictions import Predictions, Unavailable
from .._study.study import Study
from ._style import BLUE, GREY, RED, WIDTH, explain_if_empty, label, new_figure


@explain_if_empty
def leave_one_out(study: Study, *, confidence: float | None = None) -> Figure:
    """Plot each simulated output against its prediction from the other simulations.

    Points near the diagonal show a model that can be trusted. The bars are ± 2 std.

    Args:
        study: The study to draw.
        confidence: The probability that the limits must hold with, as for `Study.result`.

    Returns:
        A new figure, with a panel for each output but the exact ones, which its title names.
    """
    checks = Predictions(study, confidence=confidence).leave_one_out()
    if not checks:
        raise Unavailable("Every output is an exact formula, so there is no model to check.")
    columns = min(len(checks), 3 if len(checks) <= 9 else 4)
    rows, side = math.ceil(len(checks) / columns), WIDTH / max(columns, 3)
    figure = new_figure(0.3 + side * rows, 0.3 + side * columns)
    for i, (name, check) in enumerate(checks.items(), 1):
        axes, colour = figure.add_subplot(rows, columns, i), BLUE if check.trusted else RED
        ends = np.array([check.simulated.min(), check.simulated.max()])
        axes.plot(check.simulated, check.predicted, "o", ms=3.5, color=colour, zorder=3)
        axes.plot(ends, ends, color=GREY, lw=0.8)
        axes.set_ylim(axes.get_ylim())  # one wide error bar should not flatten the rest
        low, high = check.predicted - 2 * check.std, check.predicted + 2 * check.std
        axes.vlines(check.simulated, low, high, color=colour, alpha=0.4, lw=1)
        title = label(name, study.problem.units) + (
            "" if check.trusted else "\nrough away from the design"
        )
        axes.set_title(title, size=10 if columns < 4 else 8, color="k" if check.trusted else RED)
        axes.locator_params(nbins=3)
        axes.tick_params(labelsize=8)
    if exact := [label(name) for name in study.problem.outputs if name not in checks]:
        names = ", ".join(exact) if len(", ".join(exact)) <= 15 * columns else len(exact)
        figure.suptitle(f"Exact outputs, not checked: {names}", size=9, color=GREY)
        figure.set_figheight(figure.get_figheight() + 0.25)
    figure.supxlabel("simulated", size=10)
    figure.supylabel("predicted from the others", size=10)
    return figure
