"""The constrained min-max of equation 9: screen many designs, then refine a few by exchange."""

from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from ._ascent import spread_out
from ._cuts import Cuts, polish, rank
from ._levels import on_levels
from ._outputs import Outputs
from ._region import Region
from ._worst_case import Maxima, sensitivity, worst_case

_REACH = 0.5  # how far one round may move a design, since cuts say little far from their origin
_CUTS_A_ROUND = 4
_THOROUGH = 1024  # a search that screens so many designs refines one with each label


@dataclass(frozen=True)
class Effort:
    """How hard `minimax` searches. The defaults are for a final answer.

    Attributes:
        designs: Designs screened.
        scenarios: Scenarios screened for each design.
        refined: Designs refined by exchange.
        rounds: The most rounds of exchange.
        starts: Starts of each search for a worst case.
        steps: Steps from each start.
        tolerance: When exchange has converged, relative to each output's spread. The answer
            stays this far inside its constraints.
        slack: The relative violation that still counts as feasible.
    """

    designs: int = 1024
    scenarios: int = 256
    refined: int = 6
    rounds: int = 14
    starts: int = 10
    steps: int = 25
    tolerance: float = 1e-7
    slack: float = 0.0


class Solution(NamedTuple):
    """What `minimax` found.

    Attributes:
        design: The best `dx` design, or the least violating one if none is feasible.
        values: Its `k` worst values.
        uncertainties: Their `k x du` places.
        feasible: Whether every constraint holds.
        spreads: The interquartile range of each output's worst case over the screened designs.
    """

    design: Tensor
    values: Tensor
    uncertainties: Tensor
    feasible: bool
    spreads: Tensor


@torch.no_grad()
def minimax(
    outputs: Outputs,
    design: Region,
    uncertainty: Region,
    effort: Effort = Effort(),
    *,
    seed: int = 0,
    candidates: Tensor | None = None,
    scenarios: Tensor | None = None,
) -> Solution:
    """Minimise the worst case of output 0, with the worst case of every other at most 0.

    Args:
        outputs: The objective, then the constraints.
        design: The set of designs, which may hold no ball.
        uncertainty: The set of uncertainties.
        effort: How hard to search.
        seed: The same seed gives the same answer.
        candidates: `b x dx` designs to screen beside the solver's own, such as earlier answers.
            The first is always refined.
        scenarios: `s x du` uncertainties to screen beside the solver's own.

    Raises:
        ValueError: If `design` holds a ball.

    Example:
        >>> outputs = Outputs(lambda x, u: (x - 0.5 + 0.1 * u).square().sum(-1))
        >>> round(minimax(outputs, Region(1), Region(1)).design.item(), 3)
        0.5
    """
    if not design.is_box:
        raise ValueError("The design region holds a ball. Give a box, with the ball as an output.")
    own = uncertainty.scenarios(effort.scenarios, seed)
    scenarios = own if scenarios is None else torch.cat([own, scenarios])
    designs, spreads = _screen(outputs, design, scenarios, candidates, effort, seed)

    def worst(designs: Tensor, guesses: Tensor | None = None) -> Maxima:
        options = {"starts": effort.starts, "steps": effort.steps}
        return worst_case(outputs, designs, uncertainty, scenarios, guesses=guesses, **options)

    maxima = worst(designs)
    visited = [(designs, maxima)]
    cuts = _cuts(outputs, designs, maxima, uncertainty)
    active = list(range(len(designs))) if design.dim else []
    reach, values = designs.new_full((len(designs),), _REACH), maxima.values
    for _ in range(effort.rounds):
        if not active:
            break
        previous, designs = designs, designs.clone()
        for i in active:
            box = (previous[i] + reach[i] * design.bounds).clamp(-1.0, 1.0)
            designs[i] = _solve(outputs, cuts.of(i), previous[i], box, design, spreads, effort)
        known = cuts.at(designs[:, None])
        bounds, highest = outputs(designs[None, :, None], known).max(-1)
        maxima = worst(designs, known.take_along_dim(highest[..., None, None], dim=-2))
        visited.append((designs, maxima))
        moves = (designs - previous).abs().amax(-1)
        at_reach = moves > 0.9 * reach
        moving = at_reach | (moves > 100 * effort.tolerance**0.5)
        active = _unsettled(designs, moving, maxima.values, bounds, spreads, effort.tolerance)
        if active:
            cuts = cuts.joined(_cuts(outputs, designs, maxima, uncertainty))
        # A full move for the worse has left its basin. Go back, with the new cuts and less reach.
        strayed = at_reach & _is_worse(maxima.values, values, spreads)
        designs = torch.where(strayed[:, None], previous, designs)
        reach = torch.where(strayed, reach / 2, reach)
        values = torch.where(strayed, values, maxima.values)

    designs = torch.cat([designs for designs, _ in visited])
    values = torch.cat([maxima.values for _, maxima in visited], dim=1)
    places = torch.cat([maxima.uncertainties for _, maxima in visited], dim=1)
    costs, feasible = rank(values / spreads[:, None], effort.slack)
    best = int(costs.argmin())
    return Solution(designs[best], values[:, best], places[:, best], bool(feasible[best]), spreads)


def _solve(
    outputs: Outputs,
    cuts: Cuts,
    start: Tensor,
    box: Tensor,
    design: Region,
    spreads: Tensor,
    effort: Effort,
) -> Tensor:
    """The best design in `box` on the cuts. It keeps the labels that it starts with."""
    steps = effort.steps + design.dim

    def within(box: Tensor, start: Tensor) -> Tensor:
        start = start.clamp(*box)
        return polish(outputs, cuts, start, box, spreads, tolerance=effort.tolerance, steps=steps)

    def costs(points: Tensor) -> Tensor:
        x = points[None, :, None]
        values = outputs(x, cuts.of(None).at(x)).amax(-1)
        # Only a continuous coordinate can mend a small violation later.
        return rank(values / spreads[:, None], 1e-4 * (len(design.levels) < design.dim))[0]

    for i in design.unordered:
        box[:, i] = start[i]
    return on_levels(within(box, start), box, design, within, costs, 2 * effort.designs)


def _screen(
    outputs: Outputs,
    design: Region,
    scenarios: Tensor,
    candidates: Tensor | None,
    effort: Effort,
    seed: int,
) -> tuple[Tensor, Tensor]:
    """The designs worth refining, and the spread of each output's worst case."""
    designs = design.sample(effort.designs, seed + 1)
    if candidates is not None:
        designs = torch.cat([candidates, designs])
    values = outputs(designs[None], outputs.screen(designs, scenarios))
    ordered = values[:, -effort.designs :].sort(-1).values
    spreads = ordered[:, 3 * effort.designs // 4] - ordered[:, effort.designs // 4]
    # A constraint's distance from 0 matters. The objective's does only through its rounding.
    floors = 1e-3 * ordered[:, effort.designs // 2].abs()
    spreads = spreads.maximum(torch.cat([1e-6 * floors[:1], floors[1:]]))
    spreads = torch.where(spreads > 0, spreads, 1.0)
    costs, _ = rank(values / spreads[:, None], effort.slack)
    if candidates is not None:
        costs[0] = -torch.inf
    chosen = spread_out(designs, costs, effort.refined, _REACH)
    others = _with_other_labels(designs[chosen[0]], designs, costs, design, effort, seed)
    return torch.cat([designs[chosen], *others]), spreads


def _with_other_labels(
    best: Tensor, designs: Tensor, costs: Tensor, design: Region, effort: Effort, seed: int
) -> list[Tensor]:
    """No refinement changes a label, so each gets a start of its own: its best screened design. A
    light search takes only one of them, by its seed."""
    labels = [(i, at) for i in design.unordered for at in design.levels[i] if at != best[i]]
    if labels and effort.designs < _THOROUGH:
        labels = [labels[seed % len(labels)]]
    rows = (costs.masked_fill(designs[:, i] != at, torch.inf).argmin() for i, at in labels)
    return [designs[row, None] for row in rows]


def _is_worse(values: Tensor, before: Tensor, spreads: Tensor) -> Tensor:
    """Whether each of `k x b` values has a higher objective than before, and no less violation."""
    both = torch.stack([values, before], dim=1) / spreads[:, None, None]
    new, old = torch.cat([torch.zeros_like(both[:1]), both[1:]]).amax(0)
    return (values[0] > before[0]) & (new >= old)


def _cuts(outputs: Outputs, designs: Tensor, maxima: Maxima, region: Region) -> Cuts:
    """A cut for each of the highest distinct maxima. Only the first moves with the design."""
    repeated = (torch.cdist(maxima.local, maxima.local) < 1e-2).tril(-1).any(-1)
    chosen = repeated.to(torch.int8).argsort(stable=True)[..., :_CUTS_A_ROUND]
    points = maxima.local.take_along_dim(chosen.unsqueeze(-1), dim=-2)
    slopes = points.new_zeros(*points.shape[:-1], designs.shape[-1], region.dim)
    slopes[..., 0, :, :] = sensitivity(outputs, designs, maxima.uncertainties, region)
    return Cuts(points - (designs[:, None, :, None] * slopes).sum(-2), slopes, region)


def _unsettled(
    designs: Tensor, moving: Tensor, values: Tensor, bounds: Tensor, spreads: Tensor, gap: float
) -> list[int]:
    """The designs to go on with: the cuts missed a worst case, or the design is on the move."""
    bounds = torch.cat([bounds[:1], bounds[1:].clamp_min(-gap * spreads[1:, None] / 2)])
    missed = ((values - bounds) / spreads[:, None]).amax(0) > gap / 2
    merged = (torch.cdist(designs, designs) < 1e-3).tril(-1).any(-1)
    return ((missed | moving) & ~merged).nonzero().flatten().tolist()
