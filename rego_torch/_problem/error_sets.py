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
    """Errors that are independent, each within its own tolerance.

    Args:
        tolerances: By design variable, a half-width or a (lower, upper) pair.
        relative: Whether the sizes are shares of the nominal values, so that 0.05 is 5%.

    Raises:
        ValueError: If there is no tolerance, or one is negative, reversed or not finite.

    Example:
        >>> Box({"width": 0.1, "gap": (-0.02, 0.05)}).tolerances
        {'width': (-0.1, 0.1), 'gap': (-0.02, 0.05)}
    """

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
    """Errors in several variables whose combined, Euclidean length is at most a radius.

    Args:
        radius: The greatest length of the error.
        on: The design variables that have the error. None means all of them.
        relative: Whether the sizes are shares of the nominal values, so that 0.05 is 5%.

    Raises:
        ValueError: If the radius is negative, or `on` is empty or repeats a name.

    Example:
        >>> Ball(0.5, on=["x", "y"])  # a hole drilled up to 0.5 off its centre
        Ball(relative=False, radius=0.5, on=('x', 'y'))
    """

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
    """Errors inside an ellipsoid: a `Ball` with a radius of its own for each variable.

    Args:
        semi_axes: By design variable, its greatest error, reached when the others have none.
        relative: Whether the sizes are shares of the nominal values, so that 0.05 is 5%.

    Raises:
        ValueError: If there is no semi-axis, or one is negative or not finite.

    Example:
        >>> Ellipsoid({"width": 0.01, "length": 0.05}, relative=True).semi_axes
        {'width': 0.01, 'length': 0.05}
    """

    semi_axes: dict[str, float]

    def __init__(self, semi_axes: Mapping[str, float], *, relative: bool = False) -> None:
        super().__init__(relative)
        self.semi_axes = {
            name: _size(value, f"the Ellipsoid's semi-axis for {name!r}")
            for name, value in _entries(semi_axes, "Ellipsoid").items()
        }


@dataclass(init=False)
class Coupled(ErrorSet):
    """Errors with one cause, which moves several variables together.

    The error in each variable is its shift times one shared number between -1 and 1.

    Args:
        shifts: By design variable, its signed error when that number is 1.
        relative: Whether the sizes are shares of the nominal values, so that 0.05 is 5%.

    Raises:
        ValueError: If there is no shift, or one is not finite.

    Example:
        >>> Coupled({"width": -0.1, "gap": 0.1}).shifts  # what etching takes, the gap gains
        {'width': -0.1, 'gap': 0.1}
    """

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
