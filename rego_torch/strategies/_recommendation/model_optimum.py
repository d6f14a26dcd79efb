"""The published answer: the robust optimum of the final models."""

from ...solvers import Effort
from .._models.fitted import Fitted
from .._search.incumbent import find_incumbent
from .._types import Observations, Recommendation
from .assessment import assess, at_least


def model_optimum(
    fitted: Fitted, data: Observations, kappa: float, confidence: float | None
) -> Recommendation:
    """Equation 9. The design is feasible if every limit holds with `kappa` deviations to spare."""
    found = find_incumbent(fitted.outputs(kappa), data, Effort())
    return at_least(assess(fitted, data, found.design, kappa), confidence)
