"""Worst-case Thompson sampling."""

from dataclasses import dataclass

import torch
from torch import Tensor

from ..solvers import Outputs
from ..surrogates._protocols import path_of
from ._model_based import ModelBased
from ._search.step import Step
from ._types import Proposal

_ACTIVE = 1e-2  # a constraint this near its limit, in spreads, may be what holds the design back


@dataclass(frozen=True, kw_only=True)
class Thompson(ModelBased):
    """Chooses each simulation from one random draw of the outputs from the posterior.

    Attributes:
        surrogate, n_initial, kappa: As for `ModelBased`.
    """

    def choose(self, step: Step) -> Proposal:
        """The draw's best design, at the worst case of its objective or of an active constraint."""
        found = step.solve(_Paths(step))
        active = found.values > -_ACTIVE * found.spreads
        active[0] = True
        if (learnt := active & ~step.space.exact.mask).any():
            active = learnt
        return Proposal(found.design, found.uncertainties[torch.multinomial(active.double(), 1)[0]])


class _Paths(Outputs):
    def __init__(self, step: Step) -> None:
        self._space, self.count = step.space, step.model.num_outputs
        self._offset = torch.cat([step.limits.new_zeros(1), step.limits])
        self._path = path_of(step.model, step.data.seed)

    def __call__(self, designs: Tensor, uncertainties: Tensor) -> Tensor:
        values = self._path(self._space.inputs(designs, uncertainties))
        return (values.movedim(0, -1) - self._offset).movedim(-1, 0)

    def screen(self, designs: Tensor, scenarios: Tensor) -> Tensor:
        # Random features are costly, so a third of the scenarios stand for all, in small batches.
        few = torch.cat([scenarios[: -self.count : 3], scenarios[1:9], scenarios[-self.count :]])
        return torch.cat([Outputs.screen(self, part, few) for part in designs.split(16)], dim=1)
