"""The answer, in the user's names and units."""

import math
import re
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum

from .._problem.problem import Limits


class Status(StrEnum):
    """Why a run ended. Each member equals its name in lower case.

    Attributes:
        CONVERGED: It met `rtol` or `atol`, or a stop rule of its strategy.
        BUDGET: The budget is spent.
        INTERRUPTED: Ctrl-C or SIGTERM stopped it.
        EXHAUSTED: No input is left to simulate.
        OPEN: The result was asked for between runs.
    """

    CONVERGED = "converged"
    BUDGET = "budget"
    INTERRUPTED = "interrupted"
    EXHAUSTED = "exhausted"
    OPEN = "open"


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
    inputs: dict[str, float]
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
        feasible: Whether every limit is predicted to hold in the worst case.
        probability: That every limit holds in the worst case.
        gap: How much better any feasible design may still be, in the objective's units. The bound
            holds about 19 times in 20. It is infinite while the models can give none.
        verified: Whether the design's own worst cases were simulated, and agreed with the models.
        status: Why the run ended, as a `Status`.
        n_evaluations: Simulations finished, failed ones included.
        n_failed: Simulations that failed.
        stopped: Why the run stopped, or None if the result was asked for between runs.
        interrupted: Whether Ctrl-C or SIGTERM stopped it.
        warnings: What to know before trusting the design.
    """

    design: dict[str, float]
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
    _minimized: bool
    _constraints: dict[str, Limits]
    _searched: bool  # False for the verdict on one given design

    def __repr__(self) -> str:
        goal = "minimised" if self._minimized else "maximised"
        objective, worst = next(iter(self.worst_case.items()))
        rows = [("output", "worst case", "std", "limit", "margin")]
        rows.append((objective, f"{worst.value:.6g}", f"{worst.std:.2g}", goal, ""))
        for name, worst in self.limits.items():
            sign = "<=" if worst.limit == self._constraints[name][1] else ">="
            limit, margin = f"{sign} {worst.limit:.6g}", f"{worst.margin:.3g}"
            rows.append((name, f"{worst.value:.6g}", f"{worst.std:.2g}", limit, margin))
        design = [("design", "value"), *((n, f"{v:.8g}") for n, v in self.design.items())]
        count = f"{self.n_evaluations} simulations"
        count += f" ({self.n_failed} failed)" if self.n_failed else ""
        end = f"Stopped after {count}: {self.stopped}." if self.stopped else f"{count} so far."
        notes = [_wrapped(f"Warning: {text}") for text in self.warnings]
        closing = [*self._assurance(), end, *notes]
        return "\n".join([self._verdict(), "", table(design), "", table(rows), "", *closing])

    def _assurance(self) -> list[str]:
        lines = ["Verified: its worst cases were simulated."] if self.verified else []
        if self.feasible and not self.verified:
            lines.append("Not verified: its worst cases are predicted, and not all were simulated.")
        if math.isfinite(self.gap):
            lines.append(f"Gap: a feasible design may be better by up to {stated_gap(self)}.")
        return lines

    def _verdict(self) -> str:
        if math.isnan(next(iter(self.worst_case.values())).value):
            return "NOT FEASIBLE: there are too few simulations to predict anything."
        if not self.limits:
            return "Feasible: the problem has no limits."
        chance = stated(self.probability)
        if self.feasible:
            return f"Feasible: every limit holds in the worst case, with probability {chance}."
        if broken_limits(self) and self._searched:
            return "NOT FEASIBLE: no design was found that meets every limit in the worst case."
        if broken_limits(self):
            return "NOT FEASIBLE: this design breaks a limit in the worst case."
        return f"NOT FEASIBLE yet: the limits are not shown to hold (probability {chance})."


def _wrapped(text: str) -> str:
    """Lines of 100 characters, with no break inside `code`, which the reader may want to paste."""
    glued = re.sub(r"`[^`]*`", lambda code: code[0].replace(" ", "\0"), text)
    lines = textwrap.fill(glued, 100, break_long_words=False, break_on_hyphens=False)
    return lines.replace("\0", " ")


def broken_limits(result: Result) -> list[str]:
    """The outputs whose predicted worst case is beyond a limit."""
    return [name for name, worst in result.limits.items() if (worst.margin or 0.0) < 0]


def stated(probability: float) -> str:
    """A probability as text, rounded down so that it never promises more than the models do."""
    if probability > 0.9999:
        return "above 0.9999"
    digits = 4 if probability > 0.999 else 3
    return f"{math.floor(10**digits * probability) / 10**digits:g}"


def stated_gap(result: Result) -> str:
    """The gap as text, with its share of the objective where that says anything."""
    size = abs(next(iter(result.worst_case.values())).value)
    return f"{result.gap:.2g}" + (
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
