"""Variables that are more than a plain range. Each still unpacks to (lower, upper)."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any, Self

from .checks import as_finite, as_range, brief

MAX_CHOICES = 1000
MAX_INTEGERS = 1_000_000


class Variable(tuple[float, float]):
    """The base of `Log`, `Integer` and `Choice`."""

    def __getnewargs__(self) -> tuple:
        return tuple(self)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(map(repr, self.__getnewargs__()))})"

    def __eq__(self, other: Any) -> bool:
        return type(other) is type(self) and self.__getnewargs__() == other.__getnewargs__()

    def __ne__(self, other: Any) -> bool:
        return not self == other

    __hash__ = tuple.__hash__


class Log(Variable):
    """A positive range that is searched and modelled on a logarithmic scale."""

    def __new__(cls, lower: float, upper: float) -> Self:
        bounds = as_range((lower, upper), "a Log range")
        if bounds[0] <= 0:
            raise ValueError(f"A Log range starts at {lower}. Give a positive lower bound.")
        return super().__new__(cls, bounds)


class Integer(Variable):
    """The whole numbers from `lower` to `upper`, both included."""

    def __new__(cls, lower: int, upper: int) -> Self:
        low, high = as_range((lower, upper), "an Integer range")
        if not (low.is_integer() and high.is_integer() and max(-low, high) <= 2**53):
            raise ValueError(f"An Integer range is ({lower}, {upper}). Give whole numbers.")
        if high - low > MAX_INTEGERS:
            raise ValueError(
                f"The Integer range ({lower}, {upper}) is wider than the limit of {MAX_INTEGERS}. "
                "Give a plain range, and round in the simulator."
            )
        return super().__new__(cls, (int(low), int(high)))

    @property
    def values(self) -> Sequence[float]:
        return range(int(self[0]), int(self[1]) + 1)


class Choice(Variable):
    """One of a list of numbers: stock sizes, say, or load cases."""

    values: Sequence[float]

    def __new__(cls, values: Collection[float]) -> Self:
        listed = isinstance(values, Collection) and not isinstance(values, str | bytes | Mapping)
        if not listed or not 0 < len(values) <= MAX_CHOICES:
            raise ValueError(
                f"A Choice is {brief(values)}. Give a list of 1 to {MAX_CHOICES} numbers."
            )
        numbers = set()
        for value in values:
            number = as_finite(value, "A value of a Choice")
            whole = isinstance(value.item() if hasattr(value, "item") else value, int)
            numbers.add(int(number) if whole else number)
        choice = super().__new__(cls, (min(numbers), max(numbers)))
        choice.values = tuple(sorted(numbers))
        return choice

    def __getnewargs__(self) -> tuple:
        return (list(self.values),)


def centre(bounds: tuple[float, float]) -> float:
    """The middle of a range on its own scale, or the listed value nearest to that."""
    lower, upper = bounds
    middle = (lower * upper) ** 0.5 if isinstance(bounds, Log) else lower + (upper - lower) / 2
    return min(getattr(bounds, "values", [middle]), key=lambda value: abs(value - middle))
