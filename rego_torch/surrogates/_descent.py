"""The search for the likeliest parameters, of many models at once."""

import torch
from torch import Tensor

from ._likelihood import Likelihood

_LONGEST_STEP = 2.0


def descend(
    likelihood: Likelihood, theta: Tensor, table: Tensor, steps: int
) -> tuple[Tensor, Tensor]:
    """Levenberg-Marquardt on every model at once. Returns the costs and the parameters.

    `theta` is `b x p`. `table` is `4 x b x p`: each one's range, and its prior's centre and slope.
    """
    low, high, centre, slope = table
    theta = theta.clamp(low, high)

    def posterior(theta: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        cost, gradient, information = likelihood(theta)
        distance = (1 + (theta - centre).square()).sqrt()
        information.diagonal(dim1=-2, dim2=-1).add_(slope / distance)
        cost = cost + (distance * slope).sum(-1)
        return cost, gradient + slope * (theta - centre) / distance, information

    cost, gradient, information = posterior(theta)
    damping = torch.full_like(cost, 0.3)
    for _ in range(steps):
        free = ~(((theta <= low) & (gradient >= 0)) | ((theta >= high) & (gradient <= 0)))
        system = information * (free.unsqueeze(-1) & free.unsqueeze(-2))
        system.diagonal(dim1=-2, dim2=-1).add_(damping.unsqueeze(-1))
        step = torch.linalg.solve_ex(system, (gradient * free).unsqueeze(-1)).result.squeeze(-1)
        step = step * (_LONGEST_STEP / step.abs().amax(-1, keepdim=True)).clamp_max(1.0)
        trial = (theta - step.nan_to_num(0.0)).clamp(low, high)
        trial_cost, trial_gradient, trial_information = posterior(trial)
        better = trial_cost < cost
        cost = torch.where(better, trial_cost, cost)
        theta = torch.where(better[..., None], trial, theta)
        gradient = torch.where(better[..., None], trial_gradient, gradient)
        information = torch.where(better[..., None, None], trial_information, information)
        damping = torch.where(better, damping / 3, 8 * damping + 1)
    return cost, theta
