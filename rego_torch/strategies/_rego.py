"""The published algorithm: figure 2 of the paper."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import torch
from botorch.acquisition import AcquisitionFunction
from torch import Tensor

from ..acquisition import (
    LogExpectedDeterioration,
    LogWorstCaseConstrainedEI,
    LogWorstCaseProbabilityOfFeasibility,
)
from ..solvers import Effort, Region, maximize
from ..surrogates import KrigingFit
from . import _sampling
from ._model_based import ModelBased, Step
from ._models.fitted import Fitted, Surrogate
from ._recommendation.certify import assess, at_least
from ._search import incumbent as _incumbent
from ._types import Observations, Proposal, Recommendation

_ORDINARY_KRIGING = KrigingFit()
# A gradient step costs as much as screening fifty candidates, so the searches mostly screen.
_FAR_DESIGNS, _NEAR_DESIGNS, _DESIGN_STEPS = 128, 48, 2
_UNCERTAINTIES, _UNCERTAINTY_STEPS = 192, 5


def constrained_improvement(step: Step) -> AcquisitionFunction:
    """Equation 14, or equation 13 alone while there is no incumbent to improve on."""
    options: dict[str, Any] = {
        "limits": step.limits,
        "scenarios": step.scenarios,
        "starts": 1,
        "steps": 3,
    }
    if step.best is None:
        return LogWorstCaseProbabilityOfFeasibility(step.model, step.space, **options)
    return LogWorstCaseConstrainedEI(step.model, step.space, step.best, **options)


def expected_deterioration(step: Step, design: Tensor) -> AcquisitionFunction:
    """Equation 19."""
    return LogExpectedDeterioration(
        step.model, step.space, design, limits=step.limits, scenarios=step.scenarios
    )


@dataclass(frozen=True, kw_only=True)
class Rego(ModelBased):
    """The method of ur Rehman and Langelaar (2017), which `strategy="rego"` names.

    Attributes:
        kappa: Standard deviations added to each constraint in equation 9, from 0 to 1.
        n_initial: The size of the first Latin hypercube. None is 10 for each input that varies.
        min_acquisition: Stop when equation 14 is below this everywhere, in standard deviations
            of the simulated objectives.
        patience: Stop when the incumbent's worst objective has stayed within `tolerance` of
            those standard deviations for this many iterations.
        surrogate: Makes a BoTorch model of `n x d` inputs and `n x k` standardised values.
        design_acquisition: Makes the function of the design to maximise, from a `Step`.
        uncertainty_acquisition: The same for the uncertainty, from a `Step` and that design.
    """

    min_acquisition: float | None = None
    patience: int | None = None
    tolerance: float = 1e-4
    surrogate: Surrogate = _ORDINARY_KRIGING
    design_acquisition: Callable[[Step], AcquisitionFunction] = constrained_improvement
    uncertainty_acquisition: Callable[[Step, Tensor], AcquisitionFunction] = expected_deterioration

    _LARGEST_KAPPA = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_count("patience")
        self._check_positive("tolerance")
        if self.min_acquisition is not None:
            self._check_positive("min_acquisition")
        self._check_callable("design_acquisition")
        self._check_callable("uncertainty_acquisition")

    def choose(self, step: Step) -> Proposal:
        """Steps 5b and 5c, and the stop rules of section 4.3."""
        score, design = self._design(step)
        stop = self._stop(step.data, torch.inf if step.best is None else score)
        return Proposal(*self._point(step, design), stop=stop)

    def recommend(self, data: Observations, confidence: float | None) -> Recommendation:
        """The incumbent of the final models."""
        fitted = Fitted.to(data, self.surrogate)
        incumbent = _incumbent.incumbent(fitted.outputs(self.kappa), data, Effort())
        return at_least(assess(fitted, data, incumbent.design, self.kappa), confidence)

    def _initial_count(self, dim: int) -> int:
        return 10 * dim

    def _design(self, step: Step) -> tuple[float, Tensor]:
        """The highest design acquisition, never as a logarithm, and its design."""
        region, data, centre = step.space.design, step.data, step.incumbent.design
        near = _sampling.around(centre, region, _NEAR_DESIGNS, data.seed + 2)
        far = region.project(1.1 * region.sample(_FAR_DESIGNS, data.seed + 3))
        candidates, risk = torch.cat([centre[None], near, far]), data._failures.of_designs
        return _best(self.design_acquisition(step), candidates, region, _DESIGN_STEPS, risk)

    def _uncertainty(self, step: Step, design: Tensor) -> tuple[float, Tensor]:
        """The highest uncertainty acquisition at a design, and its uncertainty."""
        region, data = step.space.uncertainty, step.data
        candidates = torch.cat([step.scenarios, region.scenarios(_UNCERTAINTIES, data.seed + 4)])
        return _best(
            self.uncertainty_acquisition(step, design),
            candidates,
            region,
            _UNCERTAINTY_STEPS,
            lambda points: data._failures.of_inputs(step.space.inputs(design, points)),
        )

    def _point(self, step: Step, design: Tensor) -> tuple[Tensor, Tensor]:
        return design, self._uncertainty(step, design)[1]

    def _stop(self, data: Observations, score: float) -> str | None:
        if self.min_acquisition is not None and score < self.min_acquisition:
            return f"the acquisition fell below {self.min_acquisition:g}"
        if self.patience is not None and len(data._bests) >= self.patience:
            recent = data._bests[-self.patience :]
            if recent.max() - recent.min() <= self.tolerance * data.values[:, 0].std():
                return f"the best design did not change in {self.patience} iterations"
        return None


def _best(
    acquisition: AcquisitionFunction,
    candidates: Tensor,
    region: Region,
    steps: int,
    risk: Callable[[Tensor], Tensor],
) -> tuple[float, Tensor]:
    """The highest value and its point, leaving out the points of positive `risk`."""
    logarithmic = getattr(acquisition, "_log", False)
    value, point = maximize(
        lambda points: acquisition(points.unsqueeze(-2)).masked_fill(
            risk(points.detach()) > 0, -torch.inf
        ),
        candidates,
        region,
        steps=steps,
        first_gain=1.0 if logarithmic else None,
    )
    return float(value.exp() if logarithmic else value), point
