"""Points chosen without a model: the first samples, and the way out of a dead end."""

from dataclasses import replace

import numpy as np
import torch
from scipy.spatial.distance import pdist
from scipy.stats import qmc
from torch import Tensor

from .._distances import distances
from .._records.notice import Notice
from .._space.geometry import SAME_INPUT, nearest_designs
from .._space.space import Space, kept_on
from ..solvers._region import sobol_points
from ._allowed import allowed_points, allows, count_coordinates, from_cube, nearest_allowed
from ._types import Observations, Proposal

_CANDIDATES = 512
_EXHAUSTED = Notice("exhausted", "no input is left to simulate")


def latin_hypercube(data: Observations, count: int) -> Proposal:
    """The next row of a Latin hypercube of `count` rows. Past its end, the emptiest place."""
    if data.n_asked >= count:
        return emptiest(data)
    row = kept_on(data.space, _hypercube, count, data.study_seed)[data.n_asked]
    return _unless_spent(data, torch.tensor(row, device="cpu"))


def sobol(data: Observations) -> Proposal:
    """The next point of one Sobol sequence, which fills the space whatever the budget."""
    sequence = sobol_points(
        data.n_asked + 1, count_coordinates(data.space), data.study_seed % 2**63
    )
    return _unless_spent(data, sequence[-1])


def emptiest(data: Observations) -> Proposal:
    """The input furthest from all that were tried, of those expected to work."""
    designs, uncertainties = from_cube(
        data.space, sobol_points(_CANDIDATES, count_coordinates(data.space), data.seed)
    )
    if data.space.exact.columns:
        ok, more = (
            allows(data.space, designs, uncertainties),
            allowed_points(data.space, data.study_seed),
        )
        designs, uncertainties = map(
            torch.cat, zip((designs[ok], uncertainties[ok]), more, strict=True)
        )
    inputs = data.space.inputs(designs, uncertainties)
    gaps = _gap(inputs, data.tried)
    best = _furthest(gaps, data.failures.of_inputs(inputs))
    stop = _EXHAUSTED if gaps.max() < SAME_INPUT else None
    return Proposal(designs[best], uncertainties[best], stop=stop)


def furthest_design(data: Observations) -> Tensor:
    """The design furthest from all that were tried, of those expected to work."""
    if data.space.exact.columns:
        designs = allowed_points(data.space, data.study_seed)[0]
    else:
        designs = data.space.design.sample(_CANDIDATES, data.seed)
    gaps = _gap(designs, nearest_designs(data.space, data.tried))
    return designs[_furthest(gaps, data.failures.of_designs(designs))[None]][0]


def is_promising(data: Observations, design: Tensor, uncertainty: Tensor) -> bool:
    """Whether this input is new, allowed, and not expected to fail."""
    return bool(promises(data, design, uncertainty))


def promises(data: Observations, design: Tensor, uncertainty: Tensor) -> Tensor:
    """`is_promising`, as a tensor."""
    point = data.space.inputs(design, uncertainty)[None]
    is_new = _gap(point, data.tried) >= SAME_INPUT
    return (is_new & (data.failures.of_inputs(point) <= 0) & data.space.exact.allows(point))[0]


def made_allowed(data: Observations, proposal: Proposal) -> Proposal:
    """The proposal, moved to a new input nearby if it breaks a limit on an exact output."""
    space, point = data.space, (proposal.design, proposal.uncertainty)
    if not space.exact.columns or allows(space, *point):
        return proposal
    point = nearest_allowed(space, *point, data.study_seed)
    if not is_promising(data, *point):
        elsewhere = emptiest(data)
        point = elsewhere.design, elsewhere.uncertainty
        proposal = replace(proposal, stop=proposal.stop or elsewhere.stop)
    return replace(proposal, design=point[0], uncertainty=point[1])


def _unless_spent(data: Observations, cube: Tensor) -> Proposal:
    point = from_cube(data.space, cube)
    return Proposal(*point) if is_promising(data, *point) else emptiest(data)


def _furthest(gaps: Tensor, risks: Tensor) -> Tensor:
    return torch.where(risks > 0, -risks, gaps).masked_fill(gaps < SAME_INPUT, -9.0).argmax()


def _gap(points: Tensor, others: Tensor) -> Tensor:
    return distances(points, others).amin(-1) if len(others) else points.new_ones(len(points))


def _hypercube(space: Space, count: int, seed: int) -> np.ndarray:
    """Of several Latin hypercubes, the one whose closest two points are furthest apart."""
    sampler = qmc.LatinHypercube(count_coordinates(space), seed=seed)
    cubes = (sampler.random(count) for _ in range(50 if count <= 300 else 1))
    return max(cubes, key=lambda cube: pdist(cube).min(initial=np.inf))
