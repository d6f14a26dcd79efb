"""Whether a model has earned trust, from its leave-one-out predictions."""

import math

import numpy as np

# Leave-one-out errors are judged as shares of the standard deviation of the simulated values.
_NEGLIGIBLE, _POOR = 0.02, 0.5
_FEWEST_CHECKS = 6


def trust(
    simulated: np.ndarray, predicted: np.ndarray, std: np.ndarray, dim: int
) -> tuple[bool, str]:
    """Whether leave-one-out predictions speak for their model, and why."""
    count, span = len(simulated), np.ptp(simulated)
    if count < max(_FEWEST_CHECKS, dim + 2):
        return False, f"{count} simulations are too few to check it."
    if span == 0:
        return True, "Every simulation gave the same value."
    deviation = span * np.std(simulated / span)  # so that squares neither overflow nor vanish
    errors = np.abs(predicted - simulated) / deviation
    typical = math.sqrt(np.mean(errors**2))
    size = "under 0.1%" if typical < 0.001 else f"{typical:.1%}"
    summary = f"Its typical error is {size} of the output's standard deviation"
    if typical > _POOR:
        return False, f"{summary}, so it has not learnt this output. Run more simulations."
    # An interpolating model's deviations can be tiny, and so can errors of many deviations.
    misses = int(((errors > 3 * std / deviation) & (errors > _NEGLIGIBLE)).sum())
    if misses > max(1, 0.1 * count):
        return False, (
            f"It is too sure of itself: it misses {misses} of {count} simulations by more than "
            "three standard deviations. Look for noise or jumps in this output."
        )
    if typical < _NEGLIGIBLE:
        return True, f"{summary}."
    return True, f"{summary}, and its stated uncertainty mostly covers its errors."
