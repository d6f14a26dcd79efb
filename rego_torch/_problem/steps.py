"""The values that a design may take on a drawing: the multiples of a step."""

import math
from collections.abc import Sequence
from decimal import Decimal

import numpy as np

from .variables import MAX_INTEGERS, Variable, is_switch


def multiples(variable: Variable, step: float, name: str) -> Sequence[float]:
    """The variable's values that are multiples of `step`. Each prints as one, so 0.3 and not
    0.30000000000000004."""
    if variable.names or is_switch(variable):
        raise ValueError(f"`steps` names {name!r}, which is a category. Leave it out.")
    lower, upper, size = (Decimal(repr(float(number))) for number in (*variable, step))
    first, last = math.ceil(lower / size), math.floor(upper / size)
    if last - first > MAX_INTEGERS or max(-first, last) > 1e12:
        raise ValueError(
            f"The step of {name!r}, {step:g}, is too fine for its bounds. Give one that leaves at "
            f"most {MAX_INTEGERS} values."
        )
    places = max(-int(size.normalize().as_tuple().exponent), 0)
    values = np.round(np.arange(first, last + 1) * step, places) + 0.0
    if variable.levels:
        values = values[np.isin(values, variable.levels)]
    if len(values) == 0:
        raise ValueError(
            f"No value of {name!r} in {variable!r} is a multiple of its step, {step:g}. Give a "
            "smaller step, or wider bounds."
        )
    return values.tolist()
