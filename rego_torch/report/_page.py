"""Gathers what the page shows, and fills in its template."""

import datetime
import math
import os
from collections import Counter
from collections.abc import Callable
from functools import partial
from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2

from .. import __version__, plots
from .._analysis.places import uncertain_inputs
from .._analysis.predictions import Predictions, Unavailable
from .._analysis.probes import revised_at, usable
from .._analysis.shares import percent
from .._analysis.yields import Yield, estimate_yield
from .._problem.checks import brief
from .._problem.problem import formulas_of
from .._records.result import broken_limits, labelled, lacks_evidence, objective_of, shown, stated
from .._study.study import Study, engine_of
from . import _drawing
from ._costs import costs_of
from ._findings import findings_of, in_detail, trials_within
from ._pictures import picture
from ._runs import broken_by, checks_of, columns_of, runs_of

_MOST_REASONS, _LONGEST_REASON = 10, 600


def write_report(
    study: Study,
    path: str | os.PathLike[str],
    *,
    confidence: float | None = None,
    title: str | None = None,
) -> None:
    """Write a study's answer, tables, plots and model checks as one HTML page.

    The page has no scripts and loads nothing, so it can be sent as a single file.

    Args:
        study: The study to describe.
        path: The file to write. One that exists is replaced.
        confidence: The probability that the limits must hold with, as for `Study.result`.
        title: The page's heading. By default it names the objective.

    Example:
        >>> import rego_torch as rego
        >>> problem = rego.Problem({"x": (0, 1)}, error=rego.Box({"x": 0.1}), minimize="f")
        >>> study = rego.Study(problem, seed=0)
        >>> for x in 0, 0.2, 0.5, 0.7, 1:
        ...     trial = study.add({"x": x}, {"f": (x - 0.4) ** 2})
        >>> rego.report.write_report(study, "study.html", title="Pump bracket")
    """
    if not isinstance(title, str | None):
        raise ValueError(f'`title` is {brief(title)}. Give text, such as "Pump bracket".')
    write_page(study, path, confidence, title)


def write_page(
    study: Study,
    path: str | os.PathLike[str],
    confidence: float | None,
    title: str | None,
    facts: dict[str, str | None] | None = None,
    reword: Callable[[str], str] = str,
) -> None:
    """As `write_report`, with more `facts` under the title, and with each of the result's warnings
    passed through `reword`."""
    predictions = Predictions(study, confidence=confidence)
    problem, result = study.problem, predictions.result
    reasons = Counter(str(t.reason) for t in usable(study) if t.status == "failed")
    answered = math.isfinite(objective_of(result).value)
    page = _template(problem.units).render(
        title=(title or "").strip() or f"Worst-case design for {problem.objective}",
        date=datetime.date.today().isoformat(),
        version=__version__,
        facts=facts or {},
        files=engine_of(study).ledger.contents.files or {},
        seed=study.seed,
        problem=problem,
        result=result,
        answered=answered,
        warnings=[reword(warning) for warning in result.warnings],
        columns=columns_of(problem),
        revised_at=revised_at(study),
        reasons=reasons.most_common(_MOST_REASONS),
        more_reasons=len(reasons) - _MOST_REASONS,
        discarded=[trial for trial in study.trials if trial.status == "discarded"],
        **_about_answer(study, predictions, confidence)
        if answered
        else {"runs": runs_of(study, [], [])},
    )
    Path(path).write_text(page, encoding="utf-8", errors="replace")


def _about_answer(
    study: Study, predictions: Predictions, confidence: float | None
) -> dict[str, Any]:
    """What the template shows only of a study that has an answer."""
    problem, result, answer = study.problem, predictions.result, engine_of(study).answer(confidence)
    try:
        checks = predictions.leave_one_out()
    except Unavailable:
        checks = {}  # the plot gives the reason
    start, checked = answer.start, checks_of(study, result)
    drawn = [trial for trial in checked if trial.predicted is None]
    return {
        "findings": in_detail(study, predictions, findings_of(study, answer, result)),
        "of_start": findings_of(study, start, result.start) if start and result.start else [],
        "broken": broken_limits(result),
        "has_gap": math.isfinite(result.gap),
        "rounding": answer.rounding,
        "dimensions": partial(_drawing.dimensions, problem),
        "allowed": partial(_drawing.allowed, problem),
        "limit": partial(_drawing.limit, problem),
        "is_linked": _drawing.has_linked_errors(problem),
        "uncertain": uncertain_inputs(problem, result.design),
        "exact": [name for name in problem.outputs if formulas_of(problem).is_exact(name)],
        "checks": checks,
        "widths": answer.widths(),
        "lacks_evidence": lacks_evidence(result),
        "share": _yield(study, result.design, confidence) if problem.constraints else None,
        "costs": costs_of(study, confidence),
        "verified": [trial for trial in checked if trial.predicted],
        "drawn": [t.status == "done" and not broken_by(problem, t) for t in drawn],
        "broken_by": partial(broken_by, problem),
        "runs": runs_of(
            study, trials_within(study, answer), trials_within(study, start) if start else []
        ),
        "picture": lambda name: picture(getattr(plots, name)(study, confidence=confidence)),
    }


def _template(units: dict[str, str]) -> jinja2.Template:
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    environment.filters.update(
        number=shown,
        amount=lambda value, name, digits=6: shown(value, digits, units.get(name, "")),
        labelled=lambda name: labelled(name, units),
        percent=percent,
        chance=_chance,
        tail=_tail,
    )
    return environment.from_string(files(__package__).joinpath("page.html").read_text("utf-8"))


def _yield(study: Study, design: dict[str, Any], confidence: float | None) -> Yield | None:
    try:
        return estimate_yield(study, design, confidence=confidence)
    except Unavailable:
        return None


def _chance(probability: float) -> str:
    """The probability that a result states, as a percentage."""
    words, _, number = stated(probability).rpartition(" ")
    return f"{words} {100 * float(number):.4g}%".strip()


def _tail(reason: str) -> str:
    """The end of a long reason, which is where programs say what went wrong."""
    return reason if len(reason) <= _LONGEST_REASON else f"…{reason[-_LONGEST_REASON:]}"
