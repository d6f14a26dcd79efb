"""Confidence-bound min-max, in the manner of StableOpt, with constraints as in CARBO."""

from dataclasses import dataclass

import torch

from ..solvers import worst_case
from ._model_based import ModelBased
from ._search.step import Step
from ._types import Proposal


@dataclass(frozen=True, kw_only=True)
class ConfidenceBound(ModelBased):
    """Chooses the design by the models' lower bounds, and its uncertainty by their upper bounds.

    Attributes:
        width: How many standard deviations the bounds lie from the means.
        surrogate, n_initial, kappa: As for `ModelBased`.
    """

    width: float = 2.0

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_positive("width")

    def choose(self, step: Step) -> Proposal:
        """The best design under the lower bounds, at the worst case that is most in doubt."""
        # The solver's least violating design is what an ever larger penalty would give.
        lower = step.solve(step.fitted.outputs(-self.width, -self.width))
        outputs, region = step.fitted.outputs(self.width, self.width), step.space.uncertainty
        upper = worst_case(outputs, lower.design, region, step.scenarios, starts=4, steps=8)
        # A constraint's worst case is in doubt only so far as it may pass the limit.
        floor = torch.cat([lower.values[:1], lower.values[1:].clamp_min(0.0)])
        doubt = (upper.values - floor).masked_fill(step.space.exact.mask, -torch.inf)
        return Proposal(lower.design, upper.uncertainties[doubt.argmax()])
