"""One iteration of any strategy that fits models: first samples, models, search."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar

from .._problem.checks import as_count, as_finite
from .._problem.settings import MAX_SIMULATIONS
from ..surrogates._protocols import believing
from ._claims.answer import best_claim
from ._claims.gap import running_gap
from ._first_samples import emptiest, is_promising, latin_hypercube, made_allowed
from ._models.beliefs import Surrogate
from ._models.defaults import RICH_KRIGING
from ._models.fitted import Fitted, forecast
from ._search.incumbent import recalled, remembered, search_incumbent, with_verdict
from ._search.step import Step
from ._search.stop_rules import little_to_gain, settled
from ._search.two_stage import (
    DesignAcquisition,
    UncertaintyAcquisition,
    constrained_improvement,
    expected_deterioration,
)
from ._types import Observations, Proposal, Recommendation
from ._verifying import Verifier


@dataclass(frozen=True, kw_only=True)
class ModelBased(ABC):
    """A strategy in five parts, of which a subclass must give only the search, `choose`.

    The others are the first samples, `count_first_samples`; the models, `surrogate`; the
    last trials, which simulate the answer's own worst cases; and the answer, `recommend`.
    It allows for pending and failed trials, and never repeats a simulation.

    Attributes:
        surrogate: Makes a BoTorch model of `n x d` inputs and the standardised outputs.
        n_initial: The size of the first Latin hypercube. None is 2d + 2, for d inputs that vary.
        kappa: Standard deviations added to each constraint for the incumbent, from 0 to 10.

    Raises:
        ValueError: If an option is out of its range.
    """

    surrogate: Surrogate = RICH_KRIGING
    n_initial: int | None = None
    kappa: float = 1.0
    _always_verifies: ClassVar[bool] = True  # or only in a run with `rtol` or `atol`

    def __post_init__(self) -> None:
        self._check_kappa(most=10.0)
        self._check_count("n_initial")
        self._check_callable("surrogate")

    def count_first_samples(self, dim: int) -> int:
        """How many simulations to spread out before the search begins, for `dim` inputs."""
        return self.n_initial or 2 * dim + 2

    @abstractmethod
    def choose(self, step: Step) -> Proposal:
        """The design and the uncertainty to simulate next."""

    def recommend(self, data: Observations, confidence: float | None) -> Recommendation:
        """The best design that `data` shows feasible at `confidence`, which is 0.99 if None."""
        return best_claim(Fitted.fit(data, self.surrogate), data, confidence)

    def propose(self, data: Observations) -> Proposal:
        """The next simulation: steps 2 to 5 of the paper's figure 2."""
        dim = data.space.dim
        count = self.count_first_samples(dim)
        enough = len(data.inputs) + len(data.pending) >= count
        if not enough or len(data.inputs) < min(count, dim + 2):
            return latin_hypercube(data, count)

        known = Fitted.fit(data, self.surrogate, final=False)
        fitted = replace(known, model=believing(known.model, data.pending))
        found = search_incumbent(fitted.outputs(self.kappa), data, scenarios=recalled(data))
        estimate = known.estimate(found.design, found.uncertainties, False)
        best = with_verdict(found, estimate.values, estimate.stds)
        estimate = replace(estimate, feasible=best.feasible)
        gap = running_gap(fitted, data, estimate)
        step, estimate = Step(data, fitted, best, gap.rival), replace(estimate, gap=gap.size)
        carried = {"fit": known.state, "gap": gap.as_state()} | remembered(best)
        verifier = Verifier(step, known, estimate, partial(Fitted.fit, data, self.surrogate))
        proposal = None
        if data.start is not None:
            is_checked = (data.state or {}).get("start") == data.start.tolist()
            proposal = None if is_checked else verifier.check_of_start()
            carried |= {} if proposal else {"start": data.start.tolist()}
        if proposal is None and (self._always_verifies or data.target):
            proposal = verifier.propose()
            if proposal and proposal.stop:  # the state stays, so the result fits the same models
                carried = {}
            if (proposal := proposal or self._search(verifier.step)).stop and carried:
                proposal = verifier.propose(is_ending=True) or proposal
            carried |= verifier.checked.as_state()
        proposal = proposal or self._search(step)
        state = ((data.state or {}) if proposal.state is None else proposal.state) | carried
        expected = forecast(known, proposal.design, proposal.uncertainty)
        return replace(proposal, incumbent=estimate, state=state, _forecast=expected)

    def _search(self, step: Step) -> Proposal:
        proposal = made_allowed(step.data, self.choose(step))
        if is_promising(step.data, proposal.design, proposal.uncertainty):
            return proposal
        elsewhere = emptiest(step.data)
        return replace(elsewhere, stop=proposal.stop or elsewhere.stop, state=proposal.state)

    def _check_kappa(self, most: float) -> None:
        if not 0 <= as_finite(self.kappa, "`kappa`") <= most:
            raise ValueError(f"`kappa` is {self.kappa}. Give 0 to {most:g}.")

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


@dataclass(frozen=True, kw_only=True)
class TwoStage(ModelBased):
    """The options of a search by two acquisition functions, and its stop rules."""

    min_acquisition: float | None = None
    patience: int | None = None
    tolerance: float = 1e-4
    design_acquisition: DesignAcquisition = constrained_improvement
    uncertainty_acquisition: UncertaintyAcquisition = expected_deterioration

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_count("patience")
        self._check_positive("tolerance")
        if self.min_acquisition is not None:
            self._check_positive("min_acquisition")
        self._check_callable("design_acquisition")
        self._check_callable("uncertainty_acquisition")

    def _stop(self, step: Step, gain: float) -> str | None:
        """Any reason to stop, where the highest design acquisition is `gain`."""
        stop = little_to_gain(step, gain, self.min_acquisition)
        return stop or settled(step, self.patience, self.tolerance)
