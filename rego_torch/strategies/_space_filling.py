"""The floor that any search should beat."""

from dataclasses import dataclass

from ._claims.answer import best_claim
from ._first_samples import sobol
from ._models.beliefs import Surrogate
from ._models.defaults import RICH_KRIGING
from ._models.fitted import Fitted
from ._types import Observations, Proposal, Recommendation


@dataclass(frozen=True, kw_only=True)
class SpaceFilling:
    """Spreads the simulations evenly, whatever their outputs, and fits models only to answer.

    Attributes:
        surrogate: Makes a BoTorch model of `n x d` inputs and the standardised outputs.
    """

    surrogate: Surrogate = RICH_KRIGING

    def propose(self, data: Observations) -> Proposal:
        """The next point of a Sobol sequence."""
        return sobol(data)

    def recommend(self, data: Observations, confidence: float | None) -> Recommendation:
        """The best design that `data` shows feasible at `confidence`, which is 0.99 if None."""
        return best_claim(Fitted.fit(data, self.surrogate), data, confidence)
