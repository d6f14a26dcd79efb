"""The second part of a claim: whether simulations were made where the claim rests on them.

A posterior gives no weight to a peak that it has not seen, so no probability can stand in for this.
"""

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from ..._problem.requirements import requirements_of
from ..._records.notice import Notice
from ..._space.geometry import SAME_INPUT, count_inputs
from .._types import Observations, count_distinct

PLENTY = 10  # simulations an input, from which any place among them counts as seen
# A place counts as an output's worst case if it falls short of it by no more than either share.
_OF_VARIATION = 0.02  # of how much the output varies over the uncertainty set
_OF_MARGIN = 0.1  # of the room between its worst case and its limit
_ROUNDING = 1e-6  # in standard deviations of the data
# As shares of an input's range.
_BESIDE = 0.1  # a place this near to a simulation counts as seen
_WIDE = 0.3  # an input that varies so much within the set has room for a peak
_AROUND = 0.2  # a simulation this near to the set shows how outputs vary across it
_VERIFY = "Run more simulations, or `verify` the design."


class Survey(NamedTuple):
    """A design's uncertainty set at `m` places, and the `t` inputs that were simulated or are
    under way. Each of the `k` values has its worst case at the place of its own index.

    Attributes:
        places: The `m x du` uncertainties.
        points: Their `m x d` model inputs.
        excess: The `k x m` means, less any limit.
        stds: Their calibrated deviations.
        inputs: The `t x d` inputs, those under way last.
        distances: How far each of them is from the set: the root mean square over the inputs.
        is_open: Whether each place may be simulated: it is allowed, and not known to fail.
    """

    places: np.ndarray
    points: np.ndarray
    excess: np.ndarray
    stds: np.ndarray
    inputs: np.ndarray
    distances: np.ndarray
    is_open: np.ndarray


class Evidence:
    """What the first `count` inputs of a survey show of its design.

    Attributes:
        nearest: How far each of the `m` places is from a simulation, in its furthest input.
        shortfalls: How far each of them is from each of the `k` worst cases. At 1 or less,
            a place counts as that worst case.
        unsimulated: Which of the `k` worst cases no simulation has been at.
        holes: For each third of a wide input that has no simulation near the design, the input's
            name and which places lie in it.
    """

    def __init__(self, survey: Survey, data: Observations, count: int) -> None:
        self._survey, self._data, inputs = survey, data, survey.inputs[:count]
        is_learnt = np.array(
            [not side.output.exact for side in requirements_of(data.space.problem)]
        )
        self._is_limit = is_learnt & (np.arange(len(is_learnt)) > 0)
        self._is_plenty = count_distinct(data) >= PLENTY * data.space.dim
        self.nearest = cdist(survey.points, inputs, "chebyshev").min(1)
        low, high = inputs.min(0) - _BESIDE / 2, inputs.max(0) + _BESIDE / 2
        is_among = ((low <= survey.points) & (survey.points <= high)).all(1)
        is_seen = is_among & ((self.nearest <= _BESIDE) | self._is_plenty)

        badness = survey.excess + survey.stds  # a place in doubt may well be the worst
        below = badness.max(1, keepdims=True) - badness
        room = np.vstack([[0.0], -badness[1:].max(1, keepdims=True)])
        allowed = np.maximum(_OF_VARIATION * below.max(1, keepdims=True), _OF_MARGIN * room)
        self.shortfalls = below / (allowed + _ROUNDING)
        self.unsimulated = is_learnt & ~((self.shortfalls <= 1) & (self.nearest < SAME_INPUT)).any(
            1
        )

        # Far from its limit, any place that is nearly as bad stands for an output's worst case.
        is_tested = (((self.shortfalls <= 1) | (below <= room / 2)) & is_seen).any(1)
        self._untested = self._is_limit & ~is_tested
        self.holes = list(self._holes(inputs, survey.distances[:count]))

    def lack(self) -> Notice | None:
        """Why there is no evidence that the limits hold, or None if there is."""
        space = self._data.space
        fewest = min(space.dim + 2, count_inputs(space))
        if self._is_limit.any() and count_distinct(self._data) < fewest:
            return Notice("few", "They are too few to test a model.", "Run more simulations.")
        sides = zip(requirements_of(space.problem), self._untested, strict=True)
        if names := ", ".join(dict.fromkeys(side.name for side, untested in sides if untested)):
            fact = f"The worst case of {names} at this design has not been simulated."
            return Notice("untested", fact, _VERIFY)
        if names := ", ".join(dict.fromkeys(name for name, _ in self.holes)):
            fact = f"Near this design, a third or more of the range of {names} was never simulated."
            return Notice("unswept", fact, _VERIFY)
        return None

    def shortage(self) -> int:
        """About how many more simulations would give evidence."""
        worst = self._survey.points[np.flatnonzero(self._untested)]
        is_first = ~np.tril(cdist(worst, worst, "chebyshev") <= _BESIDE, -1).any(1)
        sweeps = max(Counter(name for name, _ in self.holes).values(), default=0)
        return int(is_first.sum()) + sweeps

    def _holes(self, inputs: np.ndarray, distances: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
        space, points = self._data.space, self._survey.points
        around = inputs[distances <= _AROUND]
        for name, own, simulated in zip(space.names, points.T, around.T, strict=True):
            if np.ptp(own) > _WIDE and self._is_limit.any():
                edges = own.min() + np.ptp(own) * np.array([1, 2]) / 3
                thirds, seen = np.digitize(own, edges), np.digitize(simulated, edges)
                for third in np.setdiff1d(thirds[self._survey.is_open], seen):
                    yield name.partition("=")[0], thirds == third
