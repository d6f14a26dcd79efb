"""What a strategy gets and gives. Tensors are in the coordinates of `Space`."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol, runtime_checkable

import numpy as np
import torch
from torch import Tensor

from .._batching import WITHHELD, Seed, batched, read, read_arrays
from .._problem.settings import Target
from .._space.space import Space
from ._models.failures import Failures
from ._models.summary import Summary, summarise

if TYPE_CHECKING:
    from ._models.fitted import Fitted


class History(NamedTuple):
    """The best design at each earlier proposal, oldest first.

    Attributes:
        designs: The `i x dx` designs.
        values: Their predicted worst objectives, with infinity for one that was not feasible.
    """

    designs: Tensor
    values: Tensor


@dataclass(frozen=True, kw_only=True)
class Observations:
    """All that a strategy knows.

    Attributes:
        space: The problem's coordinates.
        inputs: The `n x d` inputs of the simulations that succeeded, oldest first.
        values: Their `n x k` values, as `space.values` gives them.
        pending: The `p x d` inputs of simulations under way.
        failed: The `f x d` inputs of simulations that failed.
        n_asked: How many proposals have been made.
        study_seed: The study's seed, which is the same at every call.
        history: The `designs` that were best at earlier proposals, and their worst `values`.
        state: The last `state` that a proposal gave, even before a resume. It is None at first,
            and after a trial is discarded or the strategy is changed.
        memory: The `memory` of the last proposal. It is None after a resume and in `recommend`,
            so use it for speed only.
        remaining: How many simulations the budget has left, the next included. None under `ask`.
        target: The run's `rtol` and `atol`, or None if it has neither.
        confidence: The run's `confidence`, or None.
        start: The `dx` starting design, or None.
    """

    space: Space
    inputs: Tensor
    values: Tensor
    pending: Tensor
    failed: Tensor
    n_asked: int
    study_seed: int
    history: History
    state: dict[str, Any] | None = None
    memory: Any = None
    remaining: int | None = None
    target: Target | None = None
    confidence: float | None = None
    start: Tensor | None = None
    _forecasts: Tensor | None = None

    @cached_property
    def seed(self) -> int:
        """A seed for this call alone."""
        entropy = [self.study_seed, self.n_asked, len(self.inputs)]
        return Seed(np.random.SeedSequence(entropy).generate_state(1)[0] >> 2)

    @property
    def tried(self) -> Tensor:
        """Every input that was handed out or added, whatever came of it."""
        return torch.cat([self.inputs, self.pending, self.failed])

    @cached_property
    def failures(self) -> Failures:
        """Where the simulator is expected to fail. Its methods `of_inputs` and `of_designs` are
        positive there."""
        return Failures(self.space, self.inputs, self.failed)

    @cached_property
    def _summary(self) -> Summary:
        return summarise(self.space, *read_arrays(self.inputs, self.values))

    def _batch_state(self) -> dict[str, Any]:
        state = {field.name: getattr(self, field.name) for field in fields(self)}
        own = [name for name in ("study_seed", "state", "memory") if state[name] is not None]
        derived = {"seed": self.seed, "_summary": self._summary}
        return state | dict.fromkeys(own, WITHHELD) | derived


def summary_of(data: Observations) -> Summary:
    return data._summary  # noqa: SLF001 - which keeps it off the public class


def forecasts_of(data: Observations) -> Tensor:
    """The `n x k x 2` values and deviations that were predicted before each simulation was made,
    with NaN where none was."""
    kept = data._forecasts  # noqa: SLF001 - as above
    return data.values.new_full((*data.values.shape, 2), torch.nan) if kept is None else kept


def has_models(data: Observations) -> bool:
    """Whether there are enough simulations for any model, and so for `recommend`."""
    return len(data.inputs) >= 2


def count_distinct(data: Observations) -> int:
    """The simulations at different inputs. A repeat is no further test of a model."""
    return summary_of(data).distinct


@dataclass(frozen=True, kw_only=True)
class Estimate:
    """A design and its predicted worst cases, on the scale of `Observations.values`.

    Attributes:
        design: The `dx` design.
        values: The `k` worst values.
        stds: Their standard deviations.
        uncertainties: Their `k x du` places.
        feasible: Whether the design is held to meet every limit.
        gap: How much lower a feasible design's worst objective may be, or None if not known.
    """

    design: Tensor
    values: Tensor
    stds: Tensor
    uncertainties: Tensor
    feasible: bool
    gap: float | None = None

    def _batch_state(self) -> dict[str, Any]:
        return vars(self) | {"feasible": WITHHELD, "gap": WITHHELD}


def worst_objective(estimate: Estimate, deviations: float = 0.0) -> float:
    """The estimate's worst objective, taken so many deviations worse."""
    values, stds = read(estimate.values, estimate.stds)
    return values[0] + deviations * stds[0] if deviations else values[0]


@dataclass(frozen=True)
class Proposal:
    """What to simulate next.

    Attributes:
        design: The `dx` design.
        uncertainty: The `du` uncertainty.
        incumbent: The best design so far, for the progress bar and the record.
        memory: Any object, to be handed back with the next observations. No journal keeps it.
        stop: Why a run should stop instead, if it should.
        state: What later proposals depend on, as a dict of lists, strings and numbers. The
            journal keeps it. None leaves the last state in place.
    """

    design: Tensor
    uncertainty: Tensor
    incumbent: Estimate | None = None
    memory: Any = None
    stop: str | None = None
    state: dict[str, Any] | None = None
    _forecast: Tensor | None = None  # the `k x 2` values and deviations that it expects


def checked_point(space: Space, proposal: Proposal) -> tuple[Tensor, Tensor]:
    """The proposed design and uncertainty, moved into their regions."""
    points = proposal.design, proposal.uncertainty
    for point, region in zip(read_arrays(*points), (space.design, space.uncertainty), strict=True):
        if point.shape != (region.dim,) or not np.isfinite(point).all():
            raise ValueError(
                f"The strategy proposed {point.tolist()}. It must give {region.dim} finite "
                "coordinates there."
            )
    return _projected(space, *points)


@batched
def _projected(space: Space, design: Tensor, uncertainty: Tensor) -> tuple[Tensor, Tensor]:
    like = space.limits
    return space.design.project(design.to(like)), space.uncertainty.project(uncertainty.to(like))


def numbers_of(proposal: Proposal) -> dict[str, np.ndarray]:
    """What a trial records of a proposal, brought to the host in one transfer."""
    tensors = {"design": proposal.design, "uncertainty": proposal.uncertainty}
    if best := proposal.incumbent:
        tensors |= {"best": best.design, "values": best.values, "stds": best.stds}
    if (forecast := proposal._forecast) is not None:  # noqa: SLF001 - kept off the public class
        tensors["forecast"] = forecast
    return dict(zip(tensors, read_arrays(*tensors.values()), strict=True))


@dataclass(frozen=True)
class Recommendation:
    """A strategy's answer.

    Attributes:
        estimate: The design and its worst cases.
        probability: That all its limits hold in the worst case.
        fitted: The models behind it, which plots and predictions use.
    """

    estimate: Estimate
    probability: float
    fitted: "Fitted | None" = None
    _claim: Any = None  # the `Claim` behind it, which a result then need not work out again


@runtime_checkable
class Strategy(Protocol):
    """What a study needs of a strategy. Both methods must depend on their arguments alone."""

    def propose(self, data: Observations) -> Proposal:
        """The next simulation. There may be no data yet."""
        ...

    def recommend(self, data: Observations, confidence: float | None) -> Recommendation:
        """The best design.

        Args:
            data: The observations, of two or more simulations.
            confidence: If it is given, call the design feasible only at this probability.
        """
        ...
