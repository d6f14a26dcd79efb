"""The loop that every built-in strategy shares. They differ in how they choose from a fit."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import torch
from botorch.models.model import Model
from torch import Tensor

from .._problem.checks import as_count, as_finite
from .._problem.settings import MAX_SIMULATIONS
from .._space.space import Space
from ..solvers import Outputs, Solution
from ..surrogates import Kriging, KrigingFit
from . import _sampling
from ._models.fitted import Fitted, Surrogate
from ._recommendation.certify import certify
from ._search import incumbent as _incumbent
from ._types import Observations, Proposal, Recommendation

_RICH_KRIGING = KrigingFit(matern=True, trend=True, warp=True, prior=True, noise=True)


@dataclass(frozen=True)
class Step:
    """What the next simulation is chosen from. Values are on the model's scale.

    Attributes:
        data: All that was observed.
        fitted: Models of the objective, then of each constraint, aware of pending trials.
        incumbent: Their robust optimum, equation 9.
    """

    data: Observations
    fitted: Fitted
    incumbent: Solution

    @property
    def model(self) -> Model:
        return self.fitted.model

    @property
    def space(self) -> Space:
        return self.data.space

    @property
    def limits(self) -> Tensor:
        """The `k - 1` limits."""
        return self.fitted.limits

    @property
    def best(self) -> Tensor | None:
        """The incumbent's worst objective, or None while no design is predicted feasible."""
        return self.incumbent.values[0] if self.incumbent.feasible else None

    @cached_property
    def scenarios(self) -> Tensor:
        """`s x du` good places to start looking for a worst case."""
        fresh = self.space.uncertainty.scenarios(
            _incumbent.EACH_ITERATION.scenarios, self.data.seed
        )
        return torch.cat([fresh, self.incumbent.uncertainties])

    def solve(self, outputs: Outputs) -> Solution:
        """The constrained min-max of any `k` outputs, among designs not expected to fail."""
        return _incumbent.incumbent(
            outputs, self.data, scenarios=self.incumbent.uncertainties, start=self.incumbent.design
        )


class _Memory(NamedTuple):
    model: Model
    worst_cases: Tensor


@dataclass(frozen=True, kw_only=True)
class ModelBased(ABC):
    """A strategy that needs only `choose`. It takes the first samples, fits the models, allows for
    pending and failed trials, never repeats a simulation, and certifies its answer.

    Attributes:
        surrogate: Makes a BoTorch model of `n x d` inputs and `n x k` standardised values.
        n_initial: The size of the first Latin hypercube. None is 2d + 2, for d inputs that vary.
        kappa: Standard deviations added to each constraint for the incumbent.
    """

    surrogate: Surrogate = _RICH_KRIGING
    n_initial: int | None = None
    kappa: float = 1.0

    _LARGEST_KAPPA = 10.0

    def __post_init__(self) -> None:
        if not 0 <= as_finite(self.kappa, "`kappa`") <= self._LARGEST_KAPPA:
            raise ValueError(f"`kappa` is {self.kappa}. Give 0 to {self._LARGEST_KAPPA:g}.")
        self._check_count("n_initial")
        self._check_callable("surrogate")

    @abstractmethod
    def choose(self, step: Step) -> Proposal:
        """The design and the uncertainty to simulate next."""

    def propose(self, data: Observations) -> Proposal:
        """Steps 2 to 5 of the paper's figure 2."""
        dim, memory = data.space.dim, data.memory
        count = self._first_samples(dim)
        enough = len(data.inputs) + len(data.pending) >= count
        if not enough or len(data.inputs) < min(count, dim + 2):
            return _sampling.initial(data, count)

        known = Fitted.to(data, self.surrogate, memory.model if memory else None)
        fitted = known._believing(data.pending)
        best = _incumbent.incumbent(
            fitted.outputs(self.kappa), data, scenarios=memory and memory.worst_cases
        )
        proposal = self.choose(Step(data, fitted, best))
        if not _sampling.is_promising(data, proposal.design, proposal.uncertainty):
            elsewhere = _sampling.emptiest(data)
            proposal = replace(elsewhere, stop=proposal.stop or elsewhere.stop)
        return replace(
            proposal,
            incumbent=known.estimate(best.design, best.uncertainties, best.feasible),
            memory=_Memory(known.model, best.uncertainties),
            # The answer should come from the models that the search has been testing.
            _hint=known.model._hint if isinstance(known.model, Kriging) else None,
        )

    def recommend(self, data: Observations, confidence: float | None) -> Recommendation:
        """The best design that is feasible with probability `confidence`, by default 0.99."""
        return certify(Fitted.to(data, self.surrogate), data, confidence)

    def _first_samples(self, dim: int) -> int:
        return self.n_initial or self._initial_count(dim)

    def _initial_count(self, dim: int) -> int:
        return 2 * dim + 2

    def _check_count(self, name: str) -> None:
        if (value := getattr(self, name)) is not None:
            if as_count(value, f"`{name}`", least=2) > MAX_SIMULATIONS:
                raise ValueError(f"`{name}` is {value}. Give at most {MAX_SIMULATIONS}.")
            object.__setattr__(self, name, int(value))

    def _check_positive(self, name: str) -> None:
        if as_finite(value := getattr(self, name), f"`{name}`") <= 0:
            raise ValueError(f"`{name}` is {value}. Give a positive number.")

    def _check_callable(self, name: str) -> None:
        if not callable(getattr(self, name)):
            raise ValueError(f"`{name}` is {getattr(self, name)!r}. Give a function.")
