"""From the best design with every coordinate left free, to the best one on the levels."""

from collections.abc import Callable

import torch
from torch import Tensor

from ._region import Region

_WIDEST = 16  # levels to try on each side of a coordinate


def on_levels(
    free: Tensor,
    box: Tensor,
    region: Region,
    within: Callable[[Tensor, Tensor], Tensor],
    costs: Callable[[Tensor], Tensor],
    most: int,
) -> Tensor:
    """The nearest levels are seldom the best, so up to `most` combinations around `free` are tried.

    Args:
        within: The best design in a `2 x dx` box, from a start.
        costs: Ranks `b x dx` designs.
    """
    ordered = [i for i in region.levels if i not in region.unordered]
    if not ordered:
        return free
    reach = min(int(most ** (1 / len(ordered)) / 2), _WIDEST)
    is_mixed = len(region.levels) < region.dim
    point = region.project(free)
    if is_mixed or reach < 2:
        point, box = _one_by_one(free, box, {i: region.levels[i] for i in ordered}, within, costs)
    if reach == 0:
        return point
    above = {i: int(torch.bucketize(free[i], region.levels[i])) for i in ordered}
    near = [region.levels[i][max(at - reach, 0) : at + reach] for i, at in above.items()]
    combinations = torch.cartesian_prod(*near).view(-1, len(ordered))
    points = point.repeat(1 + len(combinations), 1)
    points[1:, ordered] = combinations
    best = points[costs(points).argmin()]
    if is_mixed and not torch.equal(best, point):
        box[:, ordered] = best[ordered]
        return within(box, best)
    return best


def _one_by_one(
    point: Tensor,
    box: Tensor,
    levels: dict[int, Tensor],
    within: Callable[[Tensor, Tensor], Tensor],
    costs: Callable[[Tensor], Tensor],
) -> tuple[Tensor, Tensor]:
    """Fix each coordinate at the better of the two levels beside it, and let the rest adapt."""
    for i, own in levels.items():
        nearest = own[(own - point[i]).abs().argmin()]
        beside = torch.cat([own[own < point[i]][-1:], own[own > point[i]][:1]])
        options = nearest[None] if (nearest - point[i]).abs() < 1e-9 else beside
        boxes = [box.select_scatter(level.expand(2), 1, i) for level in options]
        points = torch.stack([within(fixed, point) for fixed in boxes])
        best = int(costs(points).argmin())
        point, box = points[best], boxes[best]
    return point, box
