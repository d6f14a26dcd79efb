"""Interval arithmetic with slopes, as a library for formulas.

A span is a `2 x n x ...` array of lower and upper ends, for `n` cells at once. It is NaN where
there may be no value. Ends are not rounded outwards, so `ceil(4 / 2)` stays 2.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import Any

import numpy as np

ANY = np.array([-np.inf, np.inf])[:, None, None]
_NOISE = 2e-15  # what rounding can take from a bound by slopes, as a share of its terms


@dataclass(frozen=True, eq=False)
class Interval:
    """What a formula is on each cell.

    Attributes:
        centre: Its `n x 1` values at the cells' centres.
        span: The `2 x n x 1` span of its values.
        slopes: The `2 x n x du` span of its difference quotients. A kink or a jump on the border
            of a cell counts, so they also hold just outside it.
        greatest_of, least_of: What it is the maximum or the minimum of, if it is one.
    """

    cells: "Cells"
    centre: np.ndarray
    span: np.ndarray
    slopes: np.ndarray
    greatest_of: tuple["Interval", ...] = ()
    least_of: tuple["Interval", ...] = ()

    def __add__(self, other: "Interval") -> "Interval":
        return self.cells.add(self, other)

    def __sub__(self, other: "Interval") -> "Interval":
        return self + -other

    def __mul__(self, other: "Interval") -> "Interval":
        return self.cells.square(self) if other is self else self.cells.multiply(self, other)

    def __truediv__(self, other: "Interval") -> "Interval":
        return self.cells.divide(self, other)

    def __pow__(self, other: "Interval") -> "Interval":
        return self.cells.power(self, other)

    def __neg__(self) -> "Interval":
        parts = (tuple(-part for part in own) for own in (self.least_of, self.greatest_of))
        return Interval(self.cells, -self.centre, -self.span[::-1], -self.slopes[::-1], *parts)

    def __pos__(self) -> "Interval":
        return self


class Cells:
    """The parts of `2 x n x du` boxes that lie in the unit `balls`, with NumPy's functions on them.

    Attributes:
        poles, jumps: The cells in which something worked out so far may have one.
    """

    def __init__(self, boxes: np.ndarray, centres: np.ndarray, balls: Sequence[range]) -> None:
        self._centres, self._offsets, self._balls = centres, boxes - centres, balls
        self.poles, self.jumps = np.zeros((2, len(centres)), dtype=bool)

    def number(self, value: Any) -> Interval:
        if isinstance(value, Interval):
            return value
        span = np.full((2, 1, 1), float(value))
        return Interval(self, span[0], span, np.zeros((2, 1, 1)))

    def __getattr__(self, name: str) -> Callable[..., Interval]:
        return partial(self._apply, getattr(np, name))

    def _apply(self, function: np.ufunc, *arguments: Interval) -> Interval:
        spans = [argument.span for argument in arguments]
        span, centre = _span(function, *spans), function(*(a.centre for a in arguments))
        rates = _RATES[function](*spans)
        if function in (np.floor, np.ceil, np.round, np.arctan2):
            self.jumps |= np.isinf(rates[0][1, :, 0])
        if function in (np.divide, np.power, np.tan, np.log, np.log2, np.log10):
            by_zero = function is np.divide and _holds_zero(spans[1])
            self.poles |= (np.isinf(span).any(0) | by_zero)[:, 0]
        terms = (_times(rate, a.slopes) for rate, a in zip(rates, arguments, strict=True))
        slopes = _known(reduce(np.add, terms))
        # A name that occurs twice widens the span. The mean value theorem is not misled by that.
        reach = np.stack([-self._rise(-slopes[::-1]), self._rise(slopes)])
        ends = _known(centre + reach + _NOISE * (abs(centre) + reach[1] - reach[0]) * np.sign(ANY))
        return Interval(self, centre, span.clip(*ends), slopes, *_parts(function, arguments))

    def _rise(self, slopes: np.ndarray) -> np.ndarray:
        """How far a function with these slopes can rise above its value at the centre."""
        rises = np.fmax(np.fmax(*(slopes * self._offsets)), 0.0)
        for ball in self._balls:
            low, high = np.broadcast_to(slopes, self._offsets.shape)[..., ball]
            middle, far = (low + high) / 2, abs(self._offsets[..., ball]).max(0)
            rest = ((high - low) / 2 * far - middle * self._centres[:, ball]).sum(-1)
            least = np.fmin(np.linalg.norm(middle, axis=-1) + rest, rises[:, ball].sum(-1))
            rises[:, ball] = least.clip(0.0)[:, None] / len(ball)
        return rises.sum(-1, keepdims=True)


def _parts(function: np.ufunc, arguments: tuple[Interval, ...]) -> list[tuple[Interval, ...]]:
    if function is np.minimum:
        return [(), tuple({part: 0 for a in arguments for part in a.least_of or [a]})]
    if function is np.maximum:
        return [tuple({part: 0 for a in arguments for part in a.greatest_of or [a]})]
    if function is np.abs:
        plain = replace(arguments[0], greatest_of=(), least_of=())
        return [(plain, -plain)]
    return []


def _span(function: Callable[..., np.ndarray], *spans: np.ndarray) -> np.ndarray:
    """The exact range. Unless it is periodic, each function has its extremes at ends or at 0."""
    points = [_ends_and_zeros(span) for span in spans]
    values = function(points[0][:, None], *(other[None] for other in points[1:]))
    span = np.stack([values.min((0, 1)), values.max((0, 1))])
    if function in (np.sin, np.cos):
        peak = np.pi / 2 * (function is np.sin)
        reached = np.stack([_meets(spans[0], at, 2 * np.pi) for at in (peak + np.pi, peak)])
        return np.where(reached & ~np.isnan(span), np.sign(ANY), span)
    if function is np.tan:
        return np.where(_meets(spans[0], np.pi / 2, np.pi) & ~np.isnan(span), ANY, span)
    if function is np.power:
        return np.where((spans[0][0] < 0) & (spans[1][0] < spans[1][1]), np.nan, span)
    return span


def _ends_and_zeros(span: np.ndarray) -> np.ndarray:
    low, high = span
    above, below = (low <= 0) & (high > 0), (low < 0) & (high >= 0)
    return np.stack([low, high, np.where(above, 0.0, low), np.where(below, -0.0, low)])


def _meets(span: np.ndarray, point: float, period: float) -> np.ndarray:
    return np.ceil((span[0] - point) / period) <= np.floor((span[1] - point) / period)


def _holds_zero(span: np.ndarray) -> np.ndarray:
    return (span[0] <= 0) & (span[1] >= 0)


def _known(span: np.ndarray) -> np.ndarray:
    return np.where(np.isnan(span), ANY, span)


def _times(rate: np.ndarray | float, slopes: np.ndarray) -> np.ndarray:
    """A product in which 0 times infinity is 0, since an infinite slope is only a steep one."""
    if isinstance(rate, float):
        return rate * slopes
    corners = _known(rate)[:, None] * slopes
    corners[np.isnan(corners)] = 0.0
    return np.stack([corners.min((0, 1)), corners.max((0, 1))])


def _over(top: np.ndarray | float, bottom: np.ndarray) -> np.ndarray:
    return _span(np.divide, top * np.ones((2, 1, 1)), bottom)


def _squared(span: np.ndarray) -> np.ndarray:
    return _span(np.square, span)


def _is_above(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.stack([a[0] > b[1], a[1] >= b[0]]).astype(float)


def _stairs(first_jump: float, span: np.ndarray) -> list[np.ndarray]:
    return [np.where(_meets(span, first_jump, 1.0), ANY.clip(0.0), 0.0)]


def _angle(y: np.ndarray, x: np.ndarray) -> list[np.ndarray]:
    is_cut, size = _holds_zero(y) & (x[0] <= 0), _squared(x) + _squared(y)
    return [np.where(is_cut, ANY, _over(top, size)) for top in (x, -y[::-1])]


def _length(a: np.ndarray, b: np.ndarray) -> list[np.ndarray]:
    return [_known(_over(side, _span(np.hypot, a, b))).clip(-1.0, 1.0) for side in (a, b)]


def _power(a: np.ndarray, b: np.ndarray) -> list[np.ndarray]:
    by_base = _times(_span(np.power, a, b - 1), b)
    return [by_base, _times(np.log(a), _known(_span(np.power, a, b)))]


# The span of each function's derivative in each of its arguments.
_RATES: dict[Any, Callable[..., Sequence[Any]]] = {
    np.add: lambda a, b: [1.0, 1.0],
    np.multiply: lambda a, b: [b, a],
    np.divide: lambda a, b: [
        _over(1.0, b),
        np.where(_holds_zero(b), ANY, _over(-a[::-1], _squared(b))),
    ],
    np.power: lambda a, b: [np.where(_holds_zero(a) & (b[0] < 0), ANY, r) for r in _power(a, b)],
    np.square: lambda a: [2 * a],
    np.sqrt: lambda a: [_over(0.5, abs(np.sqrt(a)))],
    np.exp: lambda a: [np.exp(a)],
    np.log: lambda a: [_over(1.0, a)],
    np.log2: lambda a: [_over(1 / np.log(2), a)],
    np.log10: lambda a: [_over(1 / np.log(10), a)],
    np.sin: lambda a: [_span(np.cos, a)],
    np.cos: lambda a: [-_span(np.sin, a)[::-1]],
    np.tan: lambda a: [np.where(_meets(a, np.pi / 2, np.pi), ANY, 1 + _squared(np.tan(a)))],
    np.arcsin: lambda a: [_over(1.0, np.sqrt(1 - _squared(a)[::-1]))],
    np.arccos: lambda a: [_over(-1.0, np.sqrt(1 - _squared(a)[::-1]))],
    np.arctan: lambda a: [_over(1.0, 1 + _squared(a))],
    np.arctan2: _angle,
    np.sinh: lambda a: [_span(np.cosh, a)],
    np.cosh: lambda a: [np.sinh(a)],
    np.tanh: lambda a: [_over(1.0, _span(np.cosh, a) ** 2)],
    np.deg2rad: lambda a: [np.pi / 180],
    np.rad2deg: lambda a: [180 / np.pi],
    np.hypot: _length,
    np.abs: lambda a: [2 * _is_above(a, np.zeros_like(a)) - 1],
    np.maximum: lambda a, b: [_is_above(a, b), _is_above(b, a)],
    np.minimum: lambda a, b: [_is_above(b, a), _is_above(a, b)],
    np.floor: partial(_stairs, 0.0),
    np.ceil: partial(_stairs, 0.0),
    np.round: partial(_stairs, 0.5),
}
