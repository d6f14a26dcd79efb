"""The default strategy: the published loop, with the changes that save simulations."""

from collections.abc import Callable
from dataclasses import dataclass, field

from botorch.acquisition import AcquisitionFunction
from torch import Tensor

from ..acquisition import LogTotalDeterioration
from ..solvers import Solution
from ..surrogates import KrigingFit
from . import _sampling
from ._assurance import certify
from ._fitted import Fitted, Surrogate
from ._rego import Rego, Step
from ._types import Observations, Recommendation

# An expected deterioration this small, in standard deviations of the data, changes no answer.
_NEGLIGIBLE = 1e-5
# The answer needs a margin of several deviations, so the search must care about such tails too.
_DOUBT = 2.5


def total_deterioration(step: Step, design: Tensor) -> AcquisitionFunction:
    return LogTotalDeterioration(
        step.model, step.space, design, doubt=_DOUBT, limits=step.limits, scenarios=step.scenarios
    )


@dataclass(frozen=True, kw_only=True)
class Adaptive(Rego):
    """What `strategy=None` means, so its defaults may improve. It has the options of `Rego`.

    It starts from fewer samples, lets the data choose a richer model, simulates the worst case
    that is most in doubt, explores when there is nothing left to confirm, and recommends only
    what it can show to be feasible.
    """

    surrogate: Surrogate = field(
        default_factory=lambda: KrigingFit(
            matern=True, trend=True, warp=True, prior=True, noise=True
        )
    )
    uncertainty_acquisition: Callable[[Step, Tensor], AcquisitionFunction] = total_deterioration

    _LARGEST_KAPPA = 10.0

    def recommend(self, data: Observations, confidence: float | None) -> Recommendation:
        """The best design that is feasible with probability `confidence`, by default 0.99."""
        return certify(Fitted.to(data, self.surrogate), data, confidence)

    def _initial_count(self, dim: int) -> int:
        return 2 * dim + 2

    def _point(
        self, step: Step, data: Observations, incumbent: Solution, design: Tensor
    ) -> tuple[Tensor, Tensor]:
        """The chosen design if it can teach something, or else the incumbent. If neither can, the
        model is sure of itself, and only a simulation far from the others can show it wrong."""
        distinct = bool((design - incumbent.design).norm() > 1e-2)
        for choice in [design, incumbent.design][: 1 + distinct]:
            gain, uncertainty = self._uncertainty(step, data, choice)
            if gain > _NEGLIGIBLE and _sampling.is_promising(data, choice, uncertainty):
                return choice, uncertainty
        design = _sampling.furthest_design(data)
        return design, self._uncertainty(step, data, design)[1]
