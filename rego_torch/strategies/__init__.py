"""Strategies, which choose the next simulation and recommend a design.

Each is put together from four parts: first samples, `_models`, a `_search` and `_claims`.
"""

from ._adaptive import Adaptive
from ._confidence_bound import ConfidenceBound
from ._ego import Ego
from ._model_based import ModelBased
from ._models.fitted import Fitted
from ._rego import Rego
from ._search.step import Step
from ._space_filling import SpaceFilling
from ._thompson import Thompson
from ._types import Estimate, Observations, Proposal, Recommendation, Strategy

__all__ = [
    "Adaptive",
    "ConfidenceBound",
    "Ego",
    "Estimate",
    "Fitted",
    "ModelBased",
    "Observations",
    "Proposal",
    "Recommendation",
    "Rego",
    "SpaceFilling",
    "Step",
    "Strategy",
    "Thompson",
]
