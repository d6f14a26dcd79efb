"""The floor that any search should beat."""

from dataclasses import dataclass

from ._assurance import certify
from ._fitted import Fitted, Surrogate
from ._model_based import ModelBased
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
