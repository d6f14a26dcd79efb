"""The outputs that are formulas of the inputs alone, as differentiable functions."""

import math
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from .._problem.problem import Problem, formulas_of
from .._problem.requirements import requirements_of, rounding_of
from .layout import Layout

NO_VALUE = 1e100  # stands for NaN and infinity, and is worse than any value
_NOISE = 4e-15  # what scaling can add to an input, as a share of its size


class Exact:
    """Which of a problem's `k` values are exact, and what those `e` are.

    Attributes:
        mask: For each of the `k` values, whether it is exact.
        columns: The indices of the exact ones.
    """

    _batch_state: Any = None  # a batch never takes it apart

    def __init__(self, layout: Layout, tensor: Callable[[object], Tensor]) -> None:
        problem, sides = layout.problem, requirements_of(layout.problem)
        self._formulas = formulas_of(problem)
        self.columns = [i for i, side in enumerate(sides) if side.output.exact]
        self._sides = own = [sides[i] for i in self.columns]
        self.mask = tensor([side.output.exact for side in sides]) > 0
        self._layout, self._tensor = layout, tensor
        self._set_limits(problem)
        lower, upper = layout.scaled(layout.built)[:, layout.sources]
        self._lower, self._width = tensor(lower), tensor(upper - lower)
        used = {root for side in own for root in self._formulas.roots[side.name]}
        self._used = {  # each input that a formula names, with its columns among the model inputs
            i: [column for column, source in enumerate(layout.sources) if source == i]
            for i, name in enumerate(problem.inputs)
            if name in used
        }

    def _set_limits(self, problem: Problem) -> None:
        own, tensor = [side for side in requirements_of(problem) if side.output.exact], self._tensor
        self._limits = tensor([2 * NO_VALUE if s.limit is None else s.sign * s.limit for s in own])
        self._rounding = tensor([rounding_of(problem, side) for side in own])

    def values(self, inputs: Tensor) -> Tensor:
        """The `... x e` values at `... x d` model inputs, on the scale of `Space.values`."""
        found = self._formulas.values(self._named(inputs), torch, self._tensor)
        shape = inputs.shape[:-1]
        values = torch.stack([(s.sign * found[s.name]).expand(shape) for s in self._sides], -1)
        values = values.nan_to_num(NO_VALUE, NO_VALUE, NO_VALUE)
        excess = (values - self._limits).detach()
        return values - excess * (excess.abs() <= self._rounding)

    def excess(self, inputs: Tensor) -> Tensor:
        """How far each of the `... x e` values is beyond its limit. An objective is beyond it only
        where it has no value."""
        values = self.values(inputs)
        return torch.where(values >= NO_VALUE, values, values - self._limits)

    def allows(self, inputs: Tensor) -> Tensor:
        """Which of the `... x d` inputs may be simulated."""
        if not self.columns:
            return inputs.new_ones(inputs.shape[:-1], dtype=torch.bool)
        return (self.excess(inputs) <= 0).all(-1)

    def _named(self, inputs: Tensor) -> dict[str, Any]:
        layout, scaled = self._layout, torch.addcmul(self._lower, inputs, self._width)
        named: dict[str, Any] = {}
        for i, own in self._used.items():
            name, variable = layout.problem.inputs[i], layout.variables[i]
            if variable.names:
                flags = [inputs[..., column] for column in own] or [self._tensor(1.0)]
                named[name] = dict(zip(variable.names, flags, strict=True))
            elif not own:
                named[name] = float(layout.built[0, i])
            else:
                value = scaled[..., own[0]].exp() if layout.log[i] else scaled[..., own[0]]
                named[name] = value + scaling_noise(value.detach(), layout, i)
        return named


def scaling_noise(values: Any, layout: Layout, column: int) -> Any:
    """Scaling turns 2 into 1.9999999999999998, which `floor` would notice. Adding this to an
    input's array or tensor of values turns it back."""
    size = float(abs(layout.built[:, column]).max()) or 1.0
    change = values.round(decimals=min(9 - math.ceil(math.log10(size)), 300)) - values
    return change * (abs(change) <= _NOISE * (20 * values if layout.log[column] else size))
