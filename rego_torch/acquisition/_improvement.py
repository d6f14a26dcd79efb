"""Where to simulate in the design space: equations 12 to 14."""

from typing import Any

import torch
from botorch.models.model import Model
from botorch.utils.probability.utils import log_ndtr
from botorch.utils.transforms import t_batch_mode_transform
from torch import Tensor

from .._space.space import Space
from ._base import WorstCaseAcquisition
from ._normal import log_expected_excess


def _log_feasibility(mean: Tensor, std: Tensor, limits: Tensor) -> Tensor:
    return log_ndtr((limits - mean[..., 1:]) / std[..., 1:]).sum(-1)


class LogWorstCaseProbabilityOfFeasibility(WorstCaseAcquisition):
    """The log probability that every constraint holds at its worst case: equation 13.

    Its arguments `model`, `space`, `limits`, `scenarios`, `starts`, `steps` and `X_pending` are
    those of `WorstCaseAcquisition`.
    """

    _log = True

    @t_batch_mode_transform(expected_q=1)
    def forward(self, X: Tensor) -> Tensor:
        """The `b` values at `b x 1 x dx` designs."""
        return _log_feasibility(*self.worst_case(X), self.limits).to(X.dtype)


class LogWorstCaseExpectedImprovement(WorstCaseAcquisition):
    """The log of how far the worst objective is expected to fall below `best`: equation 12.

    Args:
        model: Any BoTorch model of `space.inputs`, with the objective as its first output.
        space: The problem's coordinates.
        best: The worst objective to improve on, on the model's scale. A pending design that is
            predicted to be feasible and better takes its place.
        options: The keywords of `WorstCaseAcquisition`.
    """

    _log = True

    def __init__(self, model: Model, space: Space, best: Tensor | float, **options: Any) -> None:
        super().__init__(model, space, **options)
        self.best = best

    @t_batch_mode_transform(expected_q=1)
    def forward(self, X: Tensor) -> Tensor:
        """The `b` values at `b x 1 x dx` designs."""
        return self._score(*self.worst_case(X)).to(X.dtype)

    def _score(self, mean: Tensor, std: Tensor) -> Tensor:
        best = self.best
        if self.X_pending is not None and len(self.X_pending):
            best = self._derive("best pending", self._best_pending).clamp_max(best)
        return log_expected_excess(best - mean[..., 0], std[..., 0])

    def _best_pending(self) -> Tensor:
        assert self.X_pending is not None
        mean, _ = self.worst_case(self.X_pending.unsqueeze(-2))
        return mean[:, 0].masked_fill((mean[:, 1:] > self.limits).any(-1), torch.inf).min()


class LogWorstCaseConstrainedEI(LogWorstCaseExpectedImprovement):
    """The log of the expected improvement times the probability of feasibility: equation 14.

    Its arguments `model`, `space`, `best` and `options` are those of
    `LogWorstCaseExpectedImprovement`.

    Example:
        >>> import rego_torch as rego
        >>> space = rego.Space(rego.Problem({"x": (0, 1)}, error=rego.Ball(0.1), minimize="f"))
        >>> inputs = torch.linspace(0, 1, 5, dtype=torch.float64)[:, None]
        >>> model = rego.surrogates.KrigingFit()(inputs, (inputs - 0.5).square())
        >>> function = LogWorstCaseConstrainedEI(model, space, best=0.05)
        >>> centre, edge = function(torch.tensor([[[0.0]], [[0.9]]]))
        >>> bool(centre > edge)
        True
    """

    def _score(self, mean: Tensor, std: Tensor) -> Tensor:
        return super()._score(mean, std) + _log_feasibility(mean, std, self.limits)
