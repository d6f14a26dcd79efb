"""Sure worst cases of the exact formulas, by branch and bound over the uncertainty set."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._problem.problem import formulas_of
from .._problem.requirements import Requirement, requirements_of, rounding_of
from .exact import scaling_noise
from .intervals import ANY, Cells, Interval
from .layout import Layout
from .space import Space

_ROUNDS = 200  # the budget for settling a limit, or whether there is a value
_CLOSE, _CLOSING_ROUNDS = 1e-8, 16  # bound and best place should agree so well, if that is cheap
_FEWEST, _MOST = 64, 256  # boxes in a round. Fewer would take no less time.
_POINT = 1e-12  # a box as narrow as this is no more than its corners
_ROUNDING = 1e-14  # of a coordinate on a sphere


def exact_worst_cases(
    space: Space, design: np.ndarray, places: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Bound the exact ones of the `k` values over the uncertainty set of a `dx` design.

    Args:
        places: The `k x du` worst places known so far.

    Returns:
        The places, with worse ones where such were found. Then `k` upper bounds on the scale of
        `Space.values`: infinite where there may be no value, and NaN for what is not exact. A limit
        is proved if its bound is at most the limit. Last, which values do lack one somewhere.
    """
    places, sides = np.array(places, dtype=float), requirements_of(space.problem)
    bounds, lacking = np.full(len(sides), np.nan), np.zeros(len(sides), dtype=bool)
    with np.errstate(all="ignore"):
        for j in space.exact.columns:
            search = _Search(space._layout, np.asarray(design, dtype=float), sides[j])  # noqa: SLF001
            places[j], bounds[j], lacking[j] = search.run(places[j])
    return places, bounds, lacking


class _Pool(NamedTuple):
    """The `n` boxes that may still hold the worst case."""

    boxes: np.ndarray  # n x 2 x du
    bounds: np.ndarray
    weights: np.ndarray  # n x du, how much a coordinate's width matters

    def of(self, index: np.ndarray) -> "_Pool":
        return _Pool(*(part[index] for part in self))


class _Search:
    """The worst case of one side of one formula, at one design."""

    def __init__(self, layout: Layout, design: np.ndarray, side: Requirement) -> None:
        problem, formulas = layout.problem, formulas_of(layout.problem)
        self.layout, self.side, self.balls = layout, side, layout.balls
        self.limit = math.inf if side.limit is None else side.sign * side.limit
        self.rounding = rounding_of(problem, side)
        self.formulas = {name: formulas[name] for name in formulas.behind([side.name])}
        self.used = [problem.inputs.index(root) for root in formulas.roots[side.name]]
        levels = layout.levels(layout.conditions, first=layout.n_errors)
        self.levels = {at: np.array(own) for at, own in levels.items()}
        dim = layout.n_errors + len(layout.conditions)
        self.in_ball = np.isin(range(dim), [at for ball in self.balls for at in ball])
        self.is_continuous = ~np.isin(range(dim), list(levels))
        nominal = layout.nominal_values(design, np.zeros(dim))
        self.middle = nominal + layout.centres[0] + nominal * layout.centres[1]
        moves = layout.axes[0] + nominal * layout.axes[1]
        self.moves = np.concatenate([moves, np.eye(len(nominal))[layout.conditions]])

    def run(self, place: np.ndarray) -> tuple[np.ndarray, float, bool]:
        """The worst place that is found from this one, the bound, and whether a value lacks."""
        is_used = self.moves[:, self.used].any(-1)
        whole = np.where(is_used, np.sign(ANY[:, 0]), place * ~self.in_ball)
        parts: Sequence[int | None] = [None]
        if self.balls:  # a kink hides the way to the worst case on a sphere, so take each side
            value = self._evaluate(whole[None], self._centres(whole[None]))[0]
            if value.greatest_of and all(np.isfinite(own.span).all() for own in value.greatest_of):
                parts = range(len(value.greatest_of))
        highest = -math.inf
        for part in parts:
            place, bound, lacks = self._branch(whole, place, part)
            if lacks:
                return place, bound, True
            highest = max(highest, bound)
        return place, self.limit if abs(highest - self.limit) <= self.rounding else highest, False

    def _branch(
        self, whole: np.ndarray, place: np.ndarray, part: int | None
    ) -> tuple[np.ndarray, float, bool]:
        """`run` within the `whole` box, with a bound for only this `part` of a maximum."""
        best, limit, rounding = -math.inf, self.limit, self.rounding
        boxes = np.stack([[place, place], whole])
        pool = _Pool(boxes[:0], np.zeros(0), boxes[:0, 0])
        for count in range(_ROUNDS):
            centres = self._centres(boxes)
            value, cells = self._evaluate(boxes, centres)
            values = np.broadcast_to(value.centre[:, 0], len(boxes))
            in_doubt = np.broadcast_to(~np.isfinite(value.span).all((0, 2)), len(boxes))
            value = value if part is None else value.greatest_of[part]
            is_point = (_widths(boxes) <= _POINT).all(-1)
            lacks = ~np.isfinite(values) | (in_doubt & is_point & cells.poles & ~cells.jumps)
            if lacks.any():
                return centres[lacks.argmax()], math.inf, True
            if values.max() > best:
                best, place = values.max(), centres[values.argmax()]
            new = self._narrowed(boxes, value, in_doubt)
            pool = _Pool(*map(np.concatenate, zip(pool, new, strict=True)))
            pool = pool.of(pool.bounds > best)
            goal = limit + rounding if best <= limit + rounding else math.inf
            if count < _CLOSING_ROUNDS:
                goal = min(goal, best + _CLOSE * abs(best) + rounding)
            is_open = (pool.bounds > goal) | np.isinf(pool.bounds)
            if not is_open.any():
                break
            # A pole shows only in a tiny box, so the search for one goes deep before it goes wide.
            order = np.lexsort([_widths(pool.boxes).sum(-1), -pool.bounds])
            taken = min(4 if np.isinf(pool.bounds).any() else _MOST // 2, is_open.sum())
            if count < _ROUNDS - 1:
                boxes, pool = self._split(pool.of(order[:taken])), pool.of(order[taken:])
            if count == 0:
                boxes = np.concatenate([boxes, self._uphill(value.slopes[:, -1], whole)])
        return place, pool.bounds.max(initial=best), False

    def _evaluate(self, boxes: np.ndarray, centres: np.ndarray) -> tuple[Interval, Cells]:
        cells = Cells(boxes.swapaxes(0, 1), centres, self.balls)
        points = np.stack([centres, *boxes.swapaxes(0, 1)])
        known = {self.layout.problem.inputs[i]: self._input(i, points, cells) for i in self.used}
        for name, formula in self.formulas.items():
            known[name] = formula(known, cells, cells.number)
        return known[self.side.name] if self.side.sign > 0 else -known[self.side.name], cells

    def _input(self, i: int, points: np.ndarray, cells: Cells) -> Any:
        """A simulator input, from the `3 x n x du` centres, lower corners and upper corners."""
        layout, variable, moves = self.layout, self.layout.variables[i], self.moves[:, i]
        (lower, upper), slopes = layout.nominal[:, i], np.tile(moves, (2, 1, 1))
        if i in layout.conditions:
            at = int(moves.argmax())
            shares = (points[..., at, None] + 1) / 2
            if at in self.levels:
                values = np.interp(points[..., at, None], self.levels[at], variable.levels)
            elif layout.log[i]:
                values = lower ** (1 - shares) * upper**shares
            else:
                values = lower * (1 - shares) + upper * shares
            rate = values[1:] * np.log(upper / lower) if layout.log[i] else upper - lower
            slopes = slopes * rate / 2
        else:
            corners = np.where(moves > 0, points, points[[0, 2, 1]])
            values = self.middle[i] + corners @ moves[:, None]
        if variable.names:
            slopes = np.where(moves != 0, ANY, 0.0)
            return {
                name: Interval(cells, 1.0 * (values[0] == j), _is_index(values[1:], j), slopes)
                for j, name in enumerate(variable.names)
            }
        values = values + scaling_noise(values, layout, i)
        return Interval(cells, values[0], values[1:], slopes)

    def _centres(self, boxes: np.ndarray) -> np.ndarray:
        """A member of the set near the middle of each box."""
        centres = boxes.mean(1)
        for at, levels in self.levels.items():
            centres[:, at] = levels[np.searchsorted(levels, centres[:, at] - _POINT)]
        for ball in self.balls:  # from the innermost point towards the middle, up to the sphere
            inner = _innermost(boxes[..., ball])
            way = centres[:, ball] - inner
            a, b, c = (way * way).sum(-1), (way * inner).sum(-1), 1 - (inner * inner).sum(-1)
            share = np.fmin((np.sqrt(b * b + a * c.clip(0.0)) - b) / a, 1.0)
            centres[:, ball] = inner + share[:, None] * way
        return centres

    def _uphill(self, slopes: np.ndarray, whole: np.ndarray) -> np.ndarray:
        """The point to which the mean slopes lead, as a box. A flat centre does not hide it."""
        way = np.broadcast_to(np.nan_to_num(slopes.sum(0)).clip(-1e100, 1e100), whole[0].shape)
        point = np.where(way > 0, whole[1], whole[0])
        for ball in self.balls:
            point[ball] = way[ball] / (np.linalg.norm(way[ball]) or 1.0)
        return np.tile(point, (1, 2, 1))

    def _narrowed(self, boxes: np.ndarray, value: Interval, in_doubt: np.ndarray) -> _Pool:
        """The boxes, less the parts in which the slopes rule out a worst case."""
        slopes = np.broadcast_to(value.slopes, boxes.swapaxes(0, 1).shape)
        least, most = np.where(in_doubt[:, None], ANY, slopes)
        low, high = boxes.swapaxes(0, 1)
        leads_out = ((least > 0) & (high < 1)) | ((most < 0) & (low > -1))
        kept = ~(leads_out & self.is_continuous & ~self.in_ball).any(-1)
        ends = np.where(self.in_ball, _innermost(boxes), np.where(least >= 0, high, low))
        is_fixed = np.where(self.in_ball, (least >= 0) & (most <= 0), (least >= 0) | (most <= 0))
        boxes = np.where(is_fixed[:, None], ends[:, None], boxes)
        for ball in self.balls:
            own = least[:, ball], most[:, ball]
            first, last = -_steepest(-own[1], -own[0]), _steepest(*own)
            boxes[:, 0, ball] = np.maximum(boxes[:, 0, ball], first)
            boxes[:, 1, ball] = np.minimum(boxes[:, 1, ball], last)
        steepness = abs(slopes).max(0)
        is_rough = in_doubt[:, None] | np.isinf(steepness).any(-1, keepdims=True)
        weights = np.where(is_rough, np.where(np.isinf(steepness), 1.0, 1e-3), steepness)
        pool = _Pool(boxes, np.where(in_doubt, np.inf, value.span[1, :, 0]), weights)
        return self._inside(pool.of(kept))

    def _inside(self, pool: _Pool) -> _Pool:
        """The boxes that meet the set, cut down to it."""
        low, high = pool.boxes.swapaxes(0, 1)
        for ball in self.balls:
            squares = _innermost(pool.boxes[..., ball]) ** 2
            reach = np.sqrt(1 + _ROUNDING - (squares.sum(-1, keepdims=True) - squares))
            low[:, ball] = np.maximum(low[:, ball], -reach)
            high[:, ball] = np.minimum(high[:, ball], reach)
        for at, levels in self.levels.items():
            low[:, at] = levels[np.searchsorted(levels, low[:, at] - _POINT)]
            high[:, at] = levels[np.searchsorted(levels, high[:, at] + _POINT) - 1]
        return pool.of((low <= high).all(-1))

    def _split(self, pool: _Pool) -> np.ndarray:
        """Halve each box where that matters most, and again while there are few."""
        for turn in range(_FEWEST.bit_length()):
            widths = _widths(pool.boxes)
            is_wide = widths > _POINT
            can = widths.any(-1) if turn == 0 else is_wide.any(-1)
            if not can.any() or (turn and 2 * len(widths) > _FEWEST):
                break
            rows = np.flatnonzero(can)
            at = np.where(is_wide, widths * pool.weights, widths - 1)[rows].argmax(-1)
            ends = pool.boxes[rows, :, at]
            cuts = np.where(is_wide[rows, at, None], ends.mean(-1, keepdims=True), ends)
            pool = pool.of(np.concatenate([np.arange(len(widths)), rows]))
            pool.boxes[rows, 1, at], pool.boxes[len(widths) + np.arange(len(rows)), 0, at] = cuts.T
            pool = self._inside(pool)
        return pool.boxes


def _widths(boxes: np.ndarray) -> np.ndarray:
    return boxes[:, 1] - boxes[:, 0]


def _innermost(boxes: np.ndarray) -> np.ndarray:
    return np.clip(0.0, boxes[:, 0], boxes[:, 1])


def _is_index(span: np.ndarray, index: int) -> np.ndarray:
    return 1.0 * np.stack([(span == index).all(0), (span[0] <= index) & (index <= span[1])])


def _steepest(least: np.ndarray, most: np.ndarray) -> np.ndarray:
    """The highest coordinates that a worst case in a ball can have. Where the gradient cannot
    vanish, the worst case is the gradient over its length."""
    small, large = np.clip(0.0, least, most) ** 2, np.maximum(-least, most) ** 2
    others = 1 - np.eye(least.shape[-1])
    highest = most / np.sqrt(most**2 + np.where(most > 0, small @ others, large @ others))
    is_known = small.any(-1, keepdims=True) & np.isfinite(large).all(-1, keepdims=True)
    return np.where(is_known, highest + _ROUNDING, np.inf)
