"""The kinds of variable. Each is a tuple of its bounds, so it unpacks to (lower, upper).

Other code asks a variable for `lower`, `upper`, `levels`, `names` and `logarithmic`. A switch
is a `Category` with no `names`, so only the class tells whether a variable is a category.
A new kind is a subclass of `Variable`, with a line in `schema.py` for journals.
"""

from collections.abc import Collection, Mapping, Sequence
from typing import Any, Self

import numpy as np

from .checks import as_finite, as_name, as_range, brief

MAX_CHOICES = 1000
MAX_CATEGORIES = 30
MAX_INTEGERS = 1_000_000


class Variable(tuple[float, float]):
    """The values that one input may take. `value in variable` tests for one of them."""

    @property
    def lower(self) -> float:
        """The least value."""
        return self[0]

    @property
    def upper(self) -> float:
        """The greatest value."""
        return self[1]

    @property
    def levels(self) -> Sequence[float]:
        """The allowed values in rising order. Empty for a continuous variable."""
        return ()

    @property
    def names(self) -> tuple[str, ...]:
        """The names of a category, sorted. Empty for a variable that is a number."""
        return ()

    @property
    def logarithmic(self) -> bool:
        """Whether the variable is searched and modelled on a logarithmic scale."""
        return False

    def __contains__(self, value: object) -> bool:
        try:
            number = float((as_switch if is_switch(self) else as_finite)(value, "The value"))
        except ValueError:
            return False
        if self.levels:
            return (int(number) if number.is_integer() else number) in self.levels  # ints are fast
        return self.lower <= number <= self.upper

    def __getnewargs__(self) -> tuple:
        """The constructor's arguments, by which it is copied, printed, compared and journalled."""
        return tuple(self)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(map(repr, self.__getnewargs__()))})"

    def __eq__(self, other: Any) -> bool:
        return type(other) is type(self) and self.__getnewargs__() == other.__getnewargs__()

    def __ne__(self, other: Any) -> bool:
        return not self == other

    __hash__ = tuple.__hash__


class Range(Variable):
    """What a `Problem` makes of a plain (lower, upper). It is built and compared as that tuple."""

    def __getnewargs__(self) -> tuple:
        return (tuple(self),)

    def __eq__(self, other: Any) -> bool:
        return tuple(self) == other

    __hash__ = tuple.__hash__
    __repr__ = tuple.__repr__


class Log(Variable):
    """A positive range that is searched and modelled on a logarithmic scale.

    Args:
        lower: The least value, above 0.
        upper: The greatest value.

    Raises:
        ValueError: If the bounds are not positive, finite and in order.

    Example:
        >>> resistance = Log(10, 1e6)
        >>> 470 in resistance, resistance.upper
        (True, 1000000.0)
    """

    def __new__(cls, lower: float, upper: float) -> Self:
        bounds = as_range((lower, upper), "a Log range")
        if bounds[0] <= 0:
            raise ValueError(f"A Log range starts at {lower}. Give a positive lower bound.")
        return super().__new__(cls, bounds)

    @property
    def logarithmic(self) -> bool:
        """True: the variable is searched and modelled on a logarithmic scale."""
        return True


class Integer(Variable):
    """A variable that takes whole numbers.

    Args:
        lower: The least value.
        upper: The greatest value, which is included.

    Raises:
        ValueError: If the bounds are not whole and in order, or are over a million apart.

    Example:
        >>> ribs = Integer(2, 5)
        >>> 3 in ribs, 3.5 in ribs, list(ribs.levels)
        (True, False, [2, 3, 4, 5])
    """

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
        """The whole numbers, in rising order."""
        return range(int(self.lower), int(self.upper) + 1)

    levels = values


class Choice(Variable):
    """A variable that takes one of a list of numbers, such as stock sizes or load cases.

    Args:
        values: From 1 to 1,000 numbers. The attribute holds them sorted, with no repeats.

    Raises:
        ValueError: If `values` is not such a list.

    Example:
        >>> gauge = Choice([1.5, 0.8, 1.0])
        >>> 1.2 in gauge, gauge.levels
        (False, (0.8, 1.0, 1.5))
    """

    values: Sequence[float]

    def __new__(cls, values: Collection[float]) -> Self:
        listed = isinstance(values, Collection) and not isinstance(values, str | bytes | Mapping)
        if not listed or not 0 < len(values) <= MAX_CHOICES:
            raise ValueError(
                f"A Choice is {brief(values)}. Give a list of 1 to {MAX_CHOICES} numbers."
            )
        numbers = set()
        for value in values:
            if isinstance(value, str):
                raise ValueError(
                    f"A Choice holds {brief(value)}, which is not a number. For names, such as "
                    "materials, use a Category."
                )
            number = as_finite(value, "A value of a Choice")
            whole = isinstance(value.item() if hasattr(value, "item") else value, int)
            numbers.add(int(number) if whole else number)
        choice = super().__new__(cls, (min(numbers), max(numbers)))
        choice.values = tuple(sorted(numbers))
        return choice

    @property
    def levels(self) -> Sequence[float]:
        """The same as `values`."""
        return self.values

    def __getnewargs__(self) -> tuple:
        return (list(self.values),)


class Category(Variable):
    """A variable that takes one of a list of names, such as materials. The names have no order.

    The simulator gets the name. As a tuple, it is the first and the last index into `names`.
    `Category([True, False])` is a switch: the simulator gets a bool, and a formula gets 1 or 0.

    Args:
        values: From 1 to 30 names, or bools. The attribute holds them sorted, with no repeats.

    Raises:
        ValueError: If `values` is not such a list.

    Example:
        >>> metal = Category(["steel", "brass"])
        >>> "steel" in metal, metal == Category(["brass", "steel"])
        (True, True)
    """

    values: tuple[Any, ...]

    def __new__(cls, values: Collection[str] | Collection[bool]) -> Self:
        listed = isinstance(values, Collection) and not isinstance(values, str | bytes)
        if not listed or not 0 < len(values) <= MAX_CATEGORIES:
            raise ValueError(
                f"A Category is {brief(values)}. Give a list of 1 to {MAX_CATEGORIES} names."
            )
        if all(isinstance(value, bool | np.bool_) for value in values):
            states = tuple(sorted(set(map(bool, values))))
            switch = super().__new__(cls, (int(min(states)), int(max(states))))
            switch.values = states
            return switch
        for value in (value for value in values if not isinstance(value, str)):
            raise ValueError(
                f"A Category holds {brief(value)}, which is not a name. For numbers, use a Choice."
            )
        names = tuple(sorted({str(as_name(value, "A name in a Category")) for value in values}))
        category = super().__new__(cls, (0, len(names) - 1))
        category.values = names
        return category

    @property
    def names(self) -> tuple[str, ...]:
        """The same as `values`, but empty for a switch."""
        return self.values if isinstance(self.values[0], str) else ()

    @property
    def levels(self) -> Sequence[float]:
        """The indices into `names`, or a switch's bools."""
        return range(len(self.values)) if self.names else self.values

    def __contains__(self, value: object) -> bool:
        if is_switch(self):
            return super().__contains__(value)
        return isinstance(value, str) and value in self.values

    def __getnewargs__(self) -> tuple:
        return (list(self.values),)


def as_variable(value: Any, what: str) -> Variable:
    """A variable as it is, or a checked pair of bounds as a `Range`."""
    if isinstance(value, list | tuple) and value and all(isinstance(v, str) for v in value):
        raise ValueError(
            f"{what} is {brief(value)}. Give (lower, upper) as numbers, or names in a Category."
        )
    return value if isinstance(value, Variable) else Range(as_range(value, what))


def is_switch(variable: Any) -> bool:
    """Whether its levels are False and True, or one of them. A plain pair of bounds has none."""
    levels: Sequence[Any] = getattr(variable, "levels", ())
    return bool(levels) and isinstance(levels[0], bool)


def as_switch(value: Any, what: str) -> bool:
    """A bool, or 1 or 0."""
    if isinstance(value, int | float | np.generic) and value in (0, 1):
        return bool(value)
    raise ValueError(f"{what} is {brief(value)}, and it is a switch. Give True or False.")


def centre(variable: Variable) -> Any:
    """The middle of a variable on its own scale, or the level nearest to that. A category has no
    middle, and gives its first name."""
    if variable.names:
        return variable.names[0]
    lower, upper = variable
    middle = (lower * upper) ** 0.5 if variable.logarithmic else lower + (upper - lower) / 2
    return min(variable.levels or [middle], key=lambda value: abs(value - middle))
