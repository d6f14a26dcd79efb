"""How the answer changed as simulations came in."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from .._analysis.predictions import TOO_FEW, Predictions, Unavailable
from .._analysis.probes import revised_at, usable
from .._records.result import objective_of
from .._study.study import Study
from ._style import BLUE, GOLD, GREY, RED, explain_if_empty, label, legend, new_figure

_UNSURE = "not shown to hold"


@explain_if_empty
def history(study: Study, *, confidence: float | None = None) -> Figure:
    """Plot the best design's predicted worst objective against the number of simulations.

    A line marks the starting design. The curve of a revised study begins at its last revision,
    since the best designs before that answered another problem.

    Args:
        study: The study to draw.
        confidence: The probability that the limits must hold with, as for `Study.result`.

    Returns:
        A new figure, with the objective above and the gap below.

    Example:
        >>> import rego_torch as rego
        >>> problem = rego.Problem({"x": (0, 1)}, error=rego.Box({"x": 0.1}), minimize="f")
        >>> study = rego.Study(problem, seed=0)
        >>> for x in 0, 0.2, 0.5, 0.7, 1:
        ...     trial = study.add({"x": x}, {"f": (x - 0.4) ** 2})
        >>> figure = rego.plots.history(study)
        >>> figure.axes[0].get_ylabel()
        'worst-case f'
    """
    result = Predictions(study, confidence=confidence).result
    trials, final = study.trials, result.worst_case[study.problem.objective]
    if not np.isfinite(final.value):
        raise Unavailable(TOO_FEW)
    since, problem = revised_at(study), study.problem
    steps = [
        (t.id, b.value, b.std, b.feasible, b.gap) for t in trials[since:] if (b := t.incumbent)
    ]
    counts, values, stds, feasible, gaps = np.array(steps, dtype=float).reshape(-1, 5).T

    figure = new_figure(4.4)
    axes, lower = figure.subplots(2, sharex=True, height_ratios=(3, 1))
    if steps:
        axes.plot(counts, values, ".-", color=BLUE, label="best design so far")
    if (broken := feasible == 0).any():
        axes.plot(counts[broken], values[broken], "o", color=RED, mfc="w", label=_UNSURE)
    if start := result.start:
        name = "starting design" if start.feasible else f"starting design ({_UNSURE})"
        level = [objective_of(start).value] * 2
        axes.plot([0, len(trials)], level, "--", color=GREY if start.feasible else RED, label=name)
    if since:
        axes.axvspan(0, since, color="0.93", zorder=0, label="before the revision")
        lower.axvspan(0, since, color="0.93", zorder=0)
    name = "result" if result.feasible else f"result ({_UNSURE})"
    axes.plot(len(trials), final.value, "*", ms=15, color=GOLD, mec="k", label=name, zorder=3)
    axes.errorbar(len(trials), final.value, 2 * final.std, color="k")
    axes.margins(y=0.15)
    axes.ticklabel_format(axis="y", useOffset=False)
    axes.set_ylim(axes.get_ylim())  # the first bands can be wide enough to flatten the line
    if stds.any():
        low, high = values - 2 * stds, values + 2 * stds
        axes.fill_between(counts, low, high, color=BLUE, alpha=0.2, lw=0, label="likely range")
    if failed := [trial.id + 1 for trial in usable(study) if trial.status == "failed"]:
        floor, along = np.full(len(failed), 0.03), axes.get_xaxis_transform()
        axes.plot(failed, floor, "x", color=GREY, transform=along, label="failed simulation")
    axes.set_ylabel(f"worst-case {label(problem.objective, problem.units)}")

    gaps = np.append(gaps, result.gap)
    gaps[~(np.isfinite(gaps) & (gaps > 0))] = np.nan
    lower.plot(counts, gaps[:-1], ".-", color=BLUE)
    lower.plot(len(trials), gaps[-1], "*", ms=10, color=GOLD, mec="k")
    if np.isfinite(gaps).any():
        # Over less than a decade, a log axis labels every minor tick.
        lower.set(yscale="log", ylim=(np.nanmin(gaps) / 4, np.nanmax(gaps) * 4))
    gap = label("gap", {"gap": problem.units.get(problem.objective, "")})
    lower.set(xlabel="simulations", ylabel=gap, xlim=(0, 1.03 * len(trials)))
    lower.xaxis.set_major_locator(MaxNLocator(integer=True))
    legend(figure, axes.get_legend_handles_labels()[0])
    return figure
