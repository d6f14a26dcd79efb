"""The inputs that meet every limit on an exact output. No simulation goes to any other."""

import torch
from torch import Tensor

from .._distances import distances
from .._problem.requirements import requirements_of
from .._space.exact import NO_VALUE
from .._space.space import Space, kept_on
from ..solvers import Outputs, minimax, worst_case
from ..solvers._ascent import ascend
from ..solvers._region import sobol_points

Points = tuple[Tensor, Tensor]  # designs, and an uncertainty for each

_SAMPLES, _ENOUGH, _MOST = 16384, 128, 1024
_INSIDE = 1e-3  # how far within its limits a point is pulled, in each output's spread


def allows(space: Space, designs: Tensor, uncertainties: Tensor) -> Tensor:
    return space.exact.allows(space.inputs(designs, uncertainties))


def from_cube(space: Space, cube: Tensor) -> Points:
    """Points of the unit cube as designs and uncertainties."""
    first, rest = cube.split([space.design.dim, space.uncertainty.dim], dim=-1)
    return space.design.from_cube(first), space.uncertainty.from_cube(rest)


def count_coordinates(space: Space) -> int:
    return space.design.dim + space.uncertainty.dim


def allowed_designs(space: Space) -> Tensor | None:
    """More starts for a search, where exact outputs may leave few designs. Studies share them."""
    return allowed_points(space, 0)[0] if space.exact.columns else None


def allowed_points(space: Space, seed: int) -> Points:
    """Points spread over all that is allowed, however small a part of the box that is."""
    return kept_on(space, _allowed_points, seed)


@torch.inference_mode(False)
@torch.no_grad()
def _allowed_points(space: Space, seed: int) -> Points:
    designs, places = _sample(space, seed)
    if (ok := allows(space, designs, places)).sum() < _ENOUGH:
        limits = _Limits(space)
        nearest = limits(designs[None], places[None]).amax(0).argsort()[:_MOST]
        pulled, at = designs[nearest], places[nearest]

        def room(points: Tensor) -> Tensor:
            return -(limits(points[None], at[None]) + _INSIDE).clamp_min(0.0).square().sum(0)

        pulled = ascend(room, pulled, space.design, 60)[1]
        best = minimax(limits, space.design, space.uncertainty).design
        designs = torch.cat([designs, pulled, best.expand(_ENOUGH, -1)])
        places = torch.cat([places, at, places[:_ENOUGH]])
        ok = allows(space, designs, places)
    return designs[ok][:_MOST], places[ok][:_MOST]


def nearest_allowed(space: Space, design: Tensor, uncertainty: Tensor, seed: int) -> Points:
    """The point itself if it is allowed, and otherwise one close to it that is."""
    if allows(space, design, uncertainty):
        return design, uncertainty
    designs, places = allowed_points(space, seed)
    gaps = distances(space.inputs(design, uncertainty)[None], space.inputs(designs, places))[0]
    shares = torch.logspace(-7, 0, 200, dtype=design.dtype, device=design.device)[:, None]
    # A design that is only just too far out keeps its place, with a slightly smaller error.
    smaller = space.uncertainty.project(uncertainty * (1 - 1e-3 * shares))
    designs = torch.cat(
        [design.expand(len(shares), -1), design.lerp(designs[gaps.argmin()], shares)]
    )
    places = torch.cat([smaller, uncertainty.lerp(places[gaps.argmin()], shares)])
    designs, places = space.design.project(designs), space.uncertainty.project(places)
    first = allows(space, designs, places).int().argmax()
    return designs[first], places[first]


def refuse_if_nothing_is_allowed(space: Space) -> None:
    """Raise ValueError if the exact outputs alone rule out every design."""
    if not space.exact.columns:
        return
    limits = _Limits(space)
    found = minimax(limits, space.design, space.uncertainty)
    worst = worst_case(limits, found.design, space.uncertainty)
    if worst.values.max() <= 0:
        return
    sides, column = requirements_of(space.problem), int(worst.values[1:].argmax())
    side, inputs = (
        sides[space.exact.columns[column]],
        space.inputs(found.design, worst.uncertainties),
    )
    value = side.sign * float(space.exact.values(inputs[1 + column])[column])
    state = (
        "has no value"
        if abs(value) >= NO_VALUE
        else f"is {value:.6g}, against a limit of {side.limit}"
    )
    raise ValueError(
        "No design meets the limits on the formulas in the worst case, so nothing was simulated. "
        f"At the nearest, {space.decode_design(found.design)}, {side.name} {state}. Relax a limit, "
        "a bound, a tolerance or a step."
    )


def _sample(space: Space, seed: int) -> Points:
    return from_cube(space, sobol_points(_SAMPLES, count_coordinates(space), seed % 2**63))


class _Limits(Outputs):
    """An objective that asks for room, and then how far each exact output is beyond its limit."""

    def __init__(self, space: Space) -> None:
        self._space, self.count = space, 1 + len(space.exact.columns)
        values = space.exact.values(space.inputs(*_sample(space, 0)))
        spreads = (
            (values - values.sort(0).values[_SAMPLES // 2]).abs().sort(0).values[_SAMPLES // 2]
        )
        self._spreads = torch.where((spreads > 0) & (spreads < 1e50), spreads, 1.0)

    def __call__(self, designs: Tensor, uncertainties: Tensor) -> Tensor:
        inputs = self._space.inputs(designs, uncertainties)
        excess = (self._space.exact.excess(inputs) / self._spreads).clamp(-1e6, 1e6)
        both = torch.cat([excess.amax(-1, keepdim=True), excess], dim=-1)
        both = both.expand(self.count, *both.shape[1:])
        return both.diagonal(dim1=0, dim2=-1).movedim(-1, 0)
