"""Exact outputs as further inputs of the models.

A tube's stiffness is nearly singular in its two diameters, and a plain power of its wall. A formula
that an engineer has written down is often such a natural coordinate.
"""

import torch
from torch import Tensor

from ..._problem.requirements import requirements_of
from .._types import Observations

_REACH = 2.0  # how far a feature is followed beyond the simulations, in their range


class Features:
    """Called with `... x d` model inputs, it returns them with the formulas added.

    Attributes:
        origins: Where each of those is 0 in the user's units, as for `Space.origins`.
    """

    def __init__(self, data: Observations, wanted: bool) -> None:
        self._exact = exact = data.space.exact
        self._chosen: list[int] = []
        self.origins = data.space.origins
        if not (wanted and exact.columns):
            return
        sides = requirements_of(data.space.problem)
        values = exact.values(data.inputs)
        varies = (values.amax(0) > values.amin(0)).tolist()
        named = {sides[column].name: at for at, column in enumerate(exact.columns) if varies[at]}
        self._chosen = list(named.values())
        self._signs = values.new_tensor([sides[exact.columns[at]].sign for at in self._chosen])
        self._low, high = (values[:, self._chosen] * self._signs).aminmax(dim=0)
        self._span = high - self._low
        self.origins = torch.cat([data.space.origins, -self._low / self._span])

    def __call__(self, inputs: Tensor) -> Tensor:
        if not self._chosen:
            return inputs
        values = self._exact.values(inputs)[..., self._chosen] * self._signs
        shares = ((values - self._low) / self._span).clamp(-_REACH, 1 + _REACH)
        return torch.cat([inputs, shares], dim=-1)
