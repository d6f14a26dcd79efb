"""What acquisition functions of the design, and of the uncertainty, have in common."""

from collections.abc import Callable
from typing import Any, Self

import torch
from botorch.acquisition import AcquisitionFunction
from botorch.models.model import Model
from torch import Tensor

from .._space.space import Space
from ..solvers._worst_case import sensitivity, worst_case
from ..surrogates._protocols import believing, caches_predictions
from ._model_outputs import ModelOutputs


class _RobustAcquisition(AcquisitionFunction):
    """It computes in float64, whatever the dtype of its model or of its argument."""

    def __init__(
        self, model: Model, space: Space, limits: Tensor | None, scenarios: Tensor | None
    ) -> None:
        super().__init__(model)
        self.space = space
        self.limits = space.limits if limits is None else limits
        scenarios = space.uncertainty.scenarios(64, 0) if scenarios is None else scenarios
        self.scenarios = scenarios.double()
        self.X_pending: Tensor | None = None
        self._derived: dict[str, Any] = {}
        self._derived_from: list[object] = [None, None]
        if len(self.limits) != model.num_outputs - 1:
            raise ValueError(
                f"The model has {model.num_outputs} outputs and there are {len(self.limits)} "
                "limits. It needs the objective, then one output for each limit."
            )

    @property
    def outputs(self) -> ModelOutputs:
        """The model's predictions, as if the pending points had come out as predicted."""
        return self._derive("outputs", self._make_outputs)

    @outputs.setter
    def outputs(self, outputs: ModelOutputs) -> None:
        self._derive("outputs", lambda: outputs)
        self._derived["outputs"] = outputs

    def set_X_pending(self, X_pending: Tensor | None = None) -> None:
        """Allow for points that are being simulated, so that the next one differs from them.

        Args:
            X_pending: `m x dx` designs, or `m x du` uncertainties for a function of the
                uncertainty. None clears them.

        Raises:
            ValueError: If they have another shape.
        """
        if X_pending is not None and X_pending.shape[1:] != (self._point_size(),):
            raise ValueError(
                f"`X_pending` has the shape {tuple(X_pending.shape)}. Give m x "
                f"{self._point_size()} points, of the kind that this function takes."
            )
        self.X_pending = None if X_pending is None else X_pending.detach().to(self.scenarios)

    def _point_size(self) -> int:
        raise NotImplementedError

    def _pending_inputs(self, points: Tensor) -> Tensor:
        """The `p x d` model inputs that pending points stand for."""
        raise NotImplementedError

    def _make_outputs(self) -> ModelOutputs:
        if self.X_pending is None or len(self.X_pending) == 0:
            return ModelOutputs(self.model, self.space)
        with torch.no_grad():
            model = believing(self.model, self._pending_inputs(self.X_pending))
        return ModelOutputs(model, self.space)

    def _derive(self, name: str, make: Callable[[], Any]) -> Any:
        """A value that is kept until the model or the pending points change."""
        model = self.model
        sources = [model.predictor() if caches_predictions(model) else model, self.X_pending]
        if any(new is not old for new, old in zip(sources, self._derived_from, strict=True)):
            self._derived, self._derived_from = {}, sources
        if name not in self._derived:
            self._derived[name] = make()
        return self._derived[name]

    def _apply(self, fn: Callable[[Tensor], Tensor], *args: Any, **kwargs: Any) -> Self:
        device = fn(self.scenarios).device
        self.space, self._derived = Space(self.space.problem, device), {}
        for name, value in list(vars(self).items()):
            if isinstance(value, Tensor):
                setattr(self, name, value.to(device))
        return super()._apply(fn, *args, **kwargs)


class WorstCaseAcquisition(_RobustAcquisition):
    """A base for functions of the design. `forward` maps `b x 1 x dx` designs to `b` values.

    Args:
        model: Any BoTorch model of `space.inputs`, with the objective as its first output.
        space: The problem's coordinates.
        limits: The limits on the later outputs, on the model's scale. By default the problem's.
        scenarios: `s x du` places at which to start looking for a worst case.
        starts: How many of them to climb from, for each design and output.
        steps: How many steps to climb.
        X_pending: `m x dx` designs whose worst cases are being simulated.

    Raises:
        ValueError: If the model has not one more output than there are limits.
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
        X_pending: Tensor | None = None,
    ) -> None:
        super().__init__(model, space, limits, scenarios)
        self._effort = {"starts": starts, "steps": steps}
        self.set_X_pending(X_pending)

    def worst_case(self, X: Tensor) -> tuple[Tensor, Tensor]:
        """Each output's highest mean over the uncertainty: equations 10 and 11.

        Args:
            X: `b x 1 x dx` designs.

        Returns:
            The `b x k` means, and the standard deviations at the same places. Both are
            differentiable in the designs.
        """
        designs, outputs = X.squeeze(-2).double(), self.outputs
        fixed = designs.detach()
        worst = self._worst_places(outputs, fixed)
        if designs.requires_grad and torch.is_grad_enabled():
            # The mean is stationary in its maximiser, but the deviation moves with it.
            slopes = sensitivity(outputs, fixed, worst, self.space.uncertainty)
            worst = worst + ((designs - fixed).unsqueeze(-1) * slopes).sum(-2)
        mean, std = outputs.moments(designs[None], worst)
        return mean.movedim(0, -1), std.movedim(0, -1)

    def _worst_places(self, outputs: ModelOutputs, designs: Tensor) -> Tensor:
        region, effort = self.space.uncertainty, self._effort
        found = worst_case(outputs, designs, region, self.scenarios, guesses=None, **effort)
        return found.uncertainties

    def _point_size(self) -> int:
        return self.space.design.dim

    def _pending_inputs(self, points: Tensor) -> Tensor:
        places = self._worst_places(ModelOutputs(self.model, self.space), points)
        return self.space.inputs(points, places).flatten(0, 1).unique(dim=0)


class UncertaintyAcquisition(_RobustAcquisition):
    """A base for functions of the uncertainty. `forward` maps `b x 1 x du` points to `b` values.

    Args:
        model: Any BoTorch model of `space.inputs`, with the objective as its first output.
        space: The problem's coordinates.
        design: The `dx` design whose uncertainty is to be chosen.
        limits: The limits on the later outputs, on the model's scale. By default the problem's.
        scenarios: `s x du` places at which to start looking for a worst case.
        X_pending: `m x du` uncertainties that are being simulated at this design.
    """

    def __init__(
        self,
        model: Model,
        space: Space,
        design: Tensor,
        *,
        limits: Tensor | None = None,
        scenarios: Tensor | None = None,
        X_pending: Tensor | None = None,
    ) -> None:
        super().__init__(model, space, limits, scenarios)
        self.design = design.detach().reshape(space.design.dim).double()
        self.set_X_pending(X_pending)

    @property
    def worst(self) -> Tensor:
        """Each output's highest mean at the design: equations 15 and 16."""
        return self._derive("worst", self._find_worst)

    @worst.setter
    def worst(self, worst: Tensor) -> None:
        self._derive("worst", lambda: worst)
        self._derived["worst"] = worst

    def moments(self, X: Tensor) -> tuple[Tensor, Tensor]:
        """The `b x k` means and standard deviations at `b x 1 x du` uncertainties.

        A point outside the set counts as its nearest member, so pass an optimiser's answer
        through `space.uncertainty.project`.
        """
        points = self.space.uncertainty.project(X.squeeze(-2).double())
        mean, std = self.outputs.moments(self.design, points[None])
        return mean.movedim(0, -1), std.movedim(0, -1)

    def _find_worst(self) -> Tensor:
        outputs, region = self.outputs, self.space.uncertainty
        return worst_case(outputs, self.design, region, self.scenarios, starts=4, steps=6).values

    def _point_size(self) -> int:
        return self.space.uncertainty.dim

    def _pending_inputs(self, points: Tensor) -> Tensor:
        return self.space.inputs(self.design, self.space.uncertainty.project(points))
