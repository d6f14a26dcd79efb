"""The form in which solvers take a function of a design and an uncertainty."""

from collections.abc import Callable

import torch
from torch import Tensor


class Outputs:
    """k differentiable functions of a design and an uncertainty, as the solvers take them.

    Every output has a worst case of its own, so each is evaluated at its own points. A subclass
    that can do them all in one batch overrides `__call__` and sets `count`.

    Args:
        functions: Each maps `... x dx` designs and `... x du` uncertainties, with equal leading
            dimensions, to `...` values.

    Attributes:
        count: The number of outputs, `k`.
    """

    def __init__(self, *functions: Callable[[Tensor, Tensor], Tensor]) -> None:
        self._functions = functions
        self.count = len(functions)

    def __call__(self, designs: Tensor, uncertainties: Tensor) -> Tensor:
        """The `k x ...` values at `designs` and `uncertainties`, whose leading dimensions
        broadcast. The first has size k or 1."""
        shape = self.count, *torch.broadcast_shapes(designs.shape[1:-1], uncertainties.shape[1:-1])
        designs, uncertainties = designs.expand(*shape, -1), uncertainties.expand(*shape, -1)
        return torch.stack(
            [f(x, u) for f, x, u in zip(self._functions, designs, uncertainties, strict=True)]
        )

    def grid(self, designs: Tensor, scenarios: Tensor) -> Tensor:
        """`k x b x s` values for every pair of the `b x dx` `designs` and `s x du` `scenarios`."""
        return self(designs[None, :, None], scenarios[None, None])

    def screen(self, designs: Tensor, scenarios: Tensor) -> Tensor:
        """A `k x b x du` guess at each output's worst of `scenarios`, for each of `designs`."""
        return scenarios[self.grid(designs, scenarios).argmax(-1)]
