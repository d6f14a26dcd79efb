"""The language of formulas. Text becomes a list of stack operations, and never Python code."""

import math
import operator
import re
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple, NoReturn

import numpy as np

from .checks import brief, suggest

MAX_LENGTH, MAX_DEPTH = 2000, 40

# Each under its name in both NumPy and torch, with how many arguments it takes. 0 is two or more.
_PLAIN = "sqrt exp log log10 log2 sin cos tan sinh cosh tanh abs floor ceil round"
_FUNCTIONS = {name: (name, 1) for name in _PLAIN.split()} | {
    "ln": ("log", 1),
    "asin": ("arcsin", 1),
    "acos": ("arccos", 1),
    "atan": ("arctan", 1),
    "radians": ("deg2rad", 1),
    "degrees": ("rad2deg", 1),
    "atan2": ("arctan2", 2),
    "hypot": ("hypot", 0),
    "min": ("minimum", 0),
    "max": ("maximum", 0),
}
_OPERATORS = {"+": "add", "-": "sub", "*": "mul", "/": "truediv", "**": "pow", "^": "pow"}
_TOKEN = re.compile(
    r"""(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
    |(?P<name>[^\W\d]\w*)|`(?P<quoted>[^`]+)`|(?P<label>"[^"]*"|'[^']*')
    |(?P<sign>\*\*|[=!]=|[-+*/^(),])|(?P<other>\S)""",
    re.VERBOSE,
)


class Token(NamedTuple):
    kind: str
    text: str
    at: int


class Formula:
    """A parsed formula. `what` names it in messages.

    Attributes:
        names: The tokens of the names that it uses as numbers.
        labels: For each comparison, such as `metal == "steel"`, the tokens of its two sides.
    """

    def __init__(self, text: Any, what: str = "The formula") -> None:
        if not isinstance(text, str):
            raise ValueError(f'{what} is {brief(text)}. Give text, such as "outer - inner".')
        if len(text) > MAX_LENGTH:
            raise ValueError(
                f"{what} has {len(text)} characters, and the limit is {MAX_LENGTH}. Split it into "
                "formulas that name each other."
            )
        self.text, self._what = text, what
        self.names: list[Token] = []
        self.labels: list[tuple[Token, Token]] = []
        self._program: list[tuple[str, Any]] = []
        self._tokens = [*_tokens(text), Token("end", "", len(text.rstrip()))][::-1]
        self._sum(0)
        if self._tokens[-1].kind != "end":
            self._expected("an operator")

    def __call__(
        self,
        values: Mapping[str, Any],
        library: Any = np,
        number: Callable = np.float64,
    ) -> Any:
        """Its value, which is NaN or infinite where it has none.

        Args:
            values: Numbers or arrays by name. A category is its name, an array of names, or a dict
                that holds 1 or 0 for each name.
            library: NumPy or torch.
            number: Makes a constant that the library takes.
        """
        stack: list[Any] = []
        with np.errstate(all="ignore"):
            for kind, item in self._program:
                if kind == "number":
                    stack.append(number(item))
                elif kind == "name":
                    value = values.get(item, math.pi) if item == "pi" else values[item]
                    stack.append(number(value) if isinstance(value, int | float) else value)
                elif kind == "is":
                    value, label = values[item[0]], item[1]
                    found = value.get(label, 0) if isinstance(value, dict) else value == label
                    stack.append(number(found))
                else:
                    function = getattr(operator if kind == "operator" else library, item[0])
                    stack[-item[1] :] = [function(*stack[-item[1] :])]
        return stack[0]

    def refuse(self, token: Token, fault: str) -> NoReturn:
        """Raise a ValueError that points at a token."""
        first = max(token.at - 60, 0)
        shown = re.sub(r"\s", " ", self.text[first : token.at + 30])
        raise ValueError(
            f"{self._what} has a mistake at character {token.at + 1}: {fault}\n"
            f"    {shown}\n    {' ' * (token.at - first)}^"
        )

    def _sum(self, depth: int) -> None:
        self._product(depth)
        while sign := self._take("+", "-"):
            self._product(depth)
            self._program.append(("operator", (_OPERATORS[sign], 2)))

    def _product(self, depth: int) -> None:
        self._power(depth)
        while sign := self._take("*", "/"):
            self._power(depth)
            self._program.append(("operator", (_OPERATORS[sign], 2)))

    def _power(self, depth: int) -> None:
        if depth > MAX_DEPTH:
            self.refuse(self._tokens[-1], f"it is nested more than {MAX_DEPTH} deep. Split it up.")
        if sign := self._take("+", "-"):
            self._power(depth + 1)
            self._program.append(("operator", ("neg" if sign == "-" else "pos", 1)))
            return
        self._value(depth)
        if self._take("**", "^"):
            self._power(depth + 1)
            self._program.append(("operator", ("pow", 2)))

    def _value(self, depth: int) -> None:
        if self._take("("):
            self._sum(depth + 1)
            self._close()
            return
        if self._tokens[-1].kind not in ("number", "name", "quoted"):
            self._expected("a number, a name or '('")
        token = self._tokens.pop()
        if token.kind == "number":
            if not math.isfinite(float(token.text)):
                self.refuse(token, "this number is too large.")
            self._program.append(("number", float(token.text)))
        elif token.kind == "name" and self._take("("):
            self._call(token, depth + 1)
        elif sign := self._take("==", "!="):
            self._comparison(token, sign)
        else:
            self.names.append(token)
            self._program.append(("name", token.text))

    def _call(self, token: Token, depth: int) -> None:
        if token.text not in _FUNCTIONS:
            self.refuse(token, f"{token.text!r} is no function. {suggest(token.text, _FUNCTIONS)}")
        (name, wanted), count = _FUNCTIONS[token.text], 1
        self._sum(depth)
        while self._take(","):
            self._sum(depth)
            count += 1
        self._close()
        if count != (wanted or max(count, 2)):
            takes = ("two or more arguments", "one argument", "two arguments")[wanted]
            self.refuse(token, f"{token.text} takes {takes}, and here it has {count}.")
        self._program += [("call", (name, min(count, 2)))] * max(count - 1, 1)

    def _comparison(self, name: Token, sign: str) -> None:
        if self._tokens[-1].kind != "label":
            self._expected("the name of a category in quotes")
        label = self._tokens.pop()
        if self._program and (before := self.text[: name.at].rstrip())[-1] not in "(,":
            self.refuse(name, f"put the comparison after {before[-1]!r} in brackets.")
        if self._tokens[-1].text not in (")", ",", ""):
            self.refuse(name, "put this comparison in brackets.")
        self.labels.append((name, label := label._replace(text=label.text[1:-1])))
        self._program.append(("is", (name.text, label.text)))
        if sign == "!=":
            self._program += [("operator", ("neg", 1)), ("number", 1.0), ("operator", ("add", 2))]

    def _take(self, *signs: str) -> str | None:
        token = self._tokens[-1]
        return self._tokens.pop().text if token.kind == "sign" and token.text in signs else None

    def _close(self) -> None:
        if not self._take(")"):
            self._expected("')'")

    def _expected(self, what: str) -> NoReturn:
        token = self._tokens[-1]
        found = "the formula ends" if token.kind == "end" else f"it has {brief(token.text)}"
        self.refuse(token, f"it needs {what} here, and {found}.")


def _tokens(text: str) -> Iterator[Token]:
    for match in _TOKEN.finditer(text):
        kind = str(match.lastgroup)
        yield Token(kind, match[kind], match.start())
