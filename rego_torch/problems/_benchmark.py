"""A problem together with its analytic simulator and its known answer."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from rego_torch import Problem

Arrays = Mapping[str, Any]


class Function(Protocol):
    """Named arrays in and out, elementwise. `xp` is `numpy` for arrays, `torch` for tensors."""

    def __call__(self, inputs: Arrays, xp: Any = np) -> Arrays: ...


@dataclass(frozen=True)
class Benchmark:
    """A test problem.

    Attributes:
        name: What `get` knows it by.
        problem: What the optimiser is told.
        function: The simulator, vectorised. All but `ring` are differentiable with `xp=torch`.
        optimum: The best worst-case objective among feasible designs, in the problem's sign.
        design: A design that attains it.
        spreads: By output, the interquartile range of its worst case over the design box.
        tolerance: The regret and violation, in spreads, below which a run has solved it.
        budget: A suggested number of simulations.
        digits: The significant digits to which `simulate` rounds its outputs, as a program
            that prints them does, or None. `function` never rounds, and designs are scored on it.
    """

    name: str
    problem: Problem
    function: Function
    optimum: float
    design: dict[str, float]
    spreads: dict[str, float]
    tolerance: float = 1e-3
    budget: int = 60
    digits: int | None = None

    def simulate(self, inputs: Mapping[str, float]) -> dict[str, float]:
        """Run one simulation: from the `inputs` by name to the outputs, as `optimize` expects."""
        outputs = self.function({name: np.float64(inputs[name]) for name in self.problem.inputs})
        if self.digits is None:
            return {name: float(value) for name, value in outputs.items()}
        return {name: float(f"{value:.{self.digits}g}") for name, value in outputs.items()}
