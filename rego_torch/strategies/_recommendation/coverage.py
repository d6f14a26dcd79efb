"""Which of a design's worst cases have been simulated, and how to simulate the rest cheaply."""

import torch
from torch import Tensor

from ..._space.geometry import SAME_INPUT, distances, nearest_uncertainties, places_in_set
from ...acquisition._normal import log_expected_excess
from .._models.fitted import Fitted
from .._types import Observations

_SCENARIOS = 512
# A place counts as an output's worst case if it falls short of it by no more than either share.
_OF_VARIATION = 0.02  # of how much the output varies over the uncertainty set
_OF_MARGIN = 0.1  # of the room between its worst case and its limit
_ROUNDING = 1e-6  # in standard deviations of the data
_NEARBY = 0.05  # as a share of each input's range


class Coverage:
    """For one `dx` design, with its `k x du` worst places."""

    def __init__(self, fitted: Fitted, data: Observations, design: Tensor, worst: Tensor) -> None:
        self._data, self._design, self._outputs = data, design, fitted.outputs()
        region = data.space.uncertainty
        # A place just beside a worst case lets one that failed by chance be tried again.
        scenarios = region.scenarios(_SCENARIOS, data.seed)
        self._options = torch.cat([worst, region.project(0.99 * worst), scenarios])
        self._values = self._outputs(design, self._options[None])
        lowest, highest = self._values.aminmax(dim=-1)
        margins = torch.cat([highest.new_zeros(1), -highest[1:]])
        self._allowed = (_OF_VARIATION * (highest - lowest)).maximum(_OF_MARGIN * margins)
        self._allowed += _ROUNDING
        self._highest, self._room, self._fitted = (
            highest,
            self._allowed.maximum(margins / 2),
            fitted,
        )

    def missing(self, inputs: Tensor) -> Tensor:
        """For each of the `k` outputs, whether none of these `n x d` inputs is its worst case."""
        places, inside = places_in_set(self._data.space, self._design, inputs)
        if not inside.any():
            return torch.ones_like(self._highest, dtype=torch.bool)
        values = self._outputs(self._design, places[inside][None])
        # Under noise the worst case is itself known no better than this.
        doubt = self._outputs.moments(self._design, places[inside][None])[1]
        return (self._highest - (values + doubt).amax(-1)) > self._allowed

    def unbracketed(self) -> Tensor:
        """For each output, whether no simulation near the design has come out as bad as its worst
        case. Between such a simulation and the design, there is little room for a surprise."""
        data, space = self._data, self._data.space
        places = nearest_uncertainties(space, self._design, data.inputs)
        is_near = (space.inputs(self._design, places) - data.inputs).abs().amax(-1) < _NEARBY
        limits = torch.cat([self._highest.new_zeros(1), self._fitted.limits])
        seen = (self._fitted.transform(data.values) - limits).masked_fill(
            ~is_near[:, None], -torch.inf
        )
        return self._highest - seen.amax(0) > self._room

    def plan(self, objective: bool = True) -> list[Tensor]:
        """Few places that hold all worst cases not yet simulated or under way, limits first."""
        data, k = self._data, len(self._highest)
        missing = self.missing(torch.cat([data.inputs, data.pending]))
        shortfalls = (self._highest[:, None] - self._values) / self._allowed[:, None]
        # Half the allowance is kept back, since each simulation moves the models.
        covers = (shortfalls <= 0.5) & self._available()
        stds = self._outputs.moments(self._design, self._options[:k, None])[1][:, 0]
        risks = torch.cat([stds.new_full((1,), -torch.inf), (self._highest / stds)[1:]])
        places = []
        for side in risks.argsort(descending=True, stable=True).tolist():
            if missing[side] and (objective or side) and covers[side].any():
                merit = ((2 - shortfalls) * covers)[missing].sum(0) - shortfalls[side]
                best = merit.masked_fill(~covers[side], -torch.inf).argmax()
                places.append(self._options[best])
                missing = missing & ~covers[:, best]
        return places

    def riskiest(self) -> Tensor | None:
        """The new place at which a limit is most in doubt."""
        available = self._available()
        if len(self._highest) == 1 or not available.any():
            return None
        stds = self._outputs.moments(self._design, self._options[None])[1]
        excess = log_expected_excess(self._values, 3 * stds)[1:].amax(0)
        return self._options[excess.masked_fill(~available, -torch.inf).argmax()]

    def _available(self) -> Tensor:
        points = self._data.space.inputs(self._design, self._options)
        is_new = distances(points, self._data.tried).amin(-1) >= SAME_INPUT
        return is_new & ((distances(points, self._data.failed) < _NEARBY).sum(-1) < 2)
