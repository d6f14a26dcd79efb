"""What acquisition functions of the design, and of the uncertainty, have in common."""

import torch
from botorch.acquisition import AcquisitionFunction
from botorch.models.model import Model
from torch import Tensor

from .._space.space import Space
from ..solvers._worst_case import sensitivity, worst_case
from ._model_outputs import ModelOutputs


class _RobustAcquisition(AcquisitionFunction):
    def __init__(
        self, model: Model, space: Space, limits: Tensor | None, scenarios: Tensor | None
    ) -> None:
        super().__init__(model)
        self.space = space
        self.outputs = ModelOutputs(model, space)
        self.limits = space.limits if limits is None else limits
        self.scenarios = space.uncertainty.scenarios(64, 0) if scenarios is None else scenarios
        self.X_pending = None
        if len(self.limits) != self.outputs.count - 1:
            raise ValueError(
                f"The model has {self.outputs.count} outputs and there are {len(self.limits)} "
                "limits. It needs the objective, then one output for each limit."
            )

    def set_X_pending(self, X_pending: Tensor | None = None) -> None:
        if X_pending is not None:
            raise ValueError("Condition the model on pending points; X_pending is not supported.")


class WorstCaseAcquisition(_RobustAcquisition):
    """A base for functions of the design. `forward` maps `b x 1 x dx` designs to `b` values.

    Args:
        model: Any BoTorch model of `space.inputs`, with the objective as its first output.
        space: The problem's coordinates.
        limits: The limits on the later outputs, on the model's scale. By default the problem's.
        scenarios: `s x du` places at which to start looking for a worst case.
        starts: How many of them to climb from, for each design and output.
        steps: How many steps to climb.

    Attributes:
        outputs: The model's `ModelOutputs`. `space`, `limits` and `scenarios` are kept as well.
    """

    def __init__(
        self,
        model: Model,
        space: Space,
        *,
        limits: Tensor | None = None,
        scenarios: Tensor | None = None,
        starts: int = 3,
        steps: int = 25,
    ) -> None:
        super().__init__(model, space, limits, scenarios)
        self._effort = {"starts": starts, "steps": steps}

    def worst_case(self, X: Tensor) -> tuple[Tensor, Tensor]:
        """Equations 10 and 11: each output's highest mean over the uncertainty, and its standard
        deviation there. Both are `b x k`, and differentiable in the `b x 1 x dx` designs."""
        designs, region = X.squeeze(-2), self.space.uncertainty
        fixed = designs.detach()
        worst = worst_case(
            self.outputs, fixed, region, self.scenarios, guesses=None, **self._effort
        ).uncertainties
        if designs.requires_grad and torch.is_grad_enabled():
            # The mean is stationary in its maximiser, but the deviation moves with it.
            slopes = sensitivity(self.outputs, fixed, worst, region)
            worst = worst + ((designs - fixed).unsqueeze(-1) * slopes).sum(-2)
        mean, std = self.outputs.moments(designs[None], worst)
        return mean.movedim(0, -1), std.movedim(0, -1)


class UncertaintyAcquisition(_RobustAcquisition):
    """A base for functions of the uncertainty at one `dx` design. `forward` maps `b x 1 x du`
    uncertainties to `b` values. The other arguments are those of `WorstCaseAcquisition`.

    Attributes:
        worst: Equations 15 and 16: each output's highest mean at the design.
    """

    def __init__(
        self,
        model: Model,
        space: Space,
        design: Tensor,
        *,
        limits: Tensor | None = None,
        scenarios: Tensor | None = None,
    ) -> None:
        super().__init__(model, space, limits, scenarios)
        self.design = design.detach().reshape(space.design.dim)
        self.worst = worst_case(
            self.outputs, self.design, space.uncertainty, self.scenarios, starts=4, steps=6
        ).values

    def moments(self, X: Tensor) -> tuple[Tensor, Tensor]:
        """The `b x k` means and standard deviations. Points outside the set count as their
        nearest member, so pass an optimiser's answer through `space.uncertainty.project`."""
        points = self.space.uncertainty.project(X.squeeze(-2))
        mean, std = self.outputs.moments(self.design, points[None])
        return mean.movedim(0, -1), std.movedim(0, -1)
