"""The default strategy: the published loop, with the changes that save simulations."""

from collections.abc import Callable
from dataclasses import dataclass

from botorch.acquisition import AcquisitionFunction
from torch import Tensor

from ..acquisition import LogTotalDeterioration
from . import _sampling
from ._model_based import ModelBased, Step
from ._models.fitted import Surrogate
from ._rego import Rego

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

    surrogate: Surrogate = ModelBased.surrogate
    uncertainty_acquisition: Callable[[Step, Tensor], AcquisitionFunction] = total_deterioration

    # Back from the paper's choices to those of every other strategy.
    _LARGEST_KAPPA = ModelBased._LARGEST_KAPPA
    _initial_count = ModelBased._initial_count
    recommend = ModelBased.recommend

    def _point(self, step: Step, design: Tensor) -> tuple[Tensor, Tensor]:
        """The chosen design if it can teach something, or else the incumbent. If neither can, the
        model is sure of itself, and only a simulation far from the others can show it wrong."""
        distinct = bool((design - step.incumbent.design).norm() > 1e-2)
        for choice in [design, step.incumbent.design][: 1 + distinct]:
            gain, uncertainty = self._uncertainty(step, choice)
            if gain > _NEGLIGIBLE and _sampling.is_promising(step.data, choice, uncertainty):
                return choice, uncertainty
        return super()._point(step, _sampling.furthest_design(step.data))
