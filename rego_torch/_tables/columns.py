"""What each column of a sheet holds, and whether its unit is the problem's."""

from collections.abc import Sequence

from .._problem.checks import brief
from .._problem.problem import Problem, simulated_outputs
from .._problem.variables import is_switch
from .._records.notice import Notice
from .asides import unit_in
from .cells import folded, from_text
from .headings import Heading, Matcher, output_key, own_titles
from .sheet import Sheet
from .titles import without_mark, without_prefix
from .units import same_unit, split_unit


class Columns:
    """The index of each column, by its part.

    Attributes:
        found: Every input, output and formula that is there, by its heading's key.
        inputs, outputs: By name. The outputs are those that a simulation must have.
        numeric: Those of the inputs and outputs that hold numbers.
        switches: Those of the inputs that are on or off.
        own: Those of "id", "status" and "reason" that are there.
        others: The title of every column that the problem does not name.
        deduced: By name, each title that was matched by more than its spelling.
        unknown: The problem's unit, by each title whose brackets hold no unit that is known.
        unchecked: The units that the table states, where the problem has none.
    """

    def __init__(self, sheet: Sheet, problem: Problem, matcher: Matcher) -> None:
        self._sheet, self._matcher = sheet, matcher
        self.found: dict[str, int] = {}
        for key, places in matcher.places(sheet.header).items():
            if len(places) > 1:
                raise ValueError(
                    f"Row {sheet.header_row}, columns {places[0] + 1} and {places[1] + 1}: both "
                    f"could be {key!r}. Remove or rename one."
                )
            self.found[key] = places[0]
        for key, heading in matcher.headings.items():
            if heading.needed and key not in self.found:
                raise ValueError(self._missing(key))
        variables = problem.design | problem.environment
        self.inputs = {name: self.found[name] for name in variables if name in self.found}
        self.outputs = {n: self.found[output_key(problem, n)] for n in simulated_outputs(problem)}
        self.switches = [at for name, at in self.inputs.items() if is_switch(variables[name])]
        numbers = [at for name, at in self.inputs.items() if not variables[name].names]
        self.numeric = [at for at in (*numbers, *self.outputs.values()) if at not in self.switches]
        taken = set(self.found.values())
        self.others = {at: from_text(t) for at, t in enumerate(sheet.header) if at not in taken}
        own = {title: key for key, title in own_titles(problem).items()}
        self.own = {own[t.casefold()]: at for at, t in self.others.items() if t.casefold() in own}
        titled = {key: (matcher.headings[key], sheet.header[at]) for key, at in self.found.items()}
        self.deduced = {key: t for key, (heading, t) in titled.items() if _is_deduced(heading, t)}
        self.unknown = {t: h.unit for h, t in titled.values() if _is_unknown(h, t)}
        self.unchecked: dict[str, str] = {}
        self._check_titles(sheet.header_row, sheet.header)

    def place(self, row: int, at: int) -> str:
        return f"Row {row}, column {at + 1} ({self._sheet.header[at]!r})"

    def unit(self, at: int) -> str:
        """The unit of an input's or an output's column, as the problem or the table has it."""
        key = next(key for key in self.found if self.found[key] == at)
        return self._matcher.headings[key].unit or self.unchecked.get(key, "")

    def check_aside(self, row: int, cells: Sequence[str]) -> None:
        """Check a row of units, or the header of another table that was pasted underneath."""
        places = self._matcher.places(cells)
        if len(places) < len(self.found) or len(places) < 2:
            for key, at in self.found.items():
                self._check_unit(row, key, unit_in(cells[at]))
        elif any(places.get(key) != [at] for key, at in self.found.items()):
            raise ValueError(
                f"Row {row} is a second header, with its columns in other places. Give each table "
                "a file of its own."
            )
        else:
            self._check_titles(row, cells)

    def _check_titles(self, row: int, titles: Sequence[str]) -> None:
        for key, at in self.found.items():
            self._check_unit(row, key, self._matcher.headings[key].unit_in(titles[at]))

    def _check_unit(self, row: int, key: str, unit: str | None) -> None:
        heading, at = self._matcher.headings[key], self.found[key]
        if not unit or at not in (*self.inputs.values(), *self.outputs.values()):
            return
        if heading.unit and not same_unit(unit, heading.unit):
            raise ValueError(
                f"Row {row}, column {at + 1} has {key!r} in {unit!r}, and the problem has it in "
                f"{heading.unit!r}. Nothing is converted, so convert the column. If they are one "
                "unit, spell them alike."
            )
        is_new = not heading.unit and not same_unit(unit, "1")
        if is_new and not same_unit(self.unchecked.setdefault(key, unit), unit):
            raise ValueError(
                f"Row {row}, column {at + 1} has {key!r} in {unit!r}, and the rows above have "
                f"it in {self.unchecked[key]!r}. Use one unit throughout."
            )

    def _missing(self, first: str) -> Notice:
        header, headings = self._sheet.header, self._matcher.headings
        missing = [key for key in headings if headings[key].needed and key not in self.found]
        free = [title for at, title in enumerate(header) if title and at not in self.found.values()]
        fitting = [title for title in free if folded(first) in folded(title)]
        if headings[first].is_objective:
            fitting += [title for title in free if title in ("value", "values_0")]
        return Notice(
            "missing-column",
            f"The header, row {self._sheet.header_row}, has no column "
            f"{' or '.join(map(repr, missing))} among {brief(header, 300)}.",
            "Add it, or give its title in `renamed`.",
            name=first,
            title=next(iter(fitting), "TITLE"),
        )


def _is_deduced(heading: Heading, title: str) -> bool:
    has_prefix = without_prefix(title) != without_mark(title) or folded(title) == "value"
    name, _ = split_unit(title) or (title, "")
    return has_prefix and not heading.renamed and folded(name) != folded(heading.name)


def _is_unknown(heading: Heading, title: str) -> bool:
    parts = split_unit(title) if heading.renamed and heading.unit else None
    return bool(parts and not heading.unit_in(title) and not same_unit(parts[1], heading.unit))
