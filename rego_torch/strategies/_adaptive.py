"""The default strategy: the published loop, with the changes that save simulations."""

from collections.abc import Callable
from dataclasses import dataclass, field

import torch
from botorch.acquisition import AcquisitionFunction
from torch import Tensor

from ..acquisition import LogTotalDeterioration
from ..solvers import Effort, Solution
from ..surrogates import KrigingFit
from . import _sampling
from ._assurance import assess, at_least
from ._fitted import Fitted, Surrogate
from ._rego import Rego, Step
from ._types import Observations, Recommendation

CONFIDENCE = 0.99
_NEGLIGIBLE = 1e-5


def total_deterioration(step: Step, design: Tensor) -> AcquisitionFunction:
    return LogTotalDeterioration(
        step.model, step.space, design, limits=step.limits, scenarios=step.scenarios
    )


@dataclass(frozen=True, kw_only=True)
class Adaptive(Rego):
    kappa: float = 1.0
    surrogate: Surrogate = field(
        default_factory=lambda: KrigingFit(matern=True, trend=True, warp=True, prior=True)
    )
    uncertainty_acquisition: Callable[[Step, Tensor], AcquisitionFunction] = total_deterioration

    _LARGEST_KAPPA = 10.0

    def recommend(self, data: Observations, confidence: float | None) -> Recommendation:
        fitted = Fitted.to(data, self.surrogate)
        incumbent = self._incumbent(fitted.outputs(3.0), data, Effort())
        return at_least(assess(fitted, data, incumbent.design, 0.0), confidence or CONFIDENCE)

    def _initial_count(self, dim: int) -> int:
        return 2 * dim + 2

    def _point(
        self, step: Step, data: Observations, incumbent: Solution, design: Tensor
    ) -> tuple[Tensor, Tensor]:
        for choice in (design, incumbent.design):
            gain, uncertainty = self._uncertainty(step, choice)
            if gain > _NEGLIGIBLE and not _sampling.is_repeat(data, choice, uncertainty):
                return choice, uncertainty
        design = _sampling.furthest_design(data)
        return design, self._uncertainty(step, design)[1]
