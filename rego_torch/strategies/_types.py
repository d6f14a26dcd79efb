"""What a strategy gets and gives. Tensors are in the coordinates of `Space`."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Protocol, runtime_checkable

import numpy as np
import torch
from torch import Tensor

from .._space.space import Space
from ._models.failures import Failures

if TYPE_CHECKING:
    from ._models.fitted import Fitted


@dataclass(frozen=True, kw_only=True)
class Observations:
    """All that is known.

    Attributes:
        space: The problem's coordinates.
        inputs: `n x d` inputs of the simulations that succeeded, oldest first.
        values: Their `n x k` values, as `space.values` gives them.
        pending: `p x d` inputs of simulations under way.
        failed: `f x d` inputs of simulations that failed.
        n_asked: How many proposals have been made.
        study_seed: The same at every call.
        memory: What the last proposal left. It is None after a resume and in `recommend`, so
            use it for speed only.
    """

    space: Space
    inputs: Tensor
    values: Tensor
    pending: Tensor
    failed: Tensor
    n_asked: int
    study_seed: int
    memory: Any = None
    _incumbents: Tensor  # `i x dx` best designs of earlier proposals, oldest first
    _bests: Tensor  # their worst objectives, with infinity for one that was not feasible
    _hint: Tensor | None  # that of the last proposal

    @property
    def seed(self) -> int:
        """A seed for this call alone."""
        entropy = [self.study_seed, self.n_asked, len(self.inputs)]
        return int(np.random.SeedSequence(entropy).generate_state(1)[0] >> 2)

    @property
    def _too_few(self) -> bool:
        """For any model, and so for `recommend`."""
        return len(self.inputs) < 2

    @cached_property
    def _n_distinct(self) -> int:
        """A repeated input is no further test of a model."""
        return len(self.inputs.unique(dim=0))

    @cached_property
    def _failures(self) -> Failures:
        return Failures(self.space, self.inputs, self.failed)

    def _without(self, row: int) -> "Observations":
        kept = torch.arange(len(self.inputs), device=self.inputs.device) != row
        return replace(self, inputs=self.inputs[kept], values=self.values[kept])

    @property
    def tried(self) -> Tensor:
        """Every input handed out or added, whatever came of it."""
        return torch.cat([self.inputs, self.pending, self.failed])


@dataclass(frozen=True, kw_only=True)
class Estimate:
    """A `dx` design with its `k` predicted worst values, their standard deviations and their
    `k x du` places. Values are on the scale of `Observations.values`."""

    design: Tensor
    values: Tensor
    stds: Tensor
    uncertainties: Tensor
    feasible: bool


@dataclass(frozen=True)
class Proposal:
    """The `dx` design and `du` uncertainty to simulate next.

    Attributes:
        incumbent: The best design so far, for the progress bar and the record.
        memory: Handed back with the next observations.
        stop: Why a run should stop instead, if it should.
    """

    design: Tensor
    uncertainty: Tensor
    incumbent: Estimate | None = None
    memory: Any = None
    stop: str | None = None
    _hint: Tensor | None = None  # Kriging's fitted parameters, which the journal keeps


@dataclass(frozen=True)
class Recommendation:
    """The answer, the probability that all its limits hold in the worst case, and the models."""

    estimate: Estimate
    probability: float
    fitted: "Fitted | None" = None


@runtime_checkable
class Strategy(Protocol):
    """Both methods must depend on their arguments alone."""

    def propose(self, data: Observations) -> Proposal:
        """The next simulation. There may be no data yet."""
        ...

    def recommend(self, data: Observations, confidence: float | None) -> Recommendation:
        """The best design, from two or more simulations. If `confidence` is given, call the
        design feasible only when its probability is at least that."""
        ...
