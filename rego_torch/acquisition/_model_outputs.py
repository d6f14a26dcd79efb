"""A model's predictions, in the form that the solvers take."""

import torch
from botorch.models.model import Model
from torch import Tensor

from .._space.space import Space
from ..solvers import Outputs
from ..surrogates._protocols import predictor_of

_SHORTLIST = 16  # the fewest scenarios that a screen tries at every design


class ModelOutputs(Outputs):
    """`mean + kappa * std - offset` for each output, as a function of design and uncertainty.

    Args:
        model: Any BoTorch model of `space.inputs`, with `k` outputs.
        space: The problem's coordinates.
        kappa: How many standard deviations to add to each of the `k` outputs. By default none.
        offset: What to take from each, such as its limit. By default nothing.
    """

    def __init__(
        self, model: Model, space: Space, kappa: Tensor | None = None, offset: Tensor | None = None
    ) -> None:
        self._model, self._space, self._kappa, self._offset = model, space, kappa, offset
        self.count = model.num_outputs

    def __call__(self, designs: Tensor, uncertainties: Tensor) -> Tensor:
        """The `k x ...` values at `designs` and `uncertainties`, as for `Outputs`."""
        points, predictor = self._space.inputs(designs, uncertainties), predictor_of(self._model)
        if self._kappa is None:
            return self._shifted(predictor.mean(points), None)
        return self._shifted(*predictor.moments(points))

    def moments(self, designs: Tensor, uncertainties: Tensor) -> tuple[Tensor, Tensor]:
        """The plain `k x ...` means and standard deviations at `designs` and `uncertainties`."""
        return predictor_of(self._model).moments(self._space.inputs(designs, uncertainties))

    def screen(self, designs: Tensor, scenarios: Tensor) -> Tensor:
        """For each of `designs`, a guess at which of `scenarios` has each output's worst mean."""
        # Deviations cost far more than means, and rarely reorder the scenarios.
        space, predictor = self._space, predictor_of(self._model)
        if not space.problem.error:  # the first inputs are the design's, the rest the environment's
            left, right = space.inputs(designs, scenarios[:1]), space.inputs(designs[:1], scenarios)
            is_design = torch.arange(space.dim, device=designs.device) < _design_inputs(space)
            return scenarios[predictor.grid(left, right, is_design).argmax(-1)]
        own = self._shortlist(designs, scenarios)
        means = predictor.mean(space.inputs(designs[None, :, None], own[:, None]))
        return own.take_along_dim(means.argmax(-1, keepdim=True), dim=1)

    def _shortlist(self, designs: Tensor, scenarios: Tensor) -> Tensor:
        """For each output, the scenarios that come nearest to being the worst at any of a few of
        the designs. Few ever are, and errors leave no kernel but the plain Gaussian a product."""
        count = max(_SHORTLIST, len(scenarios) // 8)
        if count * (len(designs) + len(scenarios)) >= len(designs) * len(scenarios):
            return scenarios[None]
        # Searches put earlier answers first, and a Sobol sequence last. A stride would cluster.
        pilots = torch.cat([designs[: count // 4], designs[count // 4 - count :]])[None, :, None]
        means = predictor_of(self._model).mean(self._space.inputs(pilots, scenarios))
        highest = means.amax(-1, keepdim=True)
        behind = (highest - means) / (highest - means.amin(-1, keepdim=True)).clamp_min(1e-300)
        return scenarios[behind.amin(1).topk(count, largest=False).indices]

    def _shifted(self, values: Tensor, std: Tensor | None) -> Tensor:
        shape = (-1, *[1] * (values.dim() - 1))
        if self._kappa is not None and std is not None:
            values = torch.addcmul(values, self._kappa.view(shape), std)
        return values if self._offset is None else values - self._offset.view(shape)


class Tabulated(Outputs):
    """`outputs` for a search at one design, whose `k x s` moments at the scenarios are known."""

    def __init__(self, outputs: ModelOutputs, mean: Tensor, std: Tensor) -> None:
        self._outputs, self.count = outputs, outputs.count
        self._table = outputs._shifted(mean, std)  # noqa: SLF001 - its own module

    def __call__(self, designs: Tensor, uncertainties: Tensor) -> Tensor:
        return self._outputs(designs, uncertainties)

    def grid(self, designs: Tensor, scenarios: Tensor) -> Tensor:
        return self._table[:, None]


def _design_inputs(space: Space) -> int:
    region = space.design
    return region.dim + sum(len(region.levels[i]) - 1 for i in region.unordered)
