"""One model for each output, seen as one for each side of it."""

from collections.abc import Callable
from typing import Any

import torch
from botorch.models.model import Model
from torch import Tensor

from ._predictor import ModelOfMoments
from ._protocols import jumping_of, path_of, predictor_of
from ._warp import Warp


class Mirrored(ModelOfMoments):
    """Value `j` is `signs[j]` times the output `outputs[j]` of the model `learnt`.

    Each output first appears with the sign 1, and in order. `signs` is a tensor.
    """

    def __init__(self, learnt: Model, outputs: list[int], signs: Tensor) -> None:
        super().__init__()
        self.learnt, self._outputs, self._signs, self.count = learnt, outputs, signs, len(outputs)
        self._ranks = [outputs[:j].count(output) for j, output in enumerate(outputs)]
        rows = [[j for j, own in enumerate(outputs) if own == o] for o in range(max(outputs) + 1)]
        # For each rank, the value of each output that has it. One with fewer repeats its last.
        self._layers = [[own[:rank][-1] for own in rows] for rank in range(1, max(self._ranks) + 2)]
        self.warp = None
        if isinstance(warp := getattr(learnt, "warp", None), Warp):
            own = warp.of(outputs)
            low = torch.where(signs > 0, own.low, -own.low - own.span)
            self.warp = Warp(low, own.span, own.strength * signs, own.reach)

    @property
    def jumping(self) -> list[int]:
        """The values that have a jump."""
        return [j for j, output in enumerate(self._outputs) if output in jumping_of(self.learnt)]

    def mean(self, points: Tensor) -> Tensor:
        return self._signed(self._unpacked(predictor_of(self.learnt).mean(self._packed(points))))

    def moments(self, points: Tensor) -> tuple[Tensor, Tensor]:
        mean, std = map(self._unpacked, predictor_of(self.learnt).moments(self._packed(points)))
        return self._signed(mean), std

    def grid(self, left: Tensor, right: Tensor, from_left: Tensor) -> Tensor:
        return self._signed(predictor_of(self.learnt).grid(left, right, from_left)[self._outputs])

    def covariance(self, points: Tensor) -> Tensor:
        blocks = [predictor_of(self.learnt).covariance(points[layer]) for layer in self._layers]
        return self._unpacked(torch.stack(blocks, dim=1))

    def leave_one_out(self) -> tuple[Tensor, Tensor] | None:
        checked = predictor_of(self.learnt).leave_one_out()
        return checked and (self._signed(checked[0][self._outputs]), checked[1][self._outputs])

    def smoothed(self, inputs: Tensor) -> Tensor:
        """As for `Piecewise`."""
        if not self.jumping:
            return self.mean(inputs[None]).T
        return self.learnt.smoothed(inputs)[:, self._outputs] * self._signs

    def condition_on_observations(self, X: Tensor, Y: Tensor, **options: Any) -> "Mirrored":
        """The model with `m x d` more inputs and their `m x k` values."""
        first = self._layers[0]
        options = {k: v[..., first] if k == "noise" else v for k, v in options.items()}
        learnt = self.learnt.condition_on_observations(X, Y[..., first], **options)
        return Mirrored(learnt, self._outputs, self._signs)

    def sample_path(self, seed: int) -> Callable[[Tensor], Tensor]:
        """As for `Kriging`. The sides of an output share its draw."""
        path = path_of(self.learnt, seed)
        return lambda points: self._signed(self._unpacked(path(self._packed(points))))

    def _packed(self, points: Tensor) -> Tensor:
        """The points of each value, by its output and then its rank."""
        if len(points) == 1:
            return points[:, None]
        return torch.stack([points[layer] for layer in self._layers], dim=1)

    def _unpacked(self, found: Tensor) -> Tensor:
        return found[self._outputs, self._ranks if found.shape[1] > 1 else 0]

    def _signed(self, values: Tensor) -> Tensor:
        return values * self._signs.view(-1, *[1] * (values.dim() - 1))
