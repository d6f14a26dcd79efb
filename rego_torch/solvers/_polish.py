"""Which solver takes the smooth problem over the cuts."""

import torch
from torch import Tensor

from ._ascent import is_alone_on_host
from ._cuts import Cuts, Polish
from ._slsqp import slsqp
from ._sqp import sqp

_ON_A_BOUND = 1e-9  # solvers stop this short of a bound, where a limit may need the bound itself


def polish(
    task: Polish, cuts: Cuts, starts: Tensor, box: Tensor, active: Tensor
) -> tuple[Tensor, Tensor]:
    """Minimise the highest cut of output 0, with the others' at most `-tolerance` once divided by
    `scale`. If they cannot be, minimise the highest of those.

    Args:
        task: The outputs, and how closely to solve.
        cuts: Those of each of `b` designs.
        starts: `b x dx` designs.
        box: The `b x 2 x dx` bounds of each.
        active: Which of them to move.

    Returns:
        The `b x dx` designs, and which of them more steps would improve.
    """
    solver = slsqp if is_alone_on_host(starts) else sqp
    designs, unfinished = solver(task, cuts, starts.clamp(*box.unbind(1)), box, active)
    for bound in box.unbind(1):
        designs = torch.where((designs - bound).abs() < _ON_A_BOUND, bound, designs)
    return designs, unfinished
