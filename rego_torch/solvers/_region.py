"""The sets that solvers search: products of intervals [-1, 1] and unit balls."""

import itertools
from collections.abc import Sequence

import torch
from torch import Tensor
from torch.quasirandom import SobolEngine


class Region:
    """The box [-1, 1]^dim, where each group of coordinates in `balls` is a unit ball instead."""

    def __init__(
        self,
        dim: int,
        balls: Sequence[Sequence[int]] = (),
        *,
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

    @property
    def bounds(self) -> Tensor:
        """The enclosing box, `2 x dim`, as `optimize_acqf` takes it."""
        ones = self._groups.new_ones(self.dim)
        return torch.stack([-ones, ones])

    def project(self, points: Tensor) -> Tensor:
        """The nearest members of the region to `... x dim` points."""
        if self._is_box:
            return points.clamp(-1.0, 1.0)
        return points * (points.square() @ self._groups).clamp_min(1.0).rsqrt()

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
        return self.project(torch.cat([centre, 1e9 * extreme, 1.25 * inner]))

    def _tangent(self, points: Tensor, gradient: Tensor) -> Tensor:
        """The gradient less the part that pushes out through the boundary."""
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
        return self.project(points.to(self.device))
