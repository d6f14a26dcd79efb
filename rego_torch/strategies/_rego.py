"""The published algorithm: figure 2 of the paper."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import torch
from botorch.acquisition import AcquisitionFunction
from botorch.models.model import Model
from torch import Tensor

from .._checks import as_count, as_finite
from .._problem import MAX_SIMULATIONS
from .._space import Space
from ..acquisition import (
    LogExpectedDeterioration,
    LogWorstCaseConstrainedEI,
    LogWorstCaseProbabilityOfFeasibility,
)
from ..solvers import Effort, Region, Solution, maximize
from ..surrogates import KrigingFit
from . import _incumbent, _sampling
from ._assurance import assess, at_least
from ._fitted import Fitted, Surrogate
from ._types import Observations, Proposal, Recommendation

_FAR_DESIGNS, _NEAR_DESIGNS = 128, 48


@dataclass(frozen=True)
class Step:
    """What an acquisition function is built from. Values are on the model's scale.

    Attributes:
        model: Models of the objective, then of each constraint, aware of pending trials.
        space: The problem's coordinates.
        limits: The `k - 1` limits.
        best: The incumbent's worst objective, or None while no design is predicted feasible.
        scenarios: `s x du` good places to start looking for a worst case.
        seed: For any random choice.
    """

    model: Model
    space: Space
    limits: Tensor
    best: Tensor | None
    scenarios: Tensor
    seed: int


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


class _Memory(NamedTuple):
    model: Model
    worst_cases: Tensor


@dataclass(frozen=True, kw_only=True)
class Rego:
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

    kappa: float = 1.0
    n_initial: int | None = None
    min_acquisition: float | None = None
    patience: int | None = None
    tolerance: float = 1e-4
    surrogate: Surrogate = field(default_factory=KrigingFit)
    design_acquisition: Callable[[Step], AcquisitionFunction] = constrained_improvement
    uncertainty_acquisition: Callable[[Step, Tensor], AcquisitionFunction] = expected_deterioration

    _LARGEST_KAPPA = 1.0

    def __post_init__(self) -> None:
        if not 0 <= as_finite(self.kappa, "`kappa`") <= self._LARGEST_KAPPA:
            raise ValueError(f"`kappa` is {self.kappa}. Give 0 to {self._LARGEST_KAPPA:g}.")
        for name in ("n_initial", "patience"):
            if (value := getattr(self, name)) is not None:
                if as_count(value, f"`{name}`", least=2) > MAX_SIMULATIONS:
                    raise ValueError(f"`{name}` is {value}. Give at most {MAX_SIMULATIONS}.")
                object.__setattr__(self, name, int(value))
        for name in ("tolerance", "min_acquisition")[: 1 + (self.min_acquisition is not None)]:
            if as_finite(value := getattr(self, name), f"`{name}`") <= 0:
                raise ValueError(f"`{name}` is {value}. Give a positive number.")
        for name in ("surrogate", "design_acquisition", "uncertainty_acquisition"):
            if not callable(getattr(self, name)):
                raise ValueError(f"`{name}` is {getattr(self, name)!r}. Give a function.")

    def propose(self, data: Observations) -> Proposal:
        """Steps 2 to 5 of figure 2."""
        space, memory = data.space, data.memory
        count = self.n_initial or self._initial_count(space.dim)
        enough = len(data.inputs) + len(data.pending) >= count
        if not enough or len(data.inputs) < min(count, space.dim + 2):
            return _sampling.initial(data, count)

        known = Fitted.to(data, self.surrogate, memory.model if memory else None)
        fitted = known.believing(data.pending)
        incumbent = _incumbent.incumbent(
            fitted.outputs(self.kappa), data, scenarios=memory and memory.worst_cases
        )
        scenarios = space.uncertainty.scenarios(_incumbent.EACH_ITERATION.scenarios, data.seed)
        step = Step(
            fitted.model,
            space,
            fitted.limits,
            best=incumbent.values[0] if incumbent.feasible else None,
            scenarios=torch.cat([scenarios, incumbent.uncertainties]),
            seed=data.seed,
        )
        score, design = self._design(step, data, incumbent)
        design, uncertainty = self._point(step, data, incumbent, design)
        stop = self._stop(data, score if incumbent.feasible else torch.inf)
        if not _sampling.is_promising(data, design, uncertainty):
            elsewhere = _sampling.emptiest(data)
            design, uncertainty, stop = (
                elsewhere.design,
                elsewhere.uncertainty,
                stop or elsewhere.stop,
            )
        return Proposal(
            design,
            uncertainty,
            incumbent=known.estimate(incumbent.design, incumbent.uncertainties, incumbent.feasible),
            memory=_Memory(known.model, incumbent.uncertainties),
            # The answer should come from the models that the search has been testing.
            hint=getattr(known.model, "hint", None),
            stop=stop,
        )

    def recommend(self, data: Observations, confidence: float | None) -> Recommendation:
        """The incumbent of the final models."""
        fitted = Fitted.to(data, self.surrogate)
        incumbent = _incumbent.incumbent(fitted.outputs(self.kappa), data, Effort())
        return at_least(assess(fitted, data, incumbent.design, self.kappa), confidence)

    def _initial_count(self, dim: int) -> int:
        return 10 * dim

    def _design(self, step: Step, data: Observations, incumbent: Solution) -> tuple[float, Tensor]:
        """Step 5b: the highest design acquisition, never as a logarithm, and its design."""
        region = step.space.design
        near = _sampling.around(incumbent.design, region, _NEAR_DESIGNS, step.seed + 2)
        far = region.project(1.1 * region.sample(_FAR_DESIGNS, step.seed + 3))
        candidates = torch.cat([incumbent.design[None], near, far])
        return _best(
            self.design_acquisition(step), candidates, region, 2, data._failures.of_designs
        )

    def _uncertainty(self, step: Step, data: Observations, design: Tensor) -> tuple[float, Tensor]:
        """Step 5c: the highest uncertainty acquisition at a design, and its uncertainty."""
        region = step.space.uncertainty
        candidates = torch.cat([step.scenarios, region.scenarios(192, step.seed + 4)])
        return _best(
            self.uncertainty_acquisition(step, design),
            candidates,
            region,
            5,
            lambda points: data._failures.of_inputs(step.space.inputs(design, points)),
        )

    def _point(
        self, step: Step, data: Observations, incumbent: Solution, design: Tensor
    ) -> tuple[Tensor, Tensor]:
        return design, self._uncertainty(step, data, design)[1]

    def _stop(self, data: Observations, score: float) -> str | None:
        if self.min_acquisition is not None and score < self.min_acquisition:
            return f"the acquisition fell below {self.min_acquisition:g}"
        if self.patience is not None and len(data.bests) >= self.patience:
            recent = data.bests[-self.patience :]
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
