"""The best worst-case objective against one limit or tolerance."""

from collections.abc import Iterable, Sequence

import numpy as np
from matplotlib.figure import Figure

from .._analysis import tradeoffs
from .._analysis.predictions import TOO_FEW, Unavailable
from .._problem.checks import brief
from .._problem.levers import lever_named
from .._records.result import Result, broken_limits, objective_of
from .._study.study import Study, engine_of
from ._style import BLUE, GREY, RED, explain_if_empty, label, legend, new_figure


@explain_if_empty
def tradeoff(
    study: Study,
    name: str,
    values: Iterable[float],
    results: Sequence[Result] | None = None,
    *,
    confidence: float | None = None,
) -> Figure:
    """Plot the best worst-case objective against one limit or tolerance.

    The line joins feasible points only, and a bar shows each one's gap. A point that the
    simulations do not support is marked, and breaks the line.

    Args:
        study: The study to draw.
        name, values: As for `rego_torch.tradeoff`.
        results: What that function returned for them. By default it is called here.
        confidence: The probability that the limits must hold with, if there are no `results`.

    Returns:
        A new figure.

    Raises:
        ValueError: If `name` or a value is wrong, or `results` has not one result for each value.

    Example:
        >>> import rego_torch as rego
        >>> problem = rego.Problem({"x": (0, 1)}, error=rego.Box({"x": 0.1}), minimize="f")
        >>> study = rego.Study(problem, seed=0)
        >>> for x in 0, 0.2, 0.5, 0.7, 1:
        ...     trial = study.add({"x": x}, {"f": (x - 0.4) ** 2})
        >>> rego.plots.tradeoff(study, "x", [0.05, 0.2]).axes[0].get_xlabel()
        'tolerance on x'
    """
    problem = engine_of(study).problem
    lever = lever_named(problem, name)
    numbers = lever.checked(values)
    if results is None:
        results = tradeoffs.tradeoff(study, name, numbers, confidence=confidence)
    is_list = isinstance(results, Sequence) and all(isinstance(r, Result) for r in results)
    if not is_list or len(results) != len(numbers):
        raise ValueError(
            f"`results` is {brief(results)}. Give the {len(numbers)} that `tradeoff` returned."
        )
    x, ordered = np.sort(numbers), [results[i] for i in np.argsort(numbers)]
    y, gaps = np.array([(objective_of(result).value, result.gap) for result in ordered]).T
    if np.isnan(y).all():
        raise Unavailable(TOO_FEW)
    marks = [(r.feasible, r.verified, bool(broken_limits(r))) for r in ordered]
    feasible, verified, broken = np.array(marks).T
    broken |= ~np.isfinite(y)

    figure = new_figure(4.0)
    axes = figure.subplots()
    axes.plot(x, np.where(feasible, y, np.nan), color=BLUE)
    for chosen, words, marker, edge, face in (
        (verified, "verified", "o", BLUE, BLUE),
        (feasible & ~verified, "feasible, not verified", "o", BLUE, "w"),
        (~feasible & ~broken, "not shown to hold", "s", RED, "w"),
    ):
        if chosen.any():
            axes.plot(x[chosen], y[chosen], marker, color=edge, mfc=face, label=words, zorder=3)
    if broken.any():  # the objective of a design that breaks a limit means nothing
        top, along = np.full(broken.sum(), 0.96), axes.get_xaxis_transform()
        axes.plot(x[broken], top, "x", color=RED, transform=along, label="no feasible design found")
        axes.update_datalim(np.column_stack([x, x]), updatey=False)
    if (bounded := feasible & np.isfinite(gaps)).any():
        ends = y - gaps if problem.minimize else y + gaps
        axes.vlines(x[bounded], y[bounded], ends[bounded], BLUE, lw=5, alpha=0.3, label="gap")
    axes.axvline(lever.value, color=GREY, ls="--", lw=1, label="as in the problem")
    axes.margins(y=0.12)
    axes.ticklabel_format(useOffset=False)
    kind, _, subject = lever.words.partition(" on ")
    words = f"{kind} on {label(subject)}"
    unit = f" ({label(lever.unit)})" if lever.unit else ""
    axes.set(xlabel=words + unit, ylabel=f"worst-case {label(problem.objective, problem.units)}")
    legend(figure, axes.get_legend_handles_labels()[0])
    return figure
