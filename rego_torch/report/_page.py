"""Gathers what the page shows, and fills in its template."""

import base64
import io
import math
import os
import warnings
from collections import Counter
from collections.abc import Callable
from importlib.resources import files
from pathlib import Path
from typing import TYPE_CHECKING

import jinja2

from .. import plots
from .._analysis.predictions import Predictions, Unavailable
from .._analysis.probes import usable
from .._analysis.yields import Yield, estimate_yield
from .._problem.outputs import sides_of
from .._problem.problem import Problem
from .._records.result import broken_limits, stated, stated_gap
from .._records.trial import Trial
from .._study.study import Study

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_REASONS, _LONGEST_REASON = 10, 600


def write_report(
    study: Study, path: str | os.PathLike[str], *, confidence: float | None = None
) -> None:
    """Write a study's answer, tables, plots and model checks as one HTML page.

    The page has no scripts and loads nothing, so it can be sent as a single file.

    Args:
        study: The study to describe.
        path: The file to write. One that exists is replaced.
        confidence: The probability that the limits must hold with, as for `Study.result`.

    Example:
        >>> import rego_torch as rego
        >>> problem = rego.Problem({"x": (0, 1)}, error=rego.Box({"x": 0.1}), minimize="f")
        >>> study = rego.Study(problem, seed=0)
        >>> for x in 0, 0.2, 0.5, 0.7, 1:
        ...     trial = study.add({"x": x}, {"f": (x - 0.4) ** 2})
        >>> rego.report.write_report(study, "study.html")
    """
    write_page(study, path, confidence, str)


def write_page(
    study: Study,
    path: str | os.PathLike[str],
    confidence: float | None,
    reword: Callable[[str], str],
) -> None:
    """As `write_report`, with each of the result's warnings passed through `reword`."""
    predictions = Predictions(study, confidence=confidence)
    problem, result = study.problem, predictions.result
    try:
        checks = predictions.leave_one_out()
    except Unavailable:
        checks = {}  # the plot gives the reason
    objective = result.worst_case[problem.objective]
    reasons = Counter(str(t.reason) for t in usable(study) if t.status == "failed")
    # By inputs, so that a second attempt stands for a failed one.
    checked = {
        tuple(trial.inputs.values()): trial
        for trial in usable(study)
        if trial.source == "check" and trial.design == result.design and trial.status != "pending"
    }.values()
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    environment.filters.update(number=_number, chance=stated, tail=_tail)
    template = environment.from_string(files(__package__).joinpath("page.html").read_text("utf-8"))
    page = template.render(
        problem=problem,
        result=result,
        seed=study.seed,
        objective=objective,
        answered=math.isfinite(objective.value),
        broken=broken_limits(result),
        warnings=[reword(warning) for warning in result.warnings],
        reach={name: _reach(predictions, name) for name in problem.inputs},
        checks=checks,
        share=_yield(study, result.design, confidence) if problem.constraints else None,
        verified=[trial for trial in checked if trial.predicted],
        simulated=[
            trial
            for trial in usable(study)
            if trial.source in ("ask", "run")
            and (trial.design, trial.status) == (result.design, "done")
        ],
        gap=stated_gap(result) if math.isfinite(result.gap) else None,
        drawn=[_passes(problem, trial) for trial in checked if not trial.predicted],
        holds=lambda trial, name: _passes(problem, trial, name),
        doubted=[name for name, check in checks.items() if not check.trusted],
        reasons=reasons.most_common(_MOST_REASONS),
        discarded=[trial for trial in study.trials if trial.status == "discarded"],
        more_reasons=len(reasons) - _MOST_REASONS,
        picture=lambda name: _picture(getattr(plots, name)(study, confidence=confidence)),
    )
    Path(path).write_text(page, encoding="utf-8", errors="replace")


def _yield(study: Study, design: dict[str, float], confidence: float | None) -> Yield | None:
    try:
        return estimate_yield(study, design, confidence=confidence)
    except Unavailable:
        return None


def _passes(problem: Problem, trial: Trial, name: str | None = None) -> bool:
    """Whether the trial met the limits on one output, or on all."""
    outputs = trial.outputs or {}
    return trial.status == "done" and all(
        side.holds(outputs[side.name]) for side in sides_of(problem) if name in (None, side.name)
    )


def _reach(predictions: Predictions, name: str) -> tuple[float, float]:
    values = predictions.outline(name, name)[:, 0]
    return values.min(), values.max()


def _picture(figure: "Figure") -> dict[str, str | None]:
    """A figure as the `source` of an image, or else the `reason` why it is empty."""
    import matplotlib  # only now, so that `plots` is the first to miss it and names the extra

    if not figure.axes:
        return {"source": None, "reason": figure.texts[0].get_text()}
    # Text stays text, so the browser finds a font for names in any script.
    settings = matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "rego"})
    with io.BytesIO() as svg, settings, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(svg, format="svg", metadata={"Date": None})
        encoded = base64.b64encode(svg.getvalue()).decode()
    return {"source": f"data:image/svg+xml;base64,{encoded}", "reason": None}


def _number(value: float, digits: int = 6) -> str:
    return f"{value:.{digits}g}"


def _tail(reason: str) -> str:
    """The end of a long reason, which is where programs say what went wrong."""
    return reason if len(reason) <= _LONGEST_REASON else f"…{reason[-_LONGEST_REASON:]}"
