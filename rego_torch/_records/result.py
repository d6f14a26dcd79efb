"""The answer, in the user's names and units."""

import math
import re
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any

from .._problem.problem import Limits


class Status(StrEnum):
    """Why a run ended. Each member equals its name in lower case.

    Attributes:
        CONVERGED: It met `rtol` or `atol`, or a stop rule of its strategy.
        BUDGET: The budget is spent.
        INTERRUPTED: Ctrl-C or SIGTERM stopped it.
        INFEASIBLE: Under `rtol` or `atol`, even hopeful models leave no design.
        EXHAUSTED: No input is left to simulate.
        OPEN: The result was asked for between runs.
    """

    CONVERGED = "converged"
    BUDGET = "budget"
    INTERRUPTED = "interrupted"
    EXHAUSTED = "exhausted"
    INFEASIBLE = "infeasible"
    OPEN = "open"


def status_of(stopped: str) -> Status:
    """The status of a run that stopped for this reason. A strategy's own may be any text."""
    code = getattr(stopped, "code", None)
    return Status(code) if code in tuple(Status) else Status.CONVERGED


@dataclass(frozen=True)
class WorstCase:
    """The worst that one output is predicted to be at a design, and where that occurs.

    Attributes:
        value: The predicted worst value, in the output's own units and sign.
        std: The standard deviation of that prediction.
        inputs: The simulator inputs at which it occurs.
        limit: The limit that it comes closest to, or None for an objective that has none.
        margin: How far inside that limit it is. Negative where the limit is broken.
    """

    value: float
    std: float
    inputs: dict[str, Any]
    limit: float | None = None
    margin: float | None = None


@dataclass(frozen=True, kw_only=True)
class Result:
    """The best design that the simulations so far support.

    Attributes:
        design: The nominal design. The least violating one, if none is predicted feasible.
        worst_case: The worst case of the objective, then of each constrained output.
        limits: The worst case of each constrained output against its limits. It differs from
            `worst_case` only for an objective that is constrained too.
        feasible: Whether every limit holds in the worst case, at the confidence and with evidence.
        probability: That every limit holds in the worst case.
        gap: How much better any feasible design may still be, in the objective's units. The bound
            holds about 19 times in 20. It is infinite while the models can give none.
        verified: Whether it is feasible, and each worst case was simulated at this very design.
        status: Why the run ended, as a `Status`.
        n_evaluations: Simulations finished, failed ones included.
        n_failed: Simulations that failed.
        stopped: Why the run stopped, or None if the result was asked for between runs.
        interrupted: Whether Ctrl-C or SIGTERM stopped it.
        warnings: What to know before trusting the design.
        start: The same verdict on the starting design, or None if there is none.
    """

    design: dict[str, Any]
    worst_case: dict[str, WorstCase]
    limits: dict[str, WorstCase]
    feasible: bool
    probability: float
    n_evaluations: int
    n_failed: int
    gap: float = math.inf
    verified: bool = False
    status: Status = Status.OPEN
    stopped: str | None = None
    interrupted: bool = False
    warnings: tuple[str, ...]
    start: "Result | None" = None
    _minimized: bool
    _constraints: dict[str, Limits]
    _searched: bool  # False for the verdict on one given design
    _units: dict[str, str] = field(default_factory=dict)
    _rounding: str | None = None

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"_units": {}} | state)  # an older pickle has none

    @property
    def improvement(self) -> float | None:
        """How much better the worst objective is than the starting design's, in its own units.
        It is negative if it is worse, and None if there is no starting design."""
        if self.start is None:
            return None
        change = objective_of(self.start).value - objective_of(self).value
        return change if self._minimized else -change

    def __repr__(self) -> str:
        goal = "minimised" if self._minimized else "maximised"
        objective, worst = next(iter(self.worst_case.items()))
        rows: list[Sequence[str]] = [("output", "worst case", "std", "limit", "margin")]
        rows.append((self._label(objective), f"{worst.value:.6g}", f"{worst.std:.2g}", goal, ""))
        for name, worst in self.limits.items():
            sign = "<=" if worst.limit == self._constraints[name][1] else ">="
            limit, margin = f"{sign} {worst.limit:.6g}", f"{worst.margin:.3g}"
            rows.append(
                (self._label(name), f"{worst.value:.6g}", f"{worst.std:.2g}", limit, margin)
            )
        columns = [self, self.start] if self.start else [self]
        design: list[Sequence[str]] = [("design", "value", "start")[: 1 + len(columns)]]
        design += [(self._label(n), *(shown(r.design[n], 8) for r in columns)) for n in self.design]
        count = f"{self.n_evaluations} simulations"
        count += f" ({self.n_failed} failed)" if self.n_failed else ""
        end = f"Stopped after {count}: {self.stopped}." if self.stopped else f"{count} so far."
        notes = [_wrapped(f"Warning: {text}") for text in self.warnings]
        asides = [_wrapped(text) for text in (compared_with_start(self), self._rounding) if text]
        closing = [*self._assurance(), *asides, end, *notes]
        return "\n".join([self._verdict(), "", table(design), "", table(rows), "", *closing])

    def _label(self, name: str) -> str:
        return labelled(name, self._units)

    def _assurance(self) -> list[str]:
        lines = ["Verified: its worst cases were simulated."] if self.verified else []
        if self.feasible and not self.verified:
            lines.append("Not verified: its worst cases are predicted, and not all were simulated.")
        if math.isfinite(self.gap):
            lines.append(f"Gap: a feasible design may be better by up to {stated_gap(self)}.")
        return lines

    def _verdict(self) -> str:
        if math.isnan(objective_of(self).value):
            return "NOT FEASIBLE: there are too few simulations to predict anything."
        if math.isinf(objective_of(self).value):
            return "NOT FEASIBLE: the objective's formula has no value in the worst case."
        if self.feasible and not self.limits:
            return "Feasible: the problem has no limits."
        chance = stated(self.probability)
        if self.feasible:
            return f"Feasible: every limit holds in the worst case, with probability {chance}."
        if broken_limits(self) and self._searched:
            return "NOT FEASIBLE: no design was found that meets every limit in the worst case."
        if broken_limits(self):
            return "NOT FEASIBLE: this design breaks a limit in the worst case."
        if lacks_evidence(self):
            return "NOT FEASIBLE yet: there is no evidence that the limits hold."
        return f"NOT FEASIBLE yet: the limits are not shown to hold (probability {chance})."


def _wrapped(text: str) -> str:
    """Lines of 100 characters, with no break inside `code`, which the reader may want to paste."""
    glued = re.sub(r"`[^`]*`", lambda code: code[0].replace(" ", "\0"), text)
    lines = textwrap.fill(glued, 100, break_long_words=False, break_on_hyphens=False)
    return lines.replace("\0", " ")


def shown(value: Any, digits: int = 6, unit: str = "") -> str:
    """A number to so many digits with any unit, a category's name, or a switch's state."""
    return str(value) if isinstance(value, str | bool) else f"{value:.{digits}g} {unit}".rstrip()


def labelled(name: str, units: Mapping[str, str]) -> str:
    """A name as the heading of a row, a column or an axis."""
    return f"{name} ({units[name]})" if units.get(name) else name


def objective_of(result: Result) -> WorstCase:
    return next(iter(result.worst_case.values()))


def _objective_unit(result: Result) -> str:
    return result._units.get(next(iter(result.worst_case)), "")  # noqa: SLF001 - its own module


def compared_with_start(result: Result) -> str | None:
    """In words: how much better the design is than the starting one, and whether that holds."""
    if (start := result.start) is None or (gain := result.improvement) is None:
        return None
    name, unit, old = next(iter(result.worst_case)), _objective_unit(result), objective_of(start)
    if start.design == result.design:
        return "This is the starting design: no better one is shown to be feasible."
    if not math.isfinite(gain):
        which = "This" if math.isfinite(old.value) else "The starting"
        return f"{which} design has no worst {name}: its formula has no value somewhere."
    share = f" ({100 * abs(gain / old.value):.3g}%)" if old.value else ""
    change = f"{shown(abs(gain), 3, unit)}{share} {'better' if gain >= 0 else 'worse'}"
    text = f"Its worst {name} is {change} than the starting design's {shown(old.value, 6, unit)}."
    if not start.limits:
        return text
    verdict = "is not shown to hold"
    if start.feasible:
        verdict = "holds in the worst case"
    elif broken := broken_limits(start):
        verdict = f"breaks the limit on {', '.join(broken)} in the worst case"
    return f"{text} The starting design {verdict}."


def broken_limits(result: Result) -> list[str]:
    """The outputs whose predicted worst case is beyond a limit."""
    return [name for name, worst in result.limits.items() if (worst.margin or 0.0) < 0]


def lacks_evidence(result: Result) -> bool:
    """Whether the design is not feasible for a reason that its probability knows nothing of."""
    codes = {getattr(warning, "code", None) for warning in result.warnings}
    return not codes.isdisjoint({"few", "untested", "unswept", "unproved"})


def stated(probability: float) -> str:
    """A probability as text, rounded down so that it never promises more than the models do."""
    if probability > 0.9999:
        return "above 0.9999"
    digits = 4 if probability > 0.999 else 3
    return f"{math.floor(10**digits * probability) / 10**digits:g}"


def stated_gap(result: Result) -> str:
    """The gap as text, with its share of the objective where that says anything."""
    size = abs(objective_of(result).value)
    return shown(result.gap, 2, _objective_unit(result)) + (
        f" ({100 * result.gap / size:.2g}%)" if result.gap < 0.995 * size else ""
    )


def table(rows: Sequence[Sequence[str]]) -> str:
    """Rows of text as columns: the first flush left, and the rest flush right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = (
        "  ".join(["", row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip()
        for row in rows
    )
    return "\n".join(lines)
