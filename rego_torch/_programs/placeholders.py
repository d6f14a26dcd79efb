"""What stands between double braces: a formula of the inputs, and how to write its value."""

import math
import re
from collections.abc import Mapping
from typing import Any

from .._problem.checks import suggest
from .._problem.formulas import check_categories
from .._problem.parser import Formula
from .._problem.problem import Problem, formulas_of
from .failure import SimulationFailed

# CalculiX reads this many characters of a number, and drops the rest without a word.
LONGEST_NUMBER = 20
_FORMAT = re.compile(r"(.?[<>=^])?[-+ ]?z?#?0?(?P<width>\d*)[,_]?(\.(?P<digits>\d+))?\w?%?")
_WITH_FORMAT = re.compile(r"""(.*):([^:"'`]*)""", re.DOTALL)
_ROUNDED = re.compile(r"(round|floor|ceil)\s*\(")
_WIDEST = 200


class Placeholder:
    """One `{{ formula }}` or `{{ formula:format }}`.

    Attributes:
        text: As it was written, with its braces.
        inputs: The inputs that its value depends on.
        formulas: The problem's formulas that it depends on.
    """

    def __init__(self, inner: str, problem: Problem) -> None:
        self.text = f"{{{{{inner}}}}}"
        variables, formulas = problem.design | problem.environment, formulas_of(problem)
        known = [*variables, *filter(formulas.is_exact, problem.formulas)]
        has_format = None if inner.strip() in known else _WITH_FORMAT.fullmatch(inner)
        source, self._format = map(str.strip, has_format.groups() if has_format else (inner, ""))
        self._name, self._formula = source, None
        names = [source]
        if source not in known:
            self._formula = formula = Formula(source, self.text)
            check_categories(formula, variables)
            tokens = [*formula.names, *(name for name, _ in formula.labels)]
            for token in (t for t in tokens if t.text not in (*known, "pi")):
                cure = suggest(token.text, known)
                if token.text in (*problem.formulas, *problem.outputs):
                    cure = "It is known only after the simulation."
                raise ValueError(f"{self.text} names {token.text!r}, which is no input. {cure}")
            names = [token.text for token in tokens if token.text in known]
        self.inputs = {root for name in names for root in formulas.roots.get(name, [name])}
        self.formulas = formulas.behind(names)
        self._is_rounded = bool(_ROUNDED.match(problem.formulas.get(source, source).strip()))
        self._width = self._checked_width(source in variables and bool(variables[source].names))

    def value(self, values: Mapping[str, Any]) -> Any:
        """From the inputs and the exact formulas: a category's name, or a number."""
        value = self._formula(values) if self._formula else values[self._name]
        return value if isinstance(value, str) else float(value)

    def written(self, values: Mapping[str, Any]) -> str:
        """Its value as it goes into a deck. SimulationFailed is raised if it cannot."""
        value = self.value(values)
        if not isinstance(value, str):
            if not math.isfinite(value):
                raise SimulationFailed(f"{self.text} has no value at these inputs: it is {value}.")
            if self._format.endswith("d") and not value.is_integer():
                raise SimulationFailed(f"{self.text} is {value}, which is not whole. Use round().")
            is_count = self._is_rounded or all(type(values[name]) is int for name in self.inputs)
            if self._format.endswith("d") or (is_count and value.is_integer() and not self._format):
                value = int(value) if abs(value) < 1e18 or self._format else value
        if not self._format:
            return shortened(value) if isinstance(value, float) else str(value)
        text = format(value, self._format)
        if len(text) > self._width:
            raise SimulationFailed(
                f"{self.text} is {text}, which is wider than its {self._width} characters and "
                "would shift the columns. Give fewer digits, or leave the width out."
            )
        return text

    def _checked_width(self, is_name: bool) -> float:
        parts = _FORMAT.fullmatch(self._format)
        try:
            if parts is None:
                raise ValueError
            width, digits = int(parts["width"] or 0), int(parts["digits"] or 0)
            if max(width, digits) > _WIDEST or "%" in self._format[-1:] or "n" in self._format[-1:]:
                raise ValueError
            format("" if is_name else 1 if self._format.endswith("d") else 1.0, self._format)
        except ValueError:
            examples = "<8 or >8" if is_name else "10.4f, .6e or 5d"
            raise ValueError(
                f"{self.text} has the format {self._format!r}. Give one such as {examples}."
            ) from None
        # A width that no number could fit, as in 1.6e, is C's way to ask for none.
        return width if width > digits + 1 else math.inf


def shortened(value: float) -> str:
    """A number with a point, and with as many of its digits as fit in `LONGEST_NUMBER`."""
    texts = (repr(value), *(f"{value:.{digits}g}" for digits in range(16, 0, -1)))
    pointed = (t if "." in t else re.sub(r"(?=e)|$", ".0", t, count=1) for t in texts)
    return next(text for text in pointed if len(text) <= LONGEST_NUMBER)
