"""Batched max and constrained min-max, for any differentiable function."""

from ._ascent import maximize
from ._minimax import Effort, Solution, minimax
from ._outputs import Outputs
from ._region import Region
from ._worst_case import Maxima, worst_case

__all__ = [
    "Effort",
    "Maxima",
    "Outputs",
    "Region",
    "Solution",
    "maximize",
    "minimax",
    "worst_case",
]
