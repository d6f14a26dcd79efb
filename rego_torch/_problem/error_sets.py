"""Implementation errors: how far a part as built may be from its design."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from .checks import as_finite, as_name, as_named, as_range, brief


@dataclass(frozen=True)
class AffineImage:
    """The errors `centre + sum(u[i] * axes[i])`, for u in the unit ball or the unit box."""

    centre: dict[str, float]
    axes: list[dict[str, float]]
    ball: bool

    def reach(self, name: str) -> tuple[float, float]:
        """The least and the greatest error in one variable."""
        # A ball's axes each move a variable of their own, so the sum serves both shapes.
        radius = sum(abs(axis.get(name, 0.0)) for axis in self.axes)
        centre = self.centre.get(name, 0.0)
        return centre - radius, centre + radius


@dataclass(init=False)
class ErrorSet:
    """The base of `Box`, `Ball`, `Ellipsoid` and `Coupled`.

    With `relative=True` a set's sizes are shares of the nominal values: 0.05 is 5%.
    """

    relative: bool

    def __init__(self, relative: bool) -> None:
        if not isinstance(relative, bool):
            raise ValueError(f"`relative` is {brief(relative)}. Give True or False.")
        self.relative = relative


@dataclass(init=False)
class Box(ErrorSet):
    """Independent tolerances: a half-width, or a (lower, upper) pair, for each variable."""

    tolerances: dict[str, tuple[float, float]]

    def __init__(
        self, tolerances: Mapping[str, float | tuple[float, float]], *, relative: bool = False
    ) -> None:
        super().__init__(relative)
        self.tolerances = {}
        for name, value in _entries(tolerances, "Box").items():
            what = f"the Box tolerance of {name!r}"
            if isinstance(value, Sequence) or getattr(value, "shape", ()) == (2,):
                self.tolerances[name] = as_range(value, what)
            else:
                width = _size(value, what)
                self.tolerances[name] = (-width, width)


@dataclass(init=False)
class Ball(ErrorSet):
    """Errors no longer than `radius`, on the variables in `on` or else on the whole design."""

    radius: float
    on: tuple[str, ...] | None

    def __init__(
        self, radius: float, on: Iterable[str] | None = None, *, relative: bool = False
    ) -> None:
        super().__init__(relative)
        self.radius = _size(radius, "the Ball's radius")
        self.on = None
        if on is not None:
            listed = isinstance(on, Iterable) and not isinstance(on, str)
            self.on = tuple(as_name(name, "A name in `on`") for name in (on if listed else [on]))
            if not self.on or len(set(self.on)) < len(self.on):
                raise ValueError(
                    f"The Ball is on {brief(list(self.on))}. List one or more design variables, "
                    "with no duplicates, or leave `on` out."
                )


@dataclass(init=False)
class Ellipsoid(ErrorSet):
    """Errors inside an ellipsoid, with a semi-axis for each variable."""

    semi_axes: dict[str, float]

    def __init__(self, semi_axes: Mapping[str, float], *, relative: bool = False) -> None:
        super().__init__(relative)
        self.semi_axes = {
            name: _size(value, f"the Ellipsoid's semi-axis for {name!r}")
            for name, value in _entries(semi_axes, "Ellipsoid").items()
        }


@dataclass(init=False)
class Coupled(ErrorSet):
    """One number in [-1, 1] that moves several variables, each by its own signed shift."""

    shifts: dict[str, float]

    def __init__(self, shifts: Mapping[str, float], *, relative: bool = False) -> None:
        super().__init__(relative)
        self.shifts = {
            name: as_finite(value, f"The Coupled shift of {name!r}")
            for name, value in _entries(shifts, "Coupled").items()
        }


def image_of(error: ErrorSet, design: Sequence[str]) -> AffineImage:
    """An error set as the image of a unit box or ball, given the design variables' names."""
    match error:
        case Box():
            ranges = error.tolerances.items()
            centre = {name: (lower + upper) / 2 for name, (lower, upper) in ranges}
            axes = [{name: (upper - lower) / 2} for name, (lower, upper) in ranges]
            return AffineImage(centre, axes, ball=False)
        case Ball():
            return AffineImage({}, [{name: error.radius} for name in error.on or design], ball=True)
        case Ellipsoid():
            return AffineImage({}, [{n: size} for n, size in error.semi_axes.items()], ball=True)
        case Coupled():
            return AffineImage({}, [dict(error.shifts)], ball=False)
    raise ValueError(f"{brief(error)} is no error set. Give a Box, Ball, Ellipsoid or Coupled.")


def _entries(value: Any, kind: str) -> dict[str, Any]:
    entries = as_named(value, f"The argument of {kind}")
    if not entries:
        raise ValueError(f"{kind}({{}}) is empty. Name a design variable, or leave the set out.")
    return entries


def _size(value: Any, what: str) -> float:
    size = as_finite(value, f"The value of {what}")
    if size < 0:
        raise ValueError(f"The value of {what} is negative, {size}. Give a size of 0 or more.")
    return size
