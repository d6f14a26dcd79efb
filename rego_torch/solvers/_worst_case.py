"""The max over an uncertainty set, equations 10 and 11, and how its maximiser moves."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from .._batching import batched
from ._ascent import ascend_pairs, value_and_gradient
from ._constants import constant
from ._outputs import Outputs
from ._region import Region, count_below, with_column

_NEIGHBOURS = 6  # a scenario that beats this many nearest ones marks a basin of its own
_SAME = 1e-6  # scenarios as near as this are copies
_PAIRS, _DEVICE_ROWS = 2**15, 512  # of the distances between scenarios, taken at a time
_DIFFERENCE = 1e-6  # well above the rounding noise in a surrogate's gradient
_STEEPEST = 1e3  # a maximiser that moves faster than this is about to jump


class Maxima(NamedTuple):
    """What `worst_case` found.

    Attributes:
        values: The `k x ...` highest values.
        uncertainties: Their `k x ... x du` places.
        local: The place reached from each start, `k x ... x starts x du`, the highest first.
    """

    values: Tensor
    uncertainties: Tensor
    local: Tensor


@batched
@torch.no_grad()
def worst_case(
    outputs: Outputs,
    designs: Tensor,
    region: Region,
    scenarios: Tensor | None = None,
    *,
    starts: int = 8,
    steps: int = 40,
    guesses: Tensor | None = None,
) -> Maxima:
    """Find each output's highest value over the uncertainty, for a batch of designs.

    Args:
        outputs: The `k` functions.
        designs: `... x dx` designs.
        region: The set of uncertainties.
        scenarios: `s x du` places to screen. By default there are 256.
        starts: How many of them to climb from, for each design and output.
        steps: How many steps to climb.
        guesses: `k x ... x g x du` further places to climb from.

    Returns:
        The maxima. Their values carry no gradient: evaluate `outputs` at their places for that.

    Example:
        >>> outputs = Outputs(lambda x, u: (x * u).sum(-1))
        >>> design = torch.tensor([0.3, -0.4], dtype=torch.float64)
        >>> round(worst_case(outputs, design, Region(2, balls=[[0, 1]])).values.item(), 6)
        0.5
    """
    if scenarios is None:
        scenarios = region.scenarios(256, seed=0)
    batch = designs.shape[:-1]
    flat = designs.reshape(batch.numel(), designs.shape[-1])
    if starts == 1:
        points = outputs.screen(flat, scenarios).unsqueeze(-2)
    else:
        points = scenarios[_peaks(outputs.grid(flat, scenarios), scenarios, starts)]
    points = points.reshape(outputs.count, *batch, *points.shape[-2:])
    if guesses is not None:
        points = torch.cat([points, guesses], dim=-2)
    fixed = designs[None, ..., None, :]
    values, points = ascend_pairs(outputs, fixed, points, region, steps)
    if region.levels:
        for _ in range(1 + steps // 6):
            points = _sweep(outputs, fixed, points, region)
        values, points = ascend_pairs(outputs, fixed, points, region, steps // 2)
    values, order = values.sort(dim=-1, descending=True, stable=True)
    points = points.take_along_dim(order.unsqueeze(-1), dim=-2)
    return Maxima(values[..., 0], points[..., 0, :], points)


@torch.no_grad()
def sensitivity(outputs: Outputs, designs: Tensor, maximisers: Tensor, region: Region) -> Tensor:
    """The derivative of `k x ... x du` maximisers in their `... x dx` designs, as
    `k x ... x dx x du`.

    A maximiser is a fixed point of u -> project(u + t * gradient), in a corner, on a sphere or
    inside. Differentiating that equation gives a small linear system. Second derivatives are
    differences of gradients, because not every model can be differentiated twice.
    """
    dx, du = designs.shape[-1], region.dim
    if dx == 0 or du == 0:
        return maximisers.new_zeros(*maximisers.shape[:-1], dx, du)
    identity = torch.eye(1 + dx + du, dtype=designs.dtype, device=designs.device)
    x = designs[None, ..., None, :] + _DIFFERENCE * identity[:, 1 : 1 + dx]
    u = maximisers[..., None, :] + _DIFFERENCE * identity[:, 1 + dx :]
    _, gradient = value_and_gradient(lambda u: outputs(x, u), u)
    curvature = (gradient - gradient[..., :1, :]) / _DIFFERENCE
    size = (gradient.abs() + curvature.abs()).amax((-2, -1), keepdim=True).clamp_min(1e-150)
    moved = region.project(u + gradient / size)
    change = (moved[..., 1:, :] - moved[..., :1, :]) / _DIFFERENCE
    # The excess over 1 holds still the coordinates that the output ignores.
    system = (1 + 1e-7) * identity[:du, :du] - change[..., dx:, :]
    slopes = torch.linalg.solve_ex(system, change[..., :dx, :], left=False).result
    return slopes.nan_to_num(0.0, 0.0, 0.0).clamp(-_STEEPEST, _STEEPEST)


def _sweep(outputs: Outputs, designs: Tensor, points: Tensor, region: Region) -> Tensor:
    """Move each coordinate that has levels to the best of those near it and ever further off,
    since a gradient cannot."""
    for i, levels in region.levels.items():
        strides = [2**power for power in range(len(levels).bit_length())]
        strides = list(range(1, len(levels))) if i in region.unordered else strides
        offsets = constant((0, *strides, *(-s for s in strides)), points.device, int)
        index = count_below(points[..., i, None], levels) + offsets
        column = levels[index.clamp(0, len(levels) - 1)].unsqueeze(-1)
        options = with_column(points.unsqueeze(-2), i, column)
        best = outputs(designs.unsqueeze(-2), options).argmax(-1)
        points = options.take_along_dim(best[..., None, None], dim=-2).squeeze(-2)
    return points


def _peaks(values: Tensor, scenarios: Tensor, count: int) -> Tensor:
    """Indices of `count` scenarios to climb from: the peaks among them, then the next highest."""
    size = len(scenarios)
    # Copies of one corner would all be peaks, and would crowd out every other basin.
    is_copy = _copies(scenarios)
    # The nearest b to a has the highest a.b - b.b / 2.
    halves = (scenarios.square().sum(-1) / 2).masked_fill(is_copy, 1e100)
    columns = torch.cat([scenarios.mT, -halves[None]])
    rows = torch.nn.functional.pad(scenarios, (0, 1), value=1.0)
    most, height = min(size, _NEIGHBOURS + 1), _PAIRS // size if scenarios.is_cpu else _DEVICE_ROWS
    near = torch.cat([(own @ columns).topk(most).indices for own in rows.split(max(height, 1))])
    is_peak = values >= values[..., near].amax(-1)
    span = values.amax(-1, keepdim=True) - values.amin(-1, keepdim=True)
    return (values + is_peak * span).masked_fill(is_copy, -torch.inf).topk(min(size, count)).indices


def _copies(points: Tensor) -> Tensor:
    """Marks all but one of equal `s x d` points, which lie side by side along any direction."""
    direction = constant(tuple(math.cos(i) for i in range(points.shape[-1])), points.device)
    order = (points * direction).sum(-1).argsort(stable=True)
    gaps = torch.linalg.vector_norm(points[order].diff(dim=0), dim=-1)
    return torch.nn.functional.pad(gaps < _SAME, (1, 0))[order.argsort()]
