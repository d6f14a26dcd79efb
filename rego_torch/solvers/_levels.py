"""From the best design with every coordinate left free, to the best ones on the levels.

A beam search fixes one coordinate after another. Each time, those that are still free move so as
to keep the limits that bind, and the combinations that do best on the cuts go on.
"""

from collections.abc import Callable

import torch
from torch import Tensor
from torch.nn.functional import pad

from ._ascent import value_and_gradient
from ._cuts import Cuts, Polish, rank
from ._region import Region
from ._sqp import _Problem

_WIDEST = 1024  # combinations in the beam
_FEWEST_LEVELS, _MOST_LEVELS = 4, 32  # tried for a coordinate, around where it would like to be
# Over these distances, leaving a limit or a bound is taken to cost what its multiplier says.
_OFF_A_LIMIT, _OFF_A_BOUND = 0.003, 0.3
_LEAST_PRICE = 0.2  # of breaking a limit that did not bind
_IN_THE_BEAM, _AFTER_MENDING = 1.5, 10.0  # what a violation costs, as factors on the multipliers
_MENDED, _NEWTON = 12, 4  # combinations mended for each that is kept, and the steps for that


def ordered_levels(region: Region) -> dict[int, Tensor]:
    return {i: own for i, own in region.levels.items() if i not in region.unordered}


def on_levels(
    task: Polish, cuts: Cuts, free: Tensor, box: Tensor, region: Region, work: int, count: int
) -> Tensor:
    """Good combinations of levels near each of the `b x dx` `free` designs.

    Args:
        box: The `b x 2 x dx` bounds of each.
        work: About how often each output may be evaluated, for each design.
        count: How many to return for each design, at most.

    Returns:
        `b x o x dx` designs, whose continuous coordinates are only roughly in place.
    """
    ordered, device = ordered_levels(region), free.device
    longest, each = max(map(len, ordered.values())), work // (len(ordered) * cuts.offsets.shape[2])
    tried = max(int(each ** (1 / min(len(ordered), 4))), _FEWEST_LEVELS)
    tried = min(tried, _MOST_LEVELS, longest)
    width = min(max(each // tried, _FEWEST_LEVELS), _WIDEST)
    table = torch.stack([pad(a, (0, longest - len(a)), value=torch.inf) for a in ordered.values()])
    axes = torch.eye(region.dim, dtype=free.dtype, device=device)[list(ordered)]
    give, prices = _Local(task, cuts, box).response(free)

    def worst(x: Tensor) -> Tensor:
        x = x.unsqueeze(-2)
        return task.outputs(x, cuts.for_options().at(x)).amax(-1) / task.scale[:, None, None]

    # Those that give most come last, to make up for the others.
    steps = torch.stack([(own[-1] - own[0]) / len(own) for own in ordered.values()])
    order = (give.diagonal(dim1=1, dim2=2) @ axes.mT / steps.square()).argsort()
    points, costs = free.unsqueeze(1), torch.zeros_like(free[:, :1])
    for turn in order.unbind(-1):
        kept = costs.topk(min(width, costs.shape[1]), largest=False)
        points = points.take_along_dim(kept.indices.unsqueeze(-1), dim=1)
        axis = axes[turn].unsqueeze(1)
        now = (points * axis).sum(-1)
        levels = _around(now, table[turn], tried).unsqueeze(-1)
        is_spare = (levels[..., 0].isinf() | kept.values.isinf().unsqueeze(-1)).flatten(1)
        levels, column = torch.where(levels.isinf(), levels[:, :, :1], levels), axis @ give
        along = (column / (column * axis).sum(-1, keepdim=True)).nan_to_num(0.0, 0.0, 0.0)
        moved = points.unsqueeze(2) + (levels - now[..., None, None]) * along.unsqueeze(1)
        points = torch.where(axis.unsqueeze(1) > 0, levels, moved).flatten(1, 2)
        give = (give - column.mT * along) * (1 - axis) * (1 - axis.mT)
        inside = points.clamp(box[:, :1], box[:, 1:])
        values = worst(inside[None]).masked_fill(is_spare, torch.nan)
        costs = _merit(values, _IN_THE_BEAM * prices)
    best = _lowest(inside, rank(values, 0.0)[0], count)
    if len(region.levels) == region.dim:
        return best
    hopeful = torch.cat([best, _lowest(inside, costs, _MENDED * count)], dim=1)
    return _lowest(*_mended(worst, hopeful, box, give, prices), count)


def _mended(
    worst: Callable[[Tensor], Tensor], points: Tensor, box: Tensor, give: Tensor, prices: Tensor
) -> tuple[Tensor, Tensor]:
    """`b x o x dx` points, with their continuous coordinates back on the limits by Newton's
    method, and their costs. A violation that is left may be beyond mending, so it costs much."""
    best, lowest = points, torch.full_like(points[..., 0], torch.inf)
    identity = torch.eye(len(prices), dtype=points.dtype, device=points.device)
    for _ in range(_NEWTON):
        values, slopes = value_and_gradient(worst, points.expand(1 + len(prices), -1, -1, -1))
        costs = _merit(values, _AFTER_MENDING * prices)
        best = torch.where((costs < lowest).unsqueeze(-1), points, best)
        lowest = lowest.minimum(costs)
        binds = (values[1:] > 0) | (prices > _LEAST_PRICE)
        normals = (slopes[1:] * binds.unsqueeze(-1)).movedim(0, -2)
        pushes = normals @ give.unsqueeze(1)
        system = pushes @ normals.mT
        system = system + (1e-6 * system + 1e-12) * identity
        sizes = torch.linalg.solve_ex(system, (values[1:] * binds).movedim(0, -1).unsqueeze(-1))
        move = (sizes.result * pushes).sum(-2).nan_to_num(0.0, 0.0, 0.0)
        points = (points - move).clamp(box[:, :1], box[:, 1:])
    return best, lowest


def _merit(values: Tensor, prices: Tensor) -> Tensor:
    return (values[0] + (prices * values[1:].clamp_min(0.0)).sum(0)).nan_to_num(
        torch.inf, torch.inf
    )


def _lowest(points: Tensor, costs: Tensor, count: int) -> Tensor:
    indices = costs.topk(min(count, costs.shape[1]), largest=False).indices
    return points.take_along_dim(indices.unsqueeze(-1), dim=1)


def _around(points: Tensor, levels: Tensor, count: int) -> Tensor:
    """The `b x o x count` levels nearest to `b x o` points, of `b x l` that infinities pad."""
    # `searchsorted` warns of a tensor with gaps, and `contiguous` misses those between studies.
    above = torch.searchsorted(torch.stack([levels]), torch.stack([points]))[0]
    last = levels.isfinite().sum(-1, keepdim=True) - count
    first = torch.minimum(above - count // 2, last).clamp_min(0)
    indices = first.unsqueeze(-1) + torch.arange(count, device=points.device)
    return levels.gather(1, indices.flatten(1)).reshape(indices.shape)


class _Local(_Problem):
    def response(self, designs: Tensor) -> tuple[Tensor, Tensor]:
        """How the `b x dx` optimal designs give way to a push, as `b x dx x dx` matrices, and the
        `k - 1 x b x 1` prices of the limits."""
        x = designs.unsqueeze(1)
        model = self.model_at(x)
        step = self.step(x, model, None)
        rows, weights = torch.cat([model.gradients, self.sides], dim=1), step.multipliers
        mean = (weights * rows)[:, : self.m].sum(1, keepdim=True)
        normals = rows + self.elastic[..., :1] * mean
        lengths = _OFF_A_LIMIT * torch.linalg.vector_norm(normals, dim=-1, keepdim=True) + 1e-9
        lengths = torch.where(self.elastic.any(-1, keepdim=True), lengths, _OFF_A_BOUND)
        stiffness = self._hessian(model, rows, step) + normals.mT @ (weights / lengths * normals)
        prices = weights[:, self.m : self.n].reshape(len(x), self.k - 1, self.m).sum(-1)
        prices = prices.nan_to_num(0.0).clamp_min(_LEAST_PRICE).mT.unsqueeze(-1)
        return torch.linalg.inv_ex(stiffness).inverse.nan_to_num(0.0, 0.0, 0.0), prices
