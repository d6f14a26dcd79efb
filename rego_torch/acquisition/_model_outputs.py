"""A model's predictions, in the form that the solvers take."""

import torch
from botorch.models.model import Model
from torch import Tensor

from .._space.space import Space
from ..solvers import Outputs
from ..surrogates._predictor import predictor_of


class ModelOutputs(Outputs):
    """`mean + kappa * std - offset` for each output, as a function of design and uncertainty.

    `kappa` and `offset` are `k` tensors, and 0 if left out.
    """

    def __init__(
        self, model: Model, space: Space, kappa: Tensor | None = None, offset: Tensor | None = None
    ) -> None:
        self._predictor = predictor_of(model)
        self._space, self._kappa, self._offset = space, kappa, offset
        self.count = self._predictor.count

    def __call__(self, designs: Tensor, uncertainties: Tensor) -> Tensor:
        points = self._space.inputs(designs, uncertainties)
        shape = (-1, *[1] * (points.dim() - 2))
        if self._kappa is None:
            values = self._predictor.mean(points)
        else:
            mean, std = self._predictor.moments(points)
            values = torch.addcmul(mean, self._kappa.view(shape), std)
        return values if self._offset is None else values - self._offset.view(shape)

    def moments(self, designs: Tensor, uncertainties: Tensor) -> tuple[Tensor, Tensor]:
        """The plain means and standard deviations, with the shapes of a call."""
        return self._predictor.moments(self._space.inputs(designs, uncertainties))

    def _screen(self, designs: Tensor, scenarios: Tensor) -> Tensor:
        """The scenarios with the worst mean. Deviations cost far more, and rarely reorder them."""
        space = self._space
        if space._separable:
            left = space.inputs(designs, scenarios[:1])
            right = space.inputs(designs[:1], scenarios)
            means = self._predictor.grid(left, right, space._is_design)
        else:
            means = self._predictor.mean(space.inputs(designs[None, :, None], scenarios))
        return scenarios[means.argmax(-1)]
