"""Observations in; the next simulation, or the recommended design, out."""

from ._adaptive import Adaptive
from ._fitted import Fitted
from ._rego import Rego, Step
from ._types import Estimate, Observations, Proposal, Recommendation, Strategy

__all__ = [
    "Adaptive",
    "Estimate",
    "Fitted",
    "Observations",
    "Proposal",
    "Recommendation",
    "Rego",
    "Step",
    "Strategy",
]
