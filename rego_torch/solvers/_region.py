"""The sets that solvers search: products of intervals [-1, 1] and unit balls."""

import itertools
from collections.abc import Mapping, Sequence

import torch
from torch import Tensor
from torch.quasirandom import SobolEngine


class Region:
    """The box [-1, 1]^dim, where each group of coordinates in `balls` is a unit ball instead,
    and each coordinate in `levels` takes only the ascending values listed for it."""

    def __init__(
        self,
        dim: int,
        balls: Sequence[Sequence[int]] = (),
        *,
        levels: Mapping[int, Sequence[float]] | None = None,
        device: torch.device | str = "cpu",
    ) -> None:
        self.dim = dim
        self.device = torch.device(device)
        self._is_box = all(len(ball) < 2 for ball in balls)
        # An interval is a ball of one coordinate, so one matrix sums over every group.
        groups = torch.eye(dim, dtype=torch.float64, device="cpu")
        for ball in balls:
            for i, j in itertools.product(ball, repeat=2):
                groups[i, j] = 1.0
        self._host_groups = groups
        self._groups = groups.to(self.device)
        self._levels = {i: self._groups.new_tensor(at) for i, at in (levels or {}).items()}
        self._continuous = self._groups.new_tensor([i not in self._levels for i in range(dim)])

    @property
    def bounds(self) -> Tensor:
        """The enclosing box, `2 x dim`, as `optimize_acqf` takes it."""
        ones = self._groups.new_ones(self.dim)
        return torch.stack([-ones, ones])

    def project(self, points: Tensor) -> Tensor:
        """The nearest members of the region to `... x dim` points."""
        if self._is_box:
            points = points.clamp(-1.0, 1.0)
        else:
            points = points * (points.square() @ self._groups).clamp_min(1.0).rsqrt()
        for i, levels in self._levels.items():
            nearest = torch.bucketize(points[..., i].contiguous(), (levels[1:] + levels[:-1]) / 2)
            points = points.select_scatter(levels.take(nearest), -1, i)
        return points

    def sample(self, count: int, seed: int) -> Tensor:
        """`count x dim` uniform points, from a scrambled Sobol sequence."""
        return self._from_cube(self._sobol(count, seed))

    def scenarios(self, count: int, seed: int) -> Tensor:
        """About `count` places to look for a maximum: the centre, corners, faces and inside."""
        centre = self._groups.new_zeros(1, self.dim)
        if self.dim == 0:
            return centre
        few_corners = self._is_box and 2**self.dim <= count // 2
        n_extreme = 2**self.dim if few_corners else count // 2
        extreme, inner = self.sample(count, seed).split([n_extreme, count - n_extreme])
        if few_corners:
            extreme = centre.new_tensor(list(itertools.product((-1.0, 1.0), repeat=self.dim)))
        # Stretching by a quarter puts a share of the inner points on faces and edges.
        inner = inner * (1 + 0.25 * self._continuous)
        return self.project(torch.cat([centre, 1e9 * extreme, inner]))

    def _tangent(self, points: Tensor, gradient: Tensor) -> Tensor:
        """The gradient less the part that pushes out through the boundary, or between levels."""
        if self._levels:
            gradient = gradient * self._continuous
        on_boundary = (points * points) @ self._groups > 1.0 - 1e-12
        outward = ((points * gradient) @ self._groups).clamp_min(0.0)
        return torch.addcmul(gradient, outward * on_boundary, points, value=-1.0)

    def _sobol(self, count: int, seed: int) -> Tensor:
        if self.dim == 0:
            return torch.zeros(count, 0, dtype=torch.float64, device="cpu")
        return SobolEngine(self.dim, scramble=True, seed=seed).draw(count, dtype=torch.float64)

    def _from_cube(self, cube: Tensor) -> Tensor:
        """Map uniform points of the unit cube, on the host, to uniform points of the region."""
        points = 2 * cube - 1
        if not self._is_box:
            # A normal vector's direction is uniform, and so is the chi-squared CDF of its length.
            normal = torch.special.ndtri(cube.clamp(1e-12, 1 - 1e-12))
            sizes = self._host_groups.sum(0)
            length = (normal.square() @ self._host_groups).clamp_min(1e-300)
            radius = torch.special.gammainc(sizes / 2, length / 2) ** (1 / sizes)
            points = normal * length.rsqrt() * radius
        points = points.to(self.device)
        for i, levels in self._levels.items():  # each gets an equal share, however they are spaced
            index = (cube[..., i].to(self.device) * len(levels)).long().clamp_max(len(levels) - 1)
            points[..., i] = levels[index]
        return self.project(points)
