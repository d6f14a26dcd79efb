"""Where to simulate in the design space: equations 12 to 14."""

from typing import Any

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
    """Equation 13: the probability that each constraint holds at its worst case, multiplied."""

    _log = True

    @t_batch_mode_transform(expected_q=1)
    def forward(self, X: Tensor) -> Tensor:
        return _log_feasibility(*self.worst_case(X), self.limits)


class LogWorstCaseExpectedImprovement(WorstCaseAcquisition):
    """Equation 12: how far the worst objective is expected to fall below `best`."""

    _log = True

    def __init__(self, model: Model, space: Space, best: Tensor | float, **options: Any) -> None:
        super().__init__(model, space, **options)
        self.best = best

    @t_batch_mode_transform(expected_q=1)
    def forward(self, X: Tensor) -> Tensor:
        return self._score(*self.worst_case(X))

    def _score(self, mean: Tensor, std: Tensor) -> Tensor:
        return log_expected_excess(self.best - mean[..., 0], std[..., 0])


class LogWorstCaseConstrainedEI(LogWorstCaseExpectedImprovement):
    """Equation 14: the expected improvement times the probability of feasibility."""

    def _score(self, mean: Tensor, std: Tensor) -> Tensor:
        return super()._score(mean, std) + _log_feasibility(mean, std, self.limits)
