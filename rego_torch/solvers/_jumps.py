"""Searches for outputs that jump, or lie flat on their limit. No slope warns of such a wall."""

from collections.abc import Callable

import torch
from torch import Tensor

from ._ascent import value_and_gradient
from ._cuts import Polish, rank
from ._region import Region

_SAMPLES = 33  # along each axis
_STEEP = 4.0  # a rise of this many times what the slopes at both ends explain is a jump
_HALVINGS = 24
_FIRST_SPREAD = 0.3

# The `k x b` worst values of `b x dx` designs among the scenarios, each over its spread.
Screened = Callable[[Tensor], Tensor]


def has_walls(task: Polish, design: Tensor, places: Tensor, box: Tensor) -> Tensor:
    """Which outputs, at their `k x du` `places`, have a wall on an axis through the design."""
    axes = torch.eye(len(design), dtype=design.dtype, device=design.device).unsqueeze(1)
    shares = torch.linspace(0, 1, _SAMPLES, dtype=design.dtype, device=design.device)[:, None]
    lines = torch.where(axes > 0, box[0].lerp(box[1], shares), design)
    values, slopes = value_and_gradient(
        lambda x: task.outputs(x, places[:, None, None]), lines.expand(len(places), -1, -1, -1)
    )
    rises = (slopes * axes * (box[1] - box[0])).sum(-1).abs() / (_SAMPLES - 1)
    explained = _STEEP * rises[..., 1:].maximum(rises[..., :-1]) + 1e-4 * task.scale[:, None, None]
    jumps = (values.diff().abs() > explained).any(-1)
    is_flat = ((values == 0).sum(-1) > 1) & (values > 0).any(-1)
    return (jumps | is_flat).any(-1)


def within_walls(screened: Screened, walls: Tensor, designs: Tensor, box: Tensor) -> Tensor:
    """The `b x 2 x dx` `box` of each design, drawn in to where a move along one axis breaks one of
    the limits that `walls` marks."""
    axes = torch.eye(designs.shape[-1], dtype=torch.bool, device=designs.device)

    def holds(ends: Tensor) -> Tensor:
        points = torch.where(axes, ends.unsqueeze(-1), designs[:, None, None])
        broken = (screened(points.flatten(0, 2)) > 0) & walls[:, None]
        return ~broken[1:].any(0).reshape(ends.shape)

    inner, outer = torch.where(holds(box), box, designs.unsqueeze(1)), box
    for _ in range(_HALVINGS):
        is_inside = holds(middle := (inner + outer) / 2)
        inner, outer = torch.where(is_inside, middle, inner), torch.where(is_inside, outer, middle)
    return inner


def evolve(
    screened: Screened, start: Tensor, project: Callable[[Tensor], Tensor], size: int, seed: int
) -> Tensor:
    """A better `dx` design, by an evolution strategy with generations of `size`. Each is spread
    as the best moves of the last were, so it learns to follow a wall."""
    dim, elite = len(start), max(size // 8, 4)
    generations = min(24 + 4 * dim, 64)
    cube = Region(dim, device=start.device).sample(generations * size, seed)
    normals = (cube.clamp(-0.999, 0.999).erfinv() * 2**0.5).reshape(generations, size, dim)
    identity = torch.eye(dim, dtype=start.dtype, device=start.device)
    best, mean, spread = start[None], start, _FIRST_SPREAD**2 * identity
    for normal in normals:
        root = torch.linalg.cholesky_ex(spread + 1e-18 * identity).L.nan_to_num(0.0)
        points = torch.cat([best, project(mean + normal @ root.mT)])
        chosen = points[rank(screened(points), 0.0)[0].topk(elite, largest=False).indices]
        moves = chosen - mean
        spread = spread.lerp(moves.mT @ moves / elite, elite / (elite + dim))
        best, mean = chosen[:1], chosen.mean(0)
    return best[0]
