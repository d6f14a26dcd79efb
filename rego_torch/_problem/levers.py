"""What a trade-off can move: each limit and tolerance, by name."""

from collections import Counter
from dataclasses import dataclass, replace
from typing import Any, Literal

from .checks import as_finite, brief, suggest
from .error_sets import Ball, Box, Coupled, Ellipsoid, ErrorSet
from .problem import Problem, error_images


@dataclass(frozen=True)
class Lever:
    """One side of a limit, or one tolerance.

    Attributes:
        name: What a user calls it.
        value: The limit or the half-width, as the problem has it.
        subjects: The limited output, or the variables that the error moves.
        position: That of a tolerance's error set among the problem's.
    """

    problem: Problem
    name: str
    value: float
    kind: Literal["lower", "upper", "tolerance"]
    subjects: tuple[str, ...]
    position: int = 0

    @property
    def is_relative(self) -> bool:
        return self.kind == "tolerance" and self.problem.error[self.position].relative

    @property
    def unit(self) -> str:
        units = {self.problem.units.get(subject, "") for subject in self.subjects}
        return units.pop() if len(units) == 1 and not self.is_relative else ""

    @property
    def words(self) -> str:
        """Such as "upper limit on stress"."""
        if self.kind != "tolerance":
            return f"{self.kind} limit on {self.subjects[0]}"
        kind = "shared " * (len(self.subjects) > 1) + "relative " * self.is_relative
        which = f" ({self.name})" * (self.name != "+".join(self.subjects))
        return f"{kind}tolerance on {' and '.join(self.subjects)}{which}"

    def at(self, value: float) -> Problem:
        """The problem with this value instead. Raises ValueError if that is no valid problem."""
        problem = self.problem
        if value == self.value:
            return problem
        errors, limits = list(problem.error), dict(problem.constraints)
        if self.kind == "tolerance":
            if value < 0:
                raise ValueError("A half-width cannot be negative. Give 0 or more.")
            errors[self.position] = self._resized(errors[self.position], value)
        else:
            lower, upper = limits[self.subjects[0]]
            limits[self.subjects[0]] = (value, upper) if self.kind == "lower" else (lower, value)
        return with_changes(problem, error=errors, constraints=limits)

    def checked(self, values: Any) -> list[float]:
        """A user's argument `values`."""
        try:
            given = [] if isinstance(values, str | bytes | dict) else list(values)
        except TypeError:
            given = []
        if not given:
            raise ValueError(
                f"`values` is {brief(values)}. Give a list of values for the {self.words}, which "
                f"is now {self.value:g}."
            )
        numbers = [as_finite(value, "A value in `values`") for value in given]
        for value in numbers:
            try:
                self.at(value)
            except ValueError as error:
                raise ValueError(f"The {self.words} cannot be {value:g}. {error}") from None
        return numbers

    def _resized(self, error: ErrorSet, size: float) -> ErrorSet:
        name, relative = self.subjects[0], error.relative
        match error:
            case Box():
                centre = sum(error.tolerances[name]) / 2
                changed = {name: (centre - size, centre + size)}
                return Box(error.tolerances | changed, relative=relative)
            case Ellipsoid():
                return Ellipsoid(error.semi_axes | {name: size}, relative=relative)
            case Ball():
                return Ball(size, error.on, relative=relative)
        assert isinstance(error, Coupled)
        shifts = {name: shift / self.value * size for name, shift in error.shifts.items()}
        return Coupled(shifts, relative=relative)


def with_changes(problem: Problem, **changes: Any) -> Problem:
    return Problem(**vars(problem) | changes)


def levers_of(problem: Problem) -> dict[str, Lever]:
    """By name: the limits, then the tolerances that are not 0."""
    found = []
    for output, (lower, upper) in problem.constraints.items():
        kind: Any
        for kind, limit in ("lower", lower), ("upper", upper):
            if limit is not None:
                name = output if None in (lower, upper) else f"{output}.{kind}"
                found.append(Lever(problem, name, limit, kind, (output,)))
    for position, (error, image) in enumerate(
        zip(problem.error, error_images(problem), strict=True)
    ):
        groups = image.axes
        if isinstance(error, Ball):
            groups = [{name: size for axis in groups for name, size in axis.items()}]
        for group in groups:
            if moved := tuple(name for name, size in group.items() if size):
                size = max(map(abs, group.values()))
                name = "+".join(moved)
                found.append(Lever(problem, name, size, "tolerance", moved, position))
    counts = Counter(one.name for one in found)
    for i, one in enumerate(found):
        if one.kind == "tolerance" and counts[one.name] > 1:
            found[i] = replace(one, name=f"{one.name}.{one.position + 1}")
    return {one.name: one for one in found}


def lever_named(problem: Problem, name: Any) -> Lever:
    """The one that a user's argument `name` stands for."""
    known = levers_of(problem)
    if isinstance(name, str) and name in known:
        return known[name]
    cure = "The problem has none."
    if related := [one.name for one in known.values() if name in one.subjects]:
        cure = f"Give {' or '.join(map(repr, related))}."
    elif known:
        cure = suggest(str(name), list(known))
    raise ValueError(f"{brief(name)} is not the name of a limit or a tolerance. {cure}")
