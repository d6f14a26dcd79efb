"""Worst-case Thompson sampling."""

from dataclasses import dataclass

import torch
from botorch.sampling.pathwise import get_matheron_path_model
from torch import Tensor

from ..solvers import Outputs
from ..surrogates import Kriging
from ._model_based import ModelBased, Step
from ._types import Proposal

_ACTIVE = 1e-2  # a constraint this near its limit, in spreads, may be what holds the design back


@dataclass(frozen=True, kw_only=True)
class Thompson(ModelBased):
    """Solve the robust problem on one posterior sample path of each output, and simulate that
    design at the worst case of the objective or of an active constraint, drawn at random."""

    def choose(self, step: Step) -> Proposal:
        found = step.solve(_Paths(step))
        active = found.values > -_ACTIVE * found.spreads
        active[0] = True
        return Proposal(found.design, found.uncertainties[torch.multinomial(active.double(), 1)[0]])


class _Paths(Outputs):
    def __init__(self, step: Step) -> None:
        self._space, self.count = step.space, step.model.num_outputs
        self._offset = torch.cat([step.limits.new_zeros(1), step.limits])
        if isinstance(step.model, Kriging):
            self._path = step.model.sample_path(step.data.seed)
        else:
            drawn = get_matheron_path_model(step.model)

            def path(points: Tensor) -> Tensor:
                values = drawn(points.reshape(-1, points.shape[-1])).view(*points.shape[:-1], -1)
                own = values.expand(self.count, *values.shape[1:]).diagonal(dim1=0, dim2=-1)
                return own.movedim(-1, 0)

            self._path = path

    def __call__(self, designs: Tensor, uncertainties: Tensor) -> Tensor:
        values = self._path(self._space.inputs(designs, uncertainties))
        return (values.movedim(0, -1) - self._offset).movedim(-1, 0)

    def _screen(self, designs: Tensor, scenarios: Tensor) -> Tensor:
        # Random features are costly, so a third of the scenarios stand for all, in small batches.
        few = torch.cat([scenarios[: -self.count : 3], scenarios[1:9], scenarios[-self.count :]])
        return torch.cat([Outputs._screen(self, part, few) for part in designs.split(16)], dim=1)
