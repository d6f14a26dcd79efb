"""Many small convex quadratic programs at once, by a fixed number of interior-point steps."""

import torch
from torch import Tensor

_NEAREST = 1e-10  # a smaller slack would make the linear systems singular
_KEPT = 0.01  # the share of a slack or a multiplier that is left after a step, at the least
_CENTRING = 0.05  # each step aims at this share of the duality gap


def solve_quadratic(*problem: Tensor, steps: int) -> tuple[Tensor, ...]:
    """Minimise `c'z + z'Hz / 2` with `Az <= b`, for each of a batch of problems.

    The slacks share a step length. Each multiplier is kept positive on its own, which lets one
    that started far too low catch up in a step.

    Args:
        problem: `H`, `c`, `A` and `b`, then positive guesses at the slacks and the multipliers.
            Vectors are columns.
        steps: How many Newton steps to take.

    Returns:
        The solutions, their slacks and their multipliers.
    """
    H, c, A, b, s, y = problem
    At, z = A.mT, c
    for _ in range(steps):
        weights, gap = y / s, (s * y).mean(1, keepdim=True)
        pull = torch.addcdiv(y, gap, s, value=_CENTRING).addcmul_(weights, b, value=-1)
        system = torch.baddbmm(H, At, weights * A)
        z = torch.linalg.solve_ex(system, torch.baddbmm(c, At, pull, beta=-1, alpha=-1)).result
        rows = torch.bmm(A, z)
        change = (b - rows).sub_(s)
        fall = (change / s).amin(1, keepdim=True).clamp_max_(_KEPT - 1)
        s = torch.addcdiv(s, change, fall, value=_KEPT - 1).clamp_min_(_NEAREST)
        y = torch.maximum(pull.addcmul_(weights, rows), _KEPT * y)
    return z, s, y
