"""A few simulations that show whether the design in use today holds in the worst case."""

from ..._batching import read
from ..._space.geometry import places_in_set
from .._models.fitted import Fitted
from .._models.noise import with_safe_limits
from .._types import Observations, Proposal
from .assessment import FOR_A_PROPOSAL
from .coverage import coverage_of
from .verdict import CONFIDENCE, judge

_BROKEN = 1e-3  # a probability that needs no further check


def check_of_start(fitted: Fitted, data: Observations) -> Proposal | None:
    """The next worst case of the starting design to simulate. There is at most one for each
    simulated value and one to spare, and none once a limit is seen to break."""
    if data.start is None:
        return None
    most = data.values.shape[1] - len(data.space.exact.columns) + 1
    made = sum(read(places_in_set(data.space, data.start, data.tried)[1])[0]) - 1
    is_short = data.remaining is not None and data.remaining <= 2 * most
    if made >= most or is_short:
        return None
    fitted, confidence = with_safe_limits(fitted, data), data.confidence or CONFIDENCE
    answer = judge(fitted, data, data.start, confidence, FOR_A_PROPOSAL).answer
    coverage = coverage_of(fitted, data, answer.estimate)
    places = coverage.plan() if answer.probability > _BROKEN else coverage.plan(limits=False)
    return Proposal(data.start, places[0]) if places else None
