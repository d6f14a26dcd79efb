"""Whether an output is one smooth function, or two with a jump between them."""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from ._boundary import Boundary
from ._kernel import coordinates
from ._kriging import Kriging
from ._piecewise import Jump, left_out, unwarped

_FEWEST = 3  # points on a branch; one or two may be slips
_MOST_POINTS = 600  # the search for a step is cubic in them
_ROUGH = 0.02  # a mean leave-one-out error, in standard deviations of the data
_EXPLAINED = 0.75  # the share of a stiff model's misfit that a step must account for
_BETTER = 3.0  # how many times better the branches must predict
_FLIPS = 12


def suspects(
    model: Kriging, data: tuple[Tensor, Tensor], stretch: np.ndarray, earlier: dict[int, Tensor]
) -> dict[int, Tensor]:
    """The outputs that seem to have a step, each with the rows that lie above it.

    `earlier` has such rows for the outputs that had a jump in the last fit, with NaN for new ones.
    """
    inputs, values = data
    n, d = inputs.shape
    if not 2 * d + 2 * _FEWEST <= n <= _MOST_POINTS:
        return {}
    # The search for a new jump is costly, so it goes with the fits that start afresh.
    is_rough = _are_rough(model, values) if model.fit_state["cold_size"] == n else []
    rough = [j for j, flag in enumerate(is_rough) if flag and j not in earlier]
    if not (rough or earlier):
        return {}
    precision = _stiff_precision(inputs, stretch)
    found = {j: _best_step(precision, values[:, j], rows)[1] for j, rows in earlier.items()}
    if rough:
        shares, above = _new_steps(precision, model, values)
        found |= {j: above[j] for j in rough if shares[j] > _EXPLAINED}
    return {j: above for j, above in sorted(found.items()) if _has_both(above)}


def _are_rough(model: Kriging, values: Tensor) -> list[bool]:
    return (left_out(model, values)[0].abs().mean(0) > _ROUGH).tolist()


def _stiff_precision(inputs: Tensor, stretch: np.ndarray) -> Tensor:
    """The inverse covariance of a model that is too stiff to follow a step."""
    n, d = inputs.shape
    points = coordinates(inputs, torch.as_tensor(stretch, device=inputs.device))
    points = (points - 0.5) * 2 / d**0.5
    stiff = (-torch.cdist(points, points).square() / 2).exp() + points @ points.T
    identity = torch.eye(n, dtype=stiff.dtype, device=stiff.device)
    return torch.linalg.inv_ex(stiff + 10 + 1e-3 * identity).inverse


def _new_steps(precision: Tensor, model: Kriging, values: Tensor) -> tuple[Tensor, Tensor]:
    """`_best_step` of each output, on the better of its plain and its warped scale."""
    shares, above = _best_step(precision, values.T)
    if model.warp:
        warped, others = _best_step(precision, model.warp(values).T)
        return shares.fmax(warped), torch.where((warped > shares)[:, None], others, above)
    return shares, above


def find_jump(
    model: Kriging,
    data: tuple[Tensor, Tensor],
    output: int,
    beyond: Tensor,
    stretch: Tensor,
    fit: Callable[[int, Tensor], Kriging],
) -> Jump | None:
    """The jump of one output, if two branches predict it much better than `model` does.

    `beyond` is a guess at the rows of the second. `fit` makes a model of a branch from its rows.
    """
    inputs, values = data[0], data[1][:, output]
    for _ in range(3):
        sides = ~beyond, beyond
        near, far = (fit(i, rows) for i, rows in enumerate(sides))
        costs = [_costs(*side, inputs, values) for side in zip((near, far), sides, strict=True)]
        # Only the point that most clearly belongs on the other branch moves, as it misled both.
        lead, row = ((costs[1] - costs[0]) * (2 * beyond.to(values) - 1)).max(0)
        if lead < 1:
            break
        beyond = beyond.clone()
        beyond[row] = ~beyond[row]
        if not _has_both(beyond):
            return None
    beyond = sides[1]
    joint = _cost(*(part[:, output] for part in left_out(model, data[1])))
    if (joint - torch.where(beyond, costs[1], costs[0])).mean().exp() < _BETTER:
        return None
    boundary = Boundary(inputs, beyond, stretch)
    span = values.max() - values.min()
    return Jump(output, (near, far), boundary, beyond, span) if boundary.separates else None


def _best_step(
    precision: Tensor, values: Tensor, known: Tensor | None = None
) -> tuple[Tensor, Tensor]:
    """For `... x n` values: the share of its misfit that a model with this inverse covariance
    loses when the best rows are raised by one common step, and those rows. A threshold gives the
    first guess, unless the rows are `known` but for some NaN."""

    def gains(sets: Tensor) -> Tensor:
        sizes = ((sets @ precision) * sets).sum(-1, keepdim=True)
        return (sets @ pull).relu().square() / sizes.clamp_min(1e-12)

    def best(sets: Tensor) -> Tensor:
        return sets.take_along_dim(gains(sets).argmax(-2, keepdim=True), dim=-2)

    n, pull = values.shape[-1], precision @ values.unsqueeze(-1)
    flips = torch.eye(n + 1, n, dtype=values.dtype, device=values.device)
    if known is None:
        above = best((values.unsqueeze(-2) > values.unsqueeze(-1)).to(values))
    else:
        above, flips = known.nan_to_num(0.0).unsqueeze(-2), flips * known.isnan()
    for _ in range(_FLIPS):
        above = best((above - flips).abs())
    return (gains(above) / (values.unsqueeze(-2) @ pull))[..., 0, 0], above[..., 0, :] > 0


def _costs(branch: Kriging, rows: Tensor, inputs: Tensor, values: Tensor) -> Tensor:
    """How badly a branch predicts each value. Its own `rows` are left out one at a time."""
    mean, stds = unwarped(branch, inputs)
    errors = values - mean
    errors[rows], stds[rows] = (part[:, 0] for part in left_out(branch, values[rows, None]))
    return _cost(errors, stds)


def _cost(errors: Tensor, stds: Tensor) -> Tensor:
    return (errors.abs() + stds).clamp_min(1e-4).log()


def _has_both(beyond: Tensor) -> bool:
    return _FEWEST <= int(beyond.sum()) <= len(beyond) - _FEWEST
