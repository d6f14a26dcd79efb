"""The digits that a simulator prints, which bound how well its outputs are known."""

from decimal import Decimal

import torch
from torch import Tensor

from .._types import Observations

# Fewer digits than this are more likely a count, or an exact value at round inputs.
_FEWEST_DIGITS, _MOST_DIGITS = 3, 9
_FEWEST_VALUES, _MOST_VALUES = 4, 200


def last_digit(data: Observations, at: Tensor) -> Tensor:
    """The size of one unit in the last digit of each output, at `... x k` values. It is 0 for an
    output that is not rounded."""
    digits, places = data.values.new_tensor(_formats(data)).unbind(-1)
    leading = at.abs().clamp_min(1e-300).log10().add(1e-12).floor()
    return 10 ** torch.maximum(leading + 1 - digits, places)


def limit_digits(data: Observations) -> Tensor:
    """`last_digit` of each constraint, at its limit."""
    return last_digit(data, torch.cat([data.values[0, :1], data.space.limits]))[1:]


def _formats(data: Observations) -> list[tuple[float, float]]:
    """For each output, the most significant digits that it shows, and its finest decimal place.

    One of them is the simulator's format, and the other is then never coarser.
    """
    space, rows = data.space, data.values[-_MOST_VALUES:]
    formats = []
    # At round inputs, a short value may well be exact.
    regions = space.design, space.uncertainty
    continuous = any(len(region.levels) < region.dim for region in regions)
    for at, column in enumerate(rows.T.tolist()):
        numbers = [Decimal(repr(value)).normalize().as_tuple() for value in set(column) if value]
        digits = max((len(number.digits) for number in numbers), default=0)
        place = min((int(number.exponent) for number in numbers), default=0)
        known = continuous and len(numbers) >= _FEWEST_VALUES and at not in space.exact.columns
        rounded = known and _FEWEST_DIGITS <= digits <= _MOST_DIGITS
        formats.append((digits, place) if rounded else (torch.inf, -torch.inf))
    return formats
