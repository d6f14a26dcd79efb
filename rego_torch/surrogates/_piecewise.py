"""A model in which some outputs jump from one smooth branch to another."""

from collections.abc import Callable
from typing import Any, NamedTuple

import torch
from torch import Tensor

from ._boundary import Boundary
from ._kriging import Kriging
from ._predictor import ModelOfMoments


class Jump(NamedTuple):
    """One output as two branches, each a model of its own side of a boundary."""

    output: int
    branches: tuple[Kriging, Kriging]  # the near side's, then the far side's
    boundary: Boundary
    beyond: Tensor  # n, which of the data lie on the far side
    span: Tensor  # of the values, which no jump exceeds

    def parts(self, points: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """At `m x d` points: the mean, the `2 x m` deviations that the branches add, and the
        deviation that comes of not knowing just where the boundary is."""
        (near, near_std), (far, far_std) = (unwarped(model, points) for model in self.branches)
        depth = self.boundary.depth(points)
        # The samples hem the boundary in, so its tails are far lighter than a normal's.
        depth = depth * (1 + depth.square())
        share, size = torch.sigmoid(-2 * depth), depth.abs().clamp_min(1e-6)
        # This falls off slowly, so that a solver feels the boundary from afar.
        doubt = (far - near).abs().minimum(self.span) / 2 * size.tanh() / size
        stds = torch.stack([(1 - share) * near_std, share * far_std])
        return near.lerp(far, share), stds, doubt


def unwarped(model: Kriging, points: Tensor) -> tuple[Tensor, Tensor]:
    """A single output's means and deviations at `m x d` points, on the scale that was fitted."""
    mean, std = model.predictor().moments(points[None])
    return _unwarp(model, mean.T, std.T)


def left_out(model: Kriging, values: Tensor) -> tuple[Tensor, Tensor]:
    """The `n x k` leave-one-out errors and deviations, on the scale of the `n x k` values."""
    errors, stds = (part.T for part in model.predictor().leave_one_out())
    mean = (model.warp(values) if model.warp else values) - errors
    mean, stds = (part.view_as(values) for part in _unwarp(model, mean, stds))
    return values - mean, stds


def _unwarp(model: Kriging, mean: Tensor, std: Tensor) -> tuple[Tensor, Tensor]:
    if model.warp:
        low, mean, high = model.warp.inverse(torch.stack([mean - std, mean, mean + std]))
        std = ((high - low) / 2).clamp_min(1e-12)
    return mean.flatten(), std.flatten()


class Piecewise(ModelOfMoments):
    """`smooth`, a Kriging model of every output, with some of them replaced by `jumps`."""

    def __init__(
        self, smooth: Kriging, jumps: list[Jump], values: Tensor, fit_state: Any = None
    ) -> None:
        super().__init__()
        self._smooth, self._jumps, self._values = smooth, jumps, values
        self.count, self.fit_state = smooth.num_outputs, fit_state
        self.warp = smooth.warp and smooth.warp.of(slice(None))
        if self.warp:  # each branch has its own, so the output as a whole has none
            self.warp.strength[[jump.output for jump in jumps]] = 0.0

    def _batch_state(self) -> dict[str, Any]:
        return vars(self) | {"fit_state": None}

    def moments(self, points: Tensor) -> tuple[Tensor, Tensor]:
        means, stds = (list(part) for part in self._smooth.predictor().moments(points))
        for jump in self._jumps:
            own = points[min(jump.output, len(points) - 1)]
            mean, added, doubt = jump.parts(own.reshape(-1, own.shape[-1]))
            std = (added.square().sum(0) + doubt.square() + 1e-24).sqrt()
            means[jump.output], stds[jump.output] = (p.view(own.shape[:-1]) for p in (mean, std))
        return torch.stack(means), torch.stack(stds)

    def covariance(self, points: Tensor) -> Tensor:
        blocks = list(self._smooth.predictor().covariance(points))
        for jump in self._jumps:
            own = points[jump.output]
            _, added, doubt = jump.parts(own)
            block = torch.outer(doubt, doubt) * jump.boundary.correlation(own)
            for model, std in zip(jump.branches, added, strict=True):
                scale = std / model.predictor().moments(own[None])[1][0]
                block = (
                    block + torch.outer(scale, scale) * model.predictor().covariance(own[None])[0]
                )
            blocks[jump.output] = block
        return torch.stack(blocks)

    def leave_one_out(self) -> tuple[Tensor, Tensor]:
        """Each value is predicted by the others on its own branch."""
        errors, stds = self._smooth.predictor().leave_one_out()
        for jump in self._jumps:
            j = jump.output
            for model, rows in zip(jump.branches, (~jump.beyond, jump.beyond), strict=True):
                own = left_out(model, self._values[rows, j, None])
                errors[j, rows], stds[j, rows] = (part[:, 0] for part in own)
        return errors, stds

    def smoothed(self, inputs: Tensor) -> Tensor:
        """The `n x k` means at the inputs that were fitted, each on its own branch."""
        means = self._smooth.predictor().mean(inputs[None])
        for jump in self._jumps:
            near, far = (unwarped(model, inputs)[0] for model in jump.branches)
            means[jump.output] = torch.where(jump.beyond, far, near)
        return means.T

    def condition_on_observations(self, X: Tensor, Y: Tensor, **_: Any) -> "Piecewise":
        """The model with `m x d` more inputs. Of an output that jumps, they make the branches
        surer, and move neither them nor the boundary."""
        values, jumps = Y.clone(), []
        for jump in self._jumps:
            values[:, jump.output] = self._smooth.predictor().mean(X[None])[jump.output]
            near, far = (
                model.condition_on_observations(X, model.predictor().mean(X[None]).T)
                for model in jump.branches
            )
            jumps.append(jump._replace(branches=(near, far)))
        return Piecewise(self._smooth.condition_on_observations(X, values), jumps, self._values)

    def sample_path(self, seed: int) -> Callable[[Tensor], Tensor]:
        """As for `Kriging`. An output with a jump is off by one number of deviations everywhere."""
        smooth, generator = self._smooth.sample_path(seed), torch.Generator().manual_seed(seed)
        draws = torch.randn(
            self.count, generator=generator, dtype=torch.float64, device="cpu"
        ).tolist()

        def path(points: Tensor) -> Tensor:
            values, (means, stds) = list(smooth(points)), self.moments(points)
            for j in (jump.output for jump in self._jumps):
                values[j] = means[j] + draws[j] * stds[j]
            return torch.stack(values)

        return path
