"""A problem's formulas together: what each depends on, and their values."""

import graphlib
import re
from collections.abc import Iterable, Mapping
from typing import Any

from .checks import suggest
from .parser import Formula, Token
from .variables import Variable

MAX_FORMULAS = 100


class Formulas:
    """Parsed formulas, in an order in which each comes after those that it names.

    Attributes:
        roots: For each formula, the inputs and simulated outputs that it depends on.
    """

    def __init__(self, texts: Mapping[str, Any], inputs: Iterable[str]) -> None:
        self._inputs = set(inputs)
        parsed = {name: Formula(text, f"The formula {name!r}") for name, text in texts.items()}
        uses = {name: self._uses(formula) for name, formula in parsed.items()}
        graph = {name: [used for used in uses[name] if used in parsed] for name in parsed}
        try:
            order = list(graphlib.TopologicalSorter(graph).static_order())
        except graphlib.CycleError as error:
            raise ValueError(
                f"The formulas name each other in a circle: {' -> '.join(error.args[1])}. A "
                "formula cannot have the name of an output that it uses."
            ) from None
        self._parsed = {name: parsed[name] for name in order}
        self.roots: dict[str, tuple[str, ...]] = {}
        for name in order:
            roots = (root for used in uses[name] for root in self.roots.get(used, [used]))
            self.roots[name] = tuple(dict.fromkeys(roots))

    def __getitem__(self, name: str) -> Formula:
        return self._parsed[name]

    def is_exact(self, name: str) -> bool:
        """Whether an output is a formula of the inputs alone."""
        return name in self.roots and self._inputs.issuperset(self.roots[name])

    def simulated(self, outputs: Iterable[str]) -> tuple[str, ...]:
        """What the simulator must return for these outputs to be known."""
        needed = [
            root
            for name in outputs
            for root in self.roots.get(name, [name])
            if name not in self.roots or root not in self._inputs
        ]
        return tuple(dict.fromkeys(needed))

    def values(self, known: Mapping[str, Any], *arithmetic: Any) -> dict[str, Any]:
        """Every formula that `known` is enough for. `arithmetic` is passed on to `Formula`."""
        values = dict(known)
        names = [name for name, roots in self.roots.items() if all(r in known for r in roots)]
        for name in names:
            values[name] = self._parsed[name](values, *arithmetic)
        return {name: values[name] for name in names}

    def behind(self, names: Iterable[str]) -> list[str]:
        """The formulas among these names, and all those that they use."""
        found = set(names)
        for name in reversed(self._parsed):
            found.update(self._uses(self._parsed[name]) if name in found else ())
        return [name for name in self._parsed if name in found]

    def check_names(self, variables: Mapping[str, Variable], outputs: Iterable[str]) -> None:
        """Refuse a name that is misused, or that looks like a slip of the pen."""
        known = [*variables, *self.roots, *outputs, "pi"]
        for formula in self._parsed.values():
            check_categories(formula, variables)
            # Any other name is a simulated output, so a slip would only show after a simulation.
            for token in (t for t in formula.names if t.kind == "name" and t.text not in known):
                for name in (name for name in known if _is_slip(token.text, name)):
                    formula.refuse(
                        token,
                        f"there is no {token.text!r}. Did you mean {name!r}? If it is an output of "
                        f"the simulator, write it as `{token.text}`.",
                    )

    def _uses(self, formula: Formula) -> list[str]:
        tokens: list[Token] = [*formula.names, *(name for name, _ in formula.labels)]
        return [t.text for t in tokens if t.text != "pi" or "pi" in self._inputs]


def check_categories(formula: Formula, variables: Mapping[str, Variable]) -> None:
    """Refuse a category that is used as a number, and a comparison with anything but its names."""
    names = {name: variable.names for name, variable in variables.items() if variable.names}
    for token in (token for token in formula.names if token.text in names):
        example = f'({token.text} == "{names[token.text][0]}")'
        formula.refuse(token, f"{token.text!r} is a category, and no number. {example} is 1 or 0.")
    for token, label in formula.labels:
        if token.text not in names:
            formula.refuse(token, f"{token.text!r} is no category, so it cannot be compared.")
        # A category of one name may be a longer one that was fixed.
        if label.text not in names[token.text] and len(names[token.text]) > 1:
            cure = suggest(label.text, names[token.text])
            formula.refuse(label, f"{token.text!r} has no {label.text!r}. {cure}")


def _is_slip(word: str, name: str) -> bool:
    """Whether a word is a name but for its case, or for one letter that is wrong or misplaced."""
    if min(len(word), len(name)) < 4:
        return word == "PI" and name == "pi"
    word, name = word.casefold(), name.casefold()
    if word == name:
        return True
    # Names of a series, such as load_1 and load_2 or load_x and load_y, are meant to differ.
    stem = re.compile(r"(_?\d+|_\w)$")
    if stem.sub("", word) == stem.sub("", name):
        return False
    at = next((i for i, (a, b) in enumerate(zip(word, name, strict=False)) if a != b), None)
    if at is None:
        return abs(len(word) - len(name)) == 1
    a, b = word[at:], name[at:]
    return a[1:] in (b, b[1:]) or a == b[1:] or a[1::-1] + a[2:] == b
