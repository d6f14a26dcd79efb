"""The expected excess of a normal variable over zero, in log space."""

import math

import torch
from torch import Tensor

_LOG_SQRT_2PI = 0.5 * math.log(2 * math.pi)
_FAR = 100.0  # from here on the series is exact to rounding, and the closed form no longer is


def log_expected_excess(mean: Tensor, std: Tensor) -> Tensor:
    """The logarithm of E[max(Y, 0)] for a normal variable Y, accurate however far into the tail.

    That is log(mean * Phi(z) + std * phi(z)), with z = mean / std. Equations 6, 12, 17 and 18 are
    all this function.

    Args:
        mean: The means of Y.
        std: Its positive standard deviations, in a shape that broadcasts with `mean`.
    """
    z = mean / std
    # Each branch gets an argument in its own range, so that no NaN leaks into the gradient.
    near, tail, far = z.clamp_min(-1.0), (-z).clamp(1.0, _FAR), (-z).clamp_min(_FAR) ** -2
    direct = (near * torch.special.ndtr(near) + (-0.5 * near**2 - _LOG_SQRT_2PI).exp()).log()
    mills = math.sqrt(math.pi / 2) * torch.special.erfcx(tail / math.sqrt(2))
    series = far.log() + torch.log1p(far * (-3 + far * (15 - 105 * far)))
    correction = torch.where(z > -_FAR, torch.log1p(-tail * mills), series)
    return std.log() + torch.where(z > -1.0, direct, correction - 0.5 * z**2 - _LOG_SQRT_2PI)
