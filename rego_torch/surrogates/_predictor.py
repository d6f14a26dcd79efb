"""Means and deviations of k outputs, each at its own points, from any BoTorch model."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import torch
from botorch.models.model import Model
from torch import Tensor


class Predictor(ABC):
    """Predicts `count` outputs at `k x ... x d` points, or all of them at `1 x ... x d` points.

    Large batches are worked through in chunks, which bounds memory.
    """

    count: int
    _chunk: int

    def mean(self, points: Tensor) -> Tensor:
        """The `k x ...` posterior means."""
        return self._in_chunks(self._mean, points)

    def moments(self, points: Tensor) -> tuple[Tensor, Tensor]:
        """The `k x ...` posterior means and standard deviations."""
        mean, std = self._in_chunks(self._moments, points).unbind(-1)
        return mean, std

    def grid(self, left: Tensor, right: Tensor, from_left: Tensor) -> Tensor:
        """`k x a x b` means at the points that take the inputs marked in `from_left` (`d`) from
        one of `a x d` rows, and their other inputs from one of `b x d` rows."""
        return self.mean(torch.where(from_left, left[:, None], right[None])[None])

    @abstractmethod
    def covariance(self, points: Tensor) -> Tensor:
        """The `k x m x m` posterior covariances among `k x m x d` points."""

    @abstractmethod
    def _moments(self, points: Tensor) -> Tensor:
        """`k x m x 2` means and deviations at `k x m x d` or `1 x m x d` points."""

    def _mean(self, points: Tensor) -> Tensor:
        return self._moments(points)[..., 0]

    def _in_chunks(self, function: Callable[[Tensor], Tensor], points: Tensor) -> Tensor:
        flat = points.reshape(points.shape[0], -1, points.shape[-1])
        if flat.shape[1] <= self._chunk:
            found = function(flat)
        else:
            found = torch.cat([function(part) for part in flat.split(self._chunk, dim=1)], dim=1)
        return found.reshape(self.count, *points.shape[1:-1], *found.shape[2:])


class _ThroughPosterior(Predictor):
    _chunk = 256

    def __init__(self, model: Model) -> None:
        self._model = model
        self.count = model.num_outputs

    def covariance(self, points: Tensor) -> Tensor:
        m = points.shape[1]
        blocks = []
        for i, own in enumerate(points):
            joint = self._model.posterior(own).distribution
            step = self.count if getattr(joint, "_interleaved", False) else 1
            rows = torch.arange(m, device=points.device) * step + (i if step > 1 else i * m)
            blocks.append(joint.covariance_matrix[rows][:, rows])
        return torch.stack(blocks)

    def _moments(self, points: Tensor) -> Tensor:
        posterior = self._model.posterior(points.unsqueeze(-2))
        both = torch.stack([posterior.mean, posterior.variance.clamp_min(1e-30).sqrt()], dim=-1)
        both = both.squeeze(-3).expand(self.count, -1, -1, -1)
        return both.diagonal(dim1=0, dim2=2).permute(2, 0, 1)


def predictor_of(model: Model) -> Predictor:
    """A `Kriging` model's cached predictor, or else one that calls `posterior()`."""
    cached = getattr(model, "_predictor", None)
    return cached if isinstance(cached, Predictor) else _ThroughPosterior(model)
