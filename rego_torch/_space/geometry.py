"""How model inputs lie to each other, and to designs and uncertainties."""

import math
from collections.abc import Callable
from functools import partial

from torch import Tensor

from .._problem.variables import as_variable
from ..solvers import Region
from .space import Space, inverse_of

SAME_INPUT = 1e-6  # model inputs this close count as one point
INSIDE = 1e-7  # as a share of each input's range


def count_inputs(space: Space) -> float:
    """How many different inputs there are: infinitely many, unless every variable is discrete."""
    regions = space.design, space.uncertainty
    if any(len(region.levels) < region.dim for region in regions):
        return math.inf
    return math.prod(len(levels) for region in regions for levels in region.levels.values())


def count_errors(space: Space) -> int:
    """How many of an uncertainty's coordinates are errors. The others are the environment."""
    return space._layout.n_errors  # noqa: SLF001


def nearest_designs(space: Space, inputs: Tensor) -> Tensor:
    """The designs that, with no error, come closest to `n x d` model inputs."""
    none = space.limits.new_zeros(space.uncertainty.dim)
    inverse = space._inverses[0]  # noqa: SLF001
    return _invert(
        lambda designs: space.inputs(designs, none), inverse, space, space.design, inputs
    )


def nearest_uncertainties(space: Space, design: Tensor, inputs: Tensor) -> Tensor:
    """The uncertainties that bring one design closest to each of `n x d` model inputs."""
    forward, region = partial(space.inputs, design), space.uncertainty
    inverse = inverse_of(forward, region) if _is_curved(space) else space._inverses[1]  # noqa: SLF001
    return _invert(forward, inverse, space, region, inputs)


def _is_curved(space: Space) -> bool:
    log = any(as_variable(v, name).logarithmic for name, v in space.problem.design.items())
    return any(error.relative or log for error in space.problem.error)


def _invert(
    forward: Callable[[Tensor], Tensor],
    inverse: Tensor,
    space: Space,
    region: Region,
    targets: Tensor,
) -> Tensor:
    points = targets.new_zeros(len(targets), region.dim)
    for _ in range(8 if _is_curved(space) else 1):
        points = region.project(points + (targets - forward(points)) @ inverse)
    for i in region.unordered:  # no slope leads from one name to another, so each is tried
        options = points.repeat(len(region.levels[i]), 1, 1)
        options[..., i] = region.levels[i][:, None]
        points[:, i] = region.levels[i][(forward(options) - targets).square().sum(-1).argmin(0)]
    return points


def places_in_set(space: Space, design: Tensor, inputs: Tensor) -> tuple[Tensor, Tensor]:
    """`nearest_uncertainties`, and which of the inputs lie in the design's uncertainty set."""
    places = nearest_uncertainties(space, design, inputs)
    return places, (space.inputs(design, places) - inputs).abs().amax(-1) < INSIDE
