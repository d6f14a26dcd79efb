"""The models of a simulator's outputs and the formulas, seen as one model of the `k` values."""

from collections.abc import Callable
from functools import partial
from typing import Any

import torch
from botorch.models.model import Model
from torch import Tensor

from ._predictor import ModelOfMoments, Predictor
from ._protocols import path_of, predictor_of, smoothed_of
from ._warp import Warp

EXACT_DEVIATION = 1e-10  # acquisition functions divide by a deviation, so it cannot be 0


class View(ModelOfMoments):
    """Value `j` is `signs[j]` times the output `outputs[j]` of the model `learnt`. Where that is
    None, it is the next of the `... x e` values that `formulas` gives at `... x d` points.

    Each output first appears with the sign 1, and in order. `learnt` takes points that `widen`
    has added inputs to, and is None if every value is a formula.
    """

    def __init__(
        self,
        learnt: Model | None,
        outputs: list[int | None],
        signs: Tensor,
        formulas: Callable[[Tensor], Tensor],
        widen: Callable[[Tensor], Tensor],
    ) -> None:
        super().__init__()
        self.learnt, self._outputs, self._signs, self.count = learnt, outputs, signs, len(outputs)
        self._formulas, self._widen = formulas, widen
        self._exact = [j for j, output in enumerate(outputs) if output is None]
        self._rows = [j for j, output in enumerate(outputs) if output is not None]
        self._own = own = [output for output in outputs if output is not None]
        # An output with several values is asked at several sets of points: one in each layer.
        self._ranks = [own[:j].count(output) for j, output in enumerate(own)]
        served = [[j for j in self._rows if outputs[j] == output] for output in sorted(set(own))]
        depth = max(map(len, served), default=0)
        self._layers = [[rows[: rank + 1][-1] for rows in served] for rank in range(depth)]
        self._order = [(self._rows + self._exact).index(j) for j in range(self.count)]
        warp = getattr(learnt, "warp", None)
        self.warp = _WarpOfSome(warp.of(own), self._rows, signs) if isinstance(warp, Warp) else None

    def mean(self, points: Tensor) -> Tensor:
        return self._values(lambda own: self._inner.mean(own), points)

    def moments(self, points: Tensor) -> tuple[Tensor, Tensor]:
        means = self._exact_at(points)
        stds = torch.full_like(means, EXACT_DEVIATION)
        if self.learnt is None:
            return means, stds
        mean, std = map(self._unpacked, self._inner.moments(self._packed(points)))
        return self._signed(self._joined(mean, means)), self._joined(std, stds)

    def grid(self, left: Tensor, right: Tensor, from_left: Tensor) -> Tensor:
        if self._exact:  # a formula is no product of the two groups of inputs
            return super().grid(left, right, from_left)
        return self._signed(self._inner.grid(left, right, from_left)[self._own])

    def covariance(self, points: Tensor) -> Tensor:
        none = torch.diag_embed(torch.full_like(points[self._exact, :, 0], EXACT_DEVIATION**2))
        if self.learnt is None:
            return none
        blocks = [self._inner.covariance(self._widen(points[layer])) for layer in self._layers]
        return self._joined(self._unpacked(torch.stack(blocks, dim=1)), none)

    def leave_one_out(self) -> tuple[Tensor, Tensor] | None:
        if self.learnt is None or (checked := self._inner.leave_one_out()) is None:
            return None
        errors, stds = (part[self._own] for part in checked)
        none = errors.new_zeros(len(self._exact), errors.shape[1])
        return self._signed(self._joined(errors, none)), self._joined(stds, none + EXACT_DEVIATION)

    def smoothed(self, inputs: Tensor) -> Tensor:
        """The `n x k` means at the inputs that were fitted, each on its own side of any jump."""
        return self._values(
            lambda own: smoothed_of(self.learnt, own[0, 0]).T[:, None], inputs[None]
        ).T

    def condition_on_observations(self, X: Tensor, Y: Tensor, **options: Any) -> "View":
        """The model with `m x d` more inputs and their `m x k` values."""
        if self.learnt is None:
            return self
        first = self._layers[0]
        options = {k: v[..., first] if k == "noise" else v for k, v in options.items()}
        learnt = self.learnt.condition_on_observations(self._widen(X), Y[..., first], **options)
        return View(learnt, self._outputs, self._signs, self._formulas, self._widen)

    def sample_path(self, seed: int) -> Callable[[Tensor], Tensor]:
        """One draw from the posterior, as a function. The sides of an output share their draw."""
        if self.learnt is None:
            return self.mean
        return partial(self._values, path_of(self.learnt, seed))

    @property
    def _inner(self) -> Predictor:
        return predictor_of(self.learnt)

    def _values(self, predict: Callable[[Tensor], Tensor], points: Tensor) -> Tensor:
        if self.learnt is None:
            return self._exact_at(points)
        learnt = self._unpacked(predict(self._packed(points)))
        return self._signed(self._joined(learnt, self._exact_at(points)))

    def _exact_at(self, points: Tensor) -> Tensor:
        if not self._exact:
            return points[:0, ..., 0]
        if len(points) == 1:
            return self._formulas(points[0]).movedim(-1, 0)
        return self._formulas(points[self._exact]).diagonal(dim1=0, dim2=-1).movedim(-1, 0)

    def _packed(self, points: Tensor) -> Tensor:
        """The points of each value, by its output and then its layer."""
        if len(points) == 1:
            return self._widen(points[:, None])
        return self._widen(torch.stack([points[layer] for layer in self._layers], dim=1))

    def _unpacked(self, found: Tensor) -> Tensor:
        return found[self._own, self._ranks if found.shape[1] > 1 else 0]

    def _joined(self, learnt: Tensor, exact: Tensor) -> Tensor:
        return torch.cat([learnt, exact])[self._order] if self._exact else learnt

    def _signed(self, values: Tensor) -> Tensor:
        return values * self._signs.view(-1, *[1] * (values.dim() - 1))


class _WarpOfSome(Warp):
    """The warp of the learnt `rows`, mirrored by their `signs`. It leaves the others alone."""

    def __init__(self, warp: Warp, rows: list[int], signs: Tensor) -> None:
        low = torch.where(signs[rows] > 0, warp.low, -warp.low - warp.span)
        super().__init__(low, warp.span, warp.strength * signs[rows], warp.reach)
        self._rows = torch.tensor(rows, device=low.device)

    def forward(self, values: Tensor) -> Tensor:
        return values.index_copy(-1, self._rows, super().forward(values[..., self._rows]))

    def inverse(self, values: Tensor) -> Tensor:
        return values.index_copy(-1, self._rows, super().inverse(values[..., self._rows]))
