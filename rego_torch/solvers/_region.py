"""The sets that solvers search: products of intervals [-1, 1] and unit balls."""

import itertools
import math
from collections.abc import Mapping, Sequence

import torch
from torch import Tensor
from torch.quasirandom import SobolEngine

from ._constants import constant
from ._sobol import ShiftedSobol


class Region:
    """A set to search: the box [-1, 1]^dim, with some coordinates in balls or on listed values.

    Args:
        dim: The number of coordinates.
        balls: Groups of coordinates, each of which is held to the unit ball.
        levels: For each discrete coordinate, the ascending values that it takes.
        unordered: The discrete coordinates whose values are mere labels.
        device: Where its tensors live.

    Attributes:
        is_box: Whether it has no ball. `dim`, `levels`, `unordered` and `device` are kept too.

    Example:
        >>> disc = Region(2, balls=[[0, 1]])
        >>> disc.project(disc.bounds[1] * 3).square().sum().round(decimals=9).item()
        1.0
    """

    _batch_state = None  # the studies of a batch share it

    def __init__(
        self,
        dim: int,
        balls: Sequence[Sequence[int]] = (),
        *,
        levels: Mapping[int, Sequence[float]] | None = None,
        unordered: Sequence[int] = (),
        device: torch.device | str = "cpu",
    ) -> None:
        self.dim, self.unordered = dim, tuple(unordered)
        self.device = torch.device(device)
        self._sobol = ShiftedSobol(dim)
        self.is_box = all(len(ball) < 2 for ball in balls)
        # An interval is a ball of one coordinate, so one matrix sums over every group.
        groups = torch.eye(dim, dtype=torch.float64, device="cpu")
        for ball in balls:
            for i, j in itertools.product(ball, repeat=2):
                groups[i, j] = 1.0
        self._groups = groups.to(self.device)
        self.levels = {i: self._groups.new_tensor(at) for i, at in (levels or {}).items()}
        self._borders = {i: (at[1:] + at[:-1]) / 2 for i, at in self.levels.items()}
        self._continuous = self._groups.new_tensor([i not in self.levels for i in range(dim)])

    @property
    def bounds(self) -> Tensor:
        """The enclosing box, `2 x dim`, as `optimize_acqf` takes it."""
        ones = self._groups.new_ones(self.dim)
        return torch.stack([-ones, ones])

    def project(self, points: Tensor) -> Tensor:
        """The nearest members of the region to `... x dim` points."""
        if self.is_box:
            points = points.clamp(-1.0, 1.0)
        else:
            points = points * (points.square() @ self._groups).clamp_min(1.0).rsqrt()
        for i, levels in self.levels.items():
            nearest = count_below(points[..., i : i + 1], self._borders[i])
            points = with_column(points, i, levels[nearest])
        return points

    def sample(self, count: int, seed: int) -> Tensor:
        """`count x dim` uniform points, from a Sobol sequence that this `seed` shifts."""
        return self.from_cube(self._sobol.points(count, seed, self.device))

    def scenarios(self, count: int, seed: int) -> Tensor:
        """About `count` places to look for a maximum: the centre, corners, faces and inside.

        The same `seed` gives the same places.
        """
        centre = self._groups.new_zeros(1, self.dim)
        if self.dim == 0:
            return centre
        # Labels have no ends, so each of them is in as many corners as any other.
        counts = [len(self.levels[i]) if i in self.unordered else 2 for i in range(self.dim)]
        points = self.sample(count, seed)
        if self.is_box and math.prod(counts) <= count // 2:
            sides = ([2 * at / max(n - 1, 1) - 1 for at in range(n)] for n in counts)
            extreme = constant(tuple(itertools.product(*sides)), self.device)
        else:
            outward = tuple(1.0 if i in self.unordered else 1e9 for i in range(self.dim))
            extreme = constant(outward, self.device) * points[: count // 2]
        # Stretching by a quarter puts a share of the inner points on faces and edges.
        stretch = tuple(1.0 if i in self.levels else 1.25 for i in range(self.dim))
        inner = points[len(extreme) :] * constant(stretch, self.device)
        return self.project(torch.cat([centre, extreme, inner]))

    def tangent(self, points: Tensor, gradient: Tensor) -> Tensor:
        """The `gradient` at `points`, less what pushes through the boundary or between levels."""
        if self.levels:
            gradient = gradient * self._continuous
        if self.is_box:
            return gradient.masked_fill(points * gradient.sign() > 1.0 - 5e-13, 0.0)
        on_boundary = (points * points) @ self._groups > 1.0 - 1e-12
        outward = ((points * gradient) @ self._groups).clamp_min(0.0)
        return torch.addcmul(gradient, outward * on_boundary, points, value=-1.0)

    def from_cube(self, cube: Tensor) -> Tensor:
        """Map uniform points of the unit cube, on any device, to uniform points of the region."""
        cube = cube.to(self.device)
        if self.is_box:
            points = 2 * cube - 1
        else:
            # A normal vector's direction is uniform, and so is the chi-squared CDF of its length.
            normal = torch.special.ndtri(cube.clamp(1e-12, 1 - 1e-12))
            sizes = self._groups.sum(0)
            length = (normal.square() @ self._groups).clamp_min(1e-300)
            radius = torch.igamma(sizes / 2, length / 2) ** (1 / sizes)
            points = normal * length.rsqrt() * radius
        for i, levels in self.levels.items():  # each gets an equal share, however they are spaced
            index = (cube[..., i : i + 1] * len(levels)).long().clamp_max(len(levels) - 1)
            points = with_column(points, i, levels[index])
        return self.project(points)


def with_column(points: Tensor, index: int, column: Tensor) -> Tensor:
    """`... x d` points with a `... x 1` column in place of one of theirs. The two broadcast."""
    chosen = torch.arange(points.shape[-1], device=points.device) == index
    return torch.where(chosen, column, points)


def count_below(values: Tensor, borders: Tensor) -> Tensor:
    """How many of the ascending `borders` lie below each value."""
    # `bucketize` warns of a tensor with gaps, and `contiguous` misses those between studies.
    return torch.bucketize(torch.stack([values]), borders)[0]


def sobol_points(count: int, dim: int, seed: int) -> Tensor:
    """The start of a scrambled Sobol sequence in the unit cube, on the host."""
    if dim == 0 or count == 0:
        return torch.zeros(count, dim, dtype=torch.float64, device="cpu")
    engine = SobolEngine(dim, scramble=True, seed=seed)
    points = engine.draw(count, dtype=torch.float64)
    points[0] = engine.shift.double() / 2**engine.MAXBIT  # `draw` rounds it to the default dtype
    return points
