"""What stands between double braces: a formula of the inputs, and how to write its value."""

import math
import re
from collections.abc import Mapping
from decimal import Context, Decimal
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
_FIELD = re.compile(r"field(?P<width>[0-9]{1,3})")
_WIDEST = 200


class Placeholder:
    """One `{{ formula }}` or `{{ formula:format }}`.

    Attributes:
        text: As it was written, with its braces.
        inputs: The inputs that its value depends on.
        formulas: The problem's formulas that it depends on.
        width: The characters that it may take, which is infinite if it has no fixed column.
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
        self.width = self._checked_width(source in variables and bool(variables[source].names))

    def value(self, values: Mapping[str, Any]) -> Any:
        """From the inputs and the exact formulas: a name, true or false, or a number."""
        value = self._formula(values) if self._formula else values[self._name]
        if isinstance(value, bool) and not self._format:
            return str(value).lower()
        return value if isinstance(value, str) else float(value)

    def written(self, values: Mapping[str, Any]) -> str:
        """Its value as it goes into a deck. SimulationFailed is raised if it cannot."""
        value = self.value(values)
        text = (
            format(value, self._format) if isinstance(value, str) else self._number(value, values)
        )
        if len(text) > self.width:
            raise SimulationFailed(
                f"{self.text} is {text}, which is wider than its {self.width} characters and "
                f"would shift the columns. Use field{self.width}, give fewer digits, or leave the "
                "width out."
            )
        return text

    def _number(self, value: float, values: Mapping[str, Any]) -> str:
        if not math.isfinite(value):
            raise SimulationFailed(f"{self.text} has no value at these inputs: it is {value}.")
        if _FIELD.fullmatch(self._format):
            return in_field(value, int(self.width))
        if self._format.endswith("d"):
            if not value.is_integer():
                raise SimulationFailed(f"{self.text} is {value}, which is not whole. Use round().")
            return format(int(value), self._format)
        is_count = self._is_rounded or all(isinstance(values[name], int) for name in self.inputs)
        is_count &= value.is_integer()
        if not self._format:
            return str(int(value)) if is_count and abs(value) < 1e18 else shortened(value)
        text = format(value, self._format)
        if self._format[-1] in "gG" and self.width < math.inf and not is_count and "." not in text:
            # A fixed column takes a number with no point to have its decimals implied.
            text = re.sub(r"(?<=[0-9])(?=[eE]| *$)", ".", text, count=1)
            text = re.sub(r"^ | $|(?<![1-9.])0(?=[0-9]+\.)", "", text, count=1)
        return text

    def _checked_width(self, is_name: bool) -> float:
        parts = _FORMAT.fullmatch(self._format)
        if (field := _FIELD.fullmatch(self._format)) and not is_name:
            if not 2 <= int(field["width"]) <= _WIDEST:
                raise ValueError(f"{self.text} needs a width of 2 to {_WIDEST}, as in field8.")
            return int(field["width"])
        try:
            if parts is None:
                raise ValueError
            width, digits = int(parts["width"] or 0), int(parts["digits"] or 0)
            if max(width, digits) > _WIDEST or "%" in self._format[-1:] or "n" in self._format[-1:]:
                raise ValueError
            sample = "" if is_name else 1 if self._format.endswith("d") else 1.0
            narrowest = len(format(sample, self._format))
        except ValueError:
            examples = "<8 or >8" if is_name else "10.4f, .6e, 5d or field8"
            raise ValueError(
                f"{self.text} has the format {self._format!r}. Give one such as {examples}."
            ) from None
        # A width that cannot hold even the digits and a point, as in 1.6e or 5.4f, is C's way to
        # ask for none. But 8.7g holds some numbers, and 10.6e is a column that forgot its exponent.
        is_no_column = width < max(digits, 2) or (narrowest > width and width <= digits + 1)
        return math.inf if is_no_column else width


def in_field(value: float, width: int) -> str:
    """A number with a point, and as many digits as fit in `width`, to which it is padded.

    Where that gives more digits, it has Nastran's exponent with no letter, as in 1.2346-5.
    """
    exact = Decimal(repr(value)).normalize()
    fewer = range(len(exact.as_tuple().digits) - 1, 0, -1)
    for rounded in exact, *(Context(count).create_decimal(value).normalize() for count in fewer):
        power, length = rounded.adjusted(), len(rounded.as_tuple().digits)
        for exponent in 0, power, power + 1, *range(power - 1, power - length, -1):
            text = f"{rounded.scaleb(-exponent):f}"
            text += "." * ("." not in text) + f"{exponent:+}" * bool(exponent)
            for form in text, re.sub(r"^(-?)0(?=\.[0-9])", r"\1", text):
                if len(form) <= width and math.isfinite(float(rounded)):
                    return form.rjust(width)
    return shortened(value)


def shortened(value: float) -> str:
    """A number with a point, and with as many of its digits as fit in `LONGEST_NUMBER`."""
    texts = (repr(value), *(f"{value:.{digits}g}" for digits in range(16, 0, -1)))
    pointed = (t if "." in t else re.sub(r"(?=e)|$", ".0", t, count=1) for t in texts)
    return next(text for text in pointed if len(text) <= LONGEST_NUMBER)
