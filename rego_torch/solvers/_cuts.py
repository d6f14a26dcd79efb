"""The smooth problem over a finite set of worst cases, which the exchange method repeats."""

from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from ._outputs import Outputs
from ._region import Region

_PENALTY = 100.0  # above any usual multiplier, once outputs are divided by their spreads


@dataclass(frozen=True)
class Cuts:
    """Worst cases that move with the design x: `project(offsets + x @ slopes)`.

    Any member of the set bounds the worst case from below. Moving it as the true maximiser
    moves adds the curvature that a fixed one lacks, which saves most rounds of exchange.
    """

    offsets: Tensor  # k x ... x m x du
    slopes: Tensor  # k x ... x m x dx x du
    region: Region

    def at(self, designs: Tensor) -> Tensor:
        """The `k x ... x m x du` worst cases, for designs that broadcast to `k x ... x m x dx`."""
        return self.region.project(self.offsets + (designs.unsqueeze(-1) * self.slopes).sum(-2))

    def joined(self, other: "Cuts") -> "Cuts":
        offsets = torch.cat([self.offsets, other.offsets], dim=-2)
        return Cuts(offsets, torch.cat([self.slopes, other.slopes], dim=-3), self.region)

    def for_options(self) -> "Cuts":
        """The same cuts, for `k x b x o x m x dx` designs: `o` options for each of the `b`."""
        return Cuts(self.offsets.unsqueeze(2), self.slopes.unsqueeze(2), self.region)

    def of(self, index: int | Tensor) -> "Cuts":
        return Cuts(self.offsets[:, index], self.slopes[:, index], self.region)


class Polish(NamedTuple):
    """What every polish of one min-max shares. Each output is divided by its entry of `scale`."""

    outputs: Outputs
    scale: Tensor
    tolerance: float
    steps: int


def room_to_ask(values: Tensor, gradients: Tensor, moves: Tensor, tolerance: float) -> Tensor:
    """How far inside its limit each of `... x n` cuts should end. It is the `tolerance`, unless
    the limit can only just hold: it is flat, or a bound or an opposite limit is in the way.

    `gradients` are `... x n x dx`, and `moves` the `... x 2 x dx` bounds of a move.
    """
    lowest = values + (gradients.unsqueeze(-2) * moves.unsqueeze(-3)).amin(-2).sum(-1)
    lengths = torch.linalg.vector_norm(gradients, dim=-1).clamp_min(1e-150)
    normals, beyond = gradients / lengths.unsqueeze(-1), values / lengths
    between = -(beyond.unsqueeze(-1) + beyond.unsqueeze(-2)) * lengths.unsqueeze(-1)
    between = torch.where(normals @ normals.mT < 1e-12 - 1, between, torch.inf).amin(-1)
    return tolerance * (torch.minimum(-lowest, between / 2).abs() > tolerance).to(values.dtype)


def rank(values: Tensor, slack: float) -> tuple[Tensor, Tensor]:
    """Costs that put feasible designs first, by objective, and the rest by violation."""
    violation = torch.cat([torch.zeros_like(values[:1]), values[1:]]).amax(0)
    feasible = violation <= slack
    merit = values[0] + _PENALTY * violation
    highest = torch.where(feasible, merit, 0.0).nan_to_num(0.0).amax(-1, keepdim=True)
    costs = torch.where(feasible, merit, highest + 1 + violation)
    return costs.nan_to_num(torch.inf), feasible
