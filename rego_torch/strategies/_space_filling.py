"""The floor that any search should beat."""

from dataclasses import dataclass

from ._model_based import ModelBased
from ._models.fitted import Fitted, Surrogate
from ._recommendation.certify import certify
from ._sampling import sobol
from ._types import Observations, Proposal, Recommendation


@dataclass(frozen=True, kw_only=True)
class SpaceFilling:
    """A Sobol sequence that ignores the outputs, and one final surrogate."""

    surrogate: Surrogate = ModelBased.surrogate

    def propose(self, data: Observations) -> Proposal:
        return sobol(data)

    def recommend(self, data: Observations, confidence: float | None) -> Recommendation:
        return certify(Fitted.to(data, self.surrogate), data, confidence)
