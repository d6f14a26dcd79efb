"""The titles of a problem's columns, and the cells of a header that hold them."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

from .._problem.checks import suggest
from .._problem.problem import Problem, simulated_outputs
from .cells import folded, from_text
from .titles import aliases, stated_unit
from .units import is_unit, same_unit, split_suffix, split_unit


@dataclass(frozen=True)
class Heading:
    """A column that a problem may have in a table.

    Attributes:
        name: The input, output or formula.
        spellings: Its titles, with no unit. The first is the one that is written.
        unit: The problem's label for it, or "".
        needed: Whether a table must have it. Formulas and fixed variables are known without.
        renamed: Whether the user gave its title.
        is_objective: Whether it is the objective, and is simulated.
    """

    name: str
    spellings: tuple[str, ...]
    unit: str
    needed: bool
    renamed: bool = False
    is_objective: bool = False

    @property
    def title(self) -> str:
        return self.spellings[0] + f" ({self.unit})" * bool(self.unit and not self.renamed)

    def unit_in(self, cell: str) -> str | None:
        """The unit that the title of its column states."""
        title = from_text(cell)
        if title == self.title and self.unit and not self.renamed:
            return self.unit
        suffix = split_suffix(title) if self.unit else None
        if self.renamed:  # the brackets of "Force (peak)" are part of the title
            return stated_unit(title) or (suffix[1] if suffix else None)
        names = {folded(spelling) for spelling in self.spellings}
        for alias in (title, *aliases(title)):
            if folded(alias) in names:  # "P1" has the unit of "P1 - width [mm]"
                return stated_unit(title.partition(alias)[2])
            for parts in split_unit(alias), split_suffix(alias) if self.unit else None:
                if parts and folded(parts[0]) in names:
                    return parts[1]
        return None


def headings_of(problem: Problem, renamed: Mapping[str, str] | None = None) -> dict[str, Heading]:
    """The inputs, outputs and formulas, each by its `output_key` or its name."""
    headings, simulated = {}, simulated_outputs(problem)
    for name, variable in (problem.design | problem.environment).items():
        needed = variable.lower < variable.upper
        headings[name] = Heading(name, (name,), problem.units.get(name, ""), needed)
    for name in (*problem.outputs, *simulated, *problem.formulas):
        key = output_key(problem, name)
        headings[key] = Heading(name, (key, name), problem.units.get(name, ""), name in simulated)
    if problem.objective in simulated:
        key = output_key(problem, problem.objective)
        headings[key] = replace(headings[key], is_objective=True)
    for name, title in (renamed or {}).items():
        if name not in headings:
            raise ValueError(f"There is no input or output {name!r}. {suggest(name, headings)}")
        headings[name] = replace(headings[name], spellings=(title,), needed=True, renamed=True)
    return headings


def output_key(problem: Problem, name: str) -> str:
    """An output may have the name of an input."""
    return name + " (output)" * (name in problem.design or name in problem.environment)


def own_titles(problem: Problem) -> dict[str, str]:
    """The titles of the columns that describe a trial. They give way to the user's names."""
    taken = {folded(heading.name) for heading in headings_of(problem).values()}
    return {key: key + " (trial)" * (key in taken) for key in ("id", "status", "reason")}


class Matcher:
    """Finds a problem's columns in a row of titles."""

    def __init__(self, headings: Mapping[str, Heading]) -> None:
        self.headings = headings
        spellings = {spelling for heading in headings.values() for spelling in heading.spellings}
        self._exact = spellings | {heading.title for heading in headings.values()}
        self._keys = Counter(map(folded, spellings))

    def places(self, cells: Sequence[str]) -> dict[str, list[int]]:
        """The columns that could be each heading, by the strictest way in which any is."""
        titles = [from_text(cell) for cell in cells]
        places = self._among(titles, enumerate(titles))
        taken = {at for found in places.values() for at in found}
        free = [(at, title) for at, title in enumerate(titles) if title and at not in taken]
        others = [(at, alias) for at, title in free for alias in aliases(title, at == 0)]
        places = self._among(titles, others) | places
        if any(title.lower().startswith("params_") for title in titles):
            # Beside these, as an optimiser writes them, "value" is the objective.
            found = [at for at, title in free if title.lower() == "value"]
            for key, heading in self.headings.items() if found else ():
                if heading.is_objective and not heading.renamed:
                    places.setdefault(key, found)
        return places

    def _among(
        self, titles: Sequence[str], names: Iterable[tuple[int, str]]
    ) -> dict[str, list[int]]:
        index: dict[tuple[str, str], list[int]] = {}
        for at, name in names:
            for entry in self._entries(name) if name else ():
                index.setdefault(entry, []).append(at)
        places = {}
        for key, heading in self.headings.items() if index else ():
            for entry in self._sought(heading):
                found = list(dict.fromkeys(index.get(entry, [])))
                units = {at: heading.unit_in(titles[at]) or "" for at in found}
                if not heading.needed and entry[0].endswith("brackets"):  # as "T (max)" for T
                    found = [at for at in found if is_unit(units[at])]
                if found:
                    fits = [at for at in found if same_unit(units[at], heading.unit)]
                    places[key] = fits if heading.unit and fits else found
                    break
        return places

    def _entries(self, title: str) -> list[tuple[str, str]]:
        if title in self._exact:
            return [("exact", title)]
        if not any(map(str.isalpha, title[:100])):
            return []
        if folded(title) in self._keys:
            return [("loose", folded(title))]
        for kind, split in ("brackets", split_unit), ("suffix", split_suffix):
            if parts := split(title):
                return [(kind, parts[0]), (f"loose {kind}", folded(parts[0]))]
        return []

    def _sought(self, heading: Heading) -> list[tuple[str, str]]:
        sought = [("exact", heading.title)]
        for spelling in heading.spellings:
            key = folded(spelling)
            loose = key if self._keys[key] == 1 else "\0"  # "R" and "r" differ by case alone
            sought += [("exact", spelling), ("loose", loose)]
            if heading.unit:
                sought.append(("exact", f"{spelling} ({heading.unit})"))
            # Without a unit to check it against, the end of "load_s" could be anything.
            for kind in ["brackets", "suffix"][: 1 + bool(heading.unit)]:
                sought += [(kind, spelling), (f"loose {kind}", loose)]
        return sought
