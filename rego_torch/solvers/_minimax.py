"""The constrained min-max of equation 9: screen many designs, then refine a few by exchange."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple, cast

import torch
from torch import Tensor

from .._batching import anywhere, batched, is_stacked, read
from ._ascent import repeats, spread_out
from ._cuts import Cuts, Polish, rank
from ._jumps import evolve, has_walls, within_walls
from ._levels import on_levels, ordered_levels
from ._outputs import Outputs
from ._polish import polish
from ._region import Region, with_column
from ._worst_case import Maxima, sensitivity, worst_case

_REACH = 0.5  # how far one round may move a design, since cuts say little far from their origin
_CUTS_A_ROUND = 4
_MERGED = 1e-3  # of two designs as near as this, only the first is refined further
_THOROUGH = 1024  # a search that screens so many designs is for an answer
_APART = 0.05  # free optima as near as this lead to the same levels
_SAME_LEVEL = 2e-7  # above the rounding of a distance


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
    found = solve(
        outputs, design, uncertainty, effort, seed=seed, candidates=candidates, scenarios=scenarios
    )
    return found._replace(feasible=read(cast(Tensor, found.feasible))[0])


@batched
@torch.no_grad()
def solve(
    outputs: Outputs,
    design: Region,
    uncertainty: Region,
    effort: Effort = Effort(),
    *,
    seed: int = 0,
    candidates: Tensor | None = None,
    scenarios: Tensor | None = None,
    relaxed: bool = False,
) -> Solution:
    """`minimax` for use inside a `batched` function: `feasible` is left as a tensor.

    A `relaxed` design may lie between its ordered levels, so no design on them is better.
    """
    own = uncertainty.scenarios(effort.scenarios, seed)
    scenarios = own if scenarios is None else torch.cat([own, scenarios])
    starts, spreads = _screen(outputs, design, scenarios, candidates, effort, seed)
    task = Polish(outputs, spreads, effort.tolerance, effort.steps)
    search = _Search(task, design, uncertainty, scenarios, effort)
    rounds = list(search.exchange(starts, _box(starts, design, relaxed=True), effort.rounds))
    found = _joined(rounds)
    if ordered_levels(design) and not relaxed:
        found = search.on_levels(found, rounds[0])
    # To ask whether there are walls takes a read, which would hold up a stack of light searches.
    if design.dim and (effort.designs >= _THOROUGH or not is_stacked()):
        found = search.along_walls(found, starts, seed, relaxed)
    best = found.of(search.costs(found, relaxed).argmin(0, keepdim=True))
    values, places, _ = (part[:, 0] for part in best.maxima)
    feasible = rank(values[:, None] / spreads[:, None], effort.slack)[1][0]
    return Solution(best.designs[0], values, places, cast(bool, feasible), spreads)


class _Visited(NamedTuple):
    """`b` designs and their worst cases. One that was reached only for the sake of other studies
    does not count."""

    designs: Tensor
    maxima: Maxima
    counts: Tensor

    def of(self, index: Tensor) -> "_Visited":
        maxima = Maxima(*(part[:, index] for part in self.maxima))
        return _Visited(self.designs[index], maxima, self.counts[index])


def _joined(parts: list[_Visited]) -> _Visited:
    designs, maxima, counts = zip(*parts, strict=True)
    values, places, local = zip(*maxima, strict=True)
    local = tuple(own[:, :, : local[0].shape[2]] for own in local)
    joined = Maxima(*(torch.cat(own, dim=1) for own in (values, places, local)))
    return _Visited(torch.cat(designs), joined, torch.cat(counts))


@dataclass(frozen=True)
class _Search:
    """What the stages of one min-max share."""

    task: Polish
    design: Region
    uncertainty: Region
    scenarios: Tensor
    effort: Effort

    @property
    def _is_mixed(self) -> bool:
        return len(self.design.levels) < self.design.dim

    def worst(self, designs: Tensor, guesses: Tensor | None = None) -> Maxima:
        arguments, effort = (designs, self.uncertainty, self.scenarios), self.effort
        return worst_case(
            self.task.outputs, *arguments, starts=effort.starts, steps=effort.steps, guesses=guesses
        )

    def costs(self, visited: _Visited, relaxed: bool) -> Tensor:
        scaled, slack = visited.maxima.values / self.task.scale[:, None], self.effort.slack
        if ordered_levels(self.design) and not relaxed:  # no nudge mends a level that just fails
            slack = min(slack, 10 * self.effort.tolerance * self._is_mixed)
        # The slack is for want of better. A design that needs none is worth a few tolerances more.
        excess = torch.where(scaled > 0, scaled.clamp_min(self.effort.tolerance), scaled)
        scaled = torch.cat([scaled[:1], excess[1:]]).masked_fill(~visited.counts, torch.nan)
        return rank(scaled, slack)[0]

    def exchange(self, designs: Tensor, bounds: Tensor, rounds: int) -> Iterator[_Visited]:
        """Refine each design within its `2 x dx` bounds. Yields the starts, and then each round."""
        outputs, spreads, tolerance, _ = self.task
        maxima = self.worst(designs)
        active = torch.ones(len(designs), dtype=torch.bool, device=designs.device)
        yield _Visited(designs, maxima, active)
        if self.design.dim == 0 or rounds == 0:
            return
        cuts = _cuts(outputs, designs, maxima, self.uncertainty)
        reach, values = designs.new_full((len(designs),), _REACH), maxima.values
        latest, rows = designs, torch.arange(len(designs), device=designs.device)
        for rounds_left in reversed(range(rounds)):
            previous = designs
            box = previous[:, None] + reach[:, None, None] * self.design.bounds
            box = box.clamp(bounds[rows, :1], bounds[rows, 1:])
            designs, unfinished = polish(self.task, cuts, previous, box, active)
            known = cuts.at(designs[:, None])
            on_cuts, highest = outputs(designs[None, :, None], known).max(-1)
            maxima = self.worst(designs, known.take_along_dim(highest[..., None, None], dim=-2))
            yield _Visited(designs, maxima, active)
            if not rounds_left:
                return

            moves = (designs - previous).abs().amax(-1)
            at_reach = moves > 0.9 * reach
            moving = unfinished | at_reach | (moves > 100 * tolerance**0.5)
            missed = _cuts_missed(maxima.values, on_cuts, spreads, tolerance)
            latest = latest.index_put((rows,), torch.where(active[:, None], designs, latest[rows]))
            active = active & (missed | moving) & ~repeats(latest, _MERGED)[rows]
            if is_stacked():
                if not anywhere(active):
                    return
            elif len(kept := active.nonzero()[:, 0]) == 0:
                return
            elif len(kept) < len(active):  # a study on its own can leave the settled designs behind
                each = designs, previous, active, reach, at_reach, rows
                designs, previous, active, reach, at_reach, rows = (part[kept] for part in each)
                maxima = Maxima(*(part[:, kept] for part in maxima))
                cuts, values = cuts.of(kept), values[:, kept]
            cuts = cuts.joined(_cuts(outputs, designs, maxima, self.uncertainty))
            # A full move for the worse has left its basin. Go back, with new cuts and less reach.
            strayed = at_reach & _is_worse(maxima.values, values, spreads)
            designs = torch.where(strayed[:, None], previous, designs)
            reach = torch.where(strayed, reach / 2, reach)
            values = torch.where(strayed, values, maxima.values)

    def on_levels(self, free: _Visited, starts: _Visited) -> _Visited:
        """The `starts`, and designs on the levels near the best of the `free` ones."""
        task, design, effort = self.task, self.design, self.effort
        costs = self.costs(free, relaxed=True)
        free = free.of(spread_out(free.designs, costs, (effort.refined + 1) // 2, _APART))
        free = free.of(_distinct(free.designs, _APART))
        cuts = _cuts(task.outputs, free.designs, free.maxima, self.uncertainty)
        box = _box(free.designs, design, relaxed=True)
        # Where continuous coordinates make up for the levels, those near by are enough.
        work = effort.designs * effort.scenarios // (8 if self._is_mixed else 2)
        count = (1 if self._is_mixed else 4) * ((effort.refined + 2) // 3)
        near = on_levels(task, cuts, free.designs, box, design, work, count)
        designs = torch.cat([near.flatten(0, 1), starts.designs[:1]])
        if effort.designs >= _THOROUGH or not self._is_mixed:  # in case the cuts have misled
            designs = torch.cat([designs, design.project(free.designs)])
        designs = designs[_distinct(designs[:, list(design.levels)], _SAME_LEVEL)]
        rounds = (effort.rounds + 1) // 2 * self._is_mixed
        return _joined([starts, *self.exchange(designs, _box(designs, design), rounds)])

    def along_walls(self, found: _Visited, starts: Tensor, seed: int, relaxed: bool) -> _Visited:
        """What was `found`, and more if outputs have walls, at which the polish stops anywhere."""
        task, design, effort = self.task, self.design, self.effort
        best = found.of(self.costs(found, relaxed).argmin(0, keepdim=True))
        (box,), places = _box(best.designs, design, relaxed=True), best.maxima.uncertainties[:, 0]
        walls = has_walls(task, best.designs[0], places, box)
        if not anywhere(walls):
            return found
        scenarios = torch.cat([self.scenarios, places])

        def screened(designs: Tensor) -> Tensor:
            worst = task.outputs.screen(designs, scenarios)
            return task.outputs(designs[None], worst) / task.scale[:, None]

        def project(designs: Tensor) -> Tensor:
            return designs.clamp(*box) if relaxed else design.project(designs.clamp(*box))

        size = min(max(effort.designs // 8, 32), 128)
        evolved = evolve(screened, best.designs[0], project, size, seed)
        designs = torch.cat([evolved[None], best.designs, starts[: effort.refined // 2]])
        bounds = within_walls(screened, walls, designs, _box(designs, design, relaxed))
        more = _joined(list(self.exchange(designs, bounds, effort.rounds)))
        return _joined([found, more._replace(counts=more.counts & walls.any())])


def _box(designs: Tensor, region: Region, relaxed: bool = False) -> Tensor:
    """The `b x 2 x dx` bounds within which a polish may move each design. It changes no label,
    and a level only if it is `relaxed`."""
    box = region.bounds.expand(len(designs), -1, -1)
    for i, levels in region.levels.items():
        ends = torch.stack([levels[:1], levels[-1:]])
        is_free = relaxed and i not in region.unordered
        box = with_column(box, i, ends if is_free else designs[:, None, i, None])
    return box


def _distinct(points: Tensor, apart: float) -> Tensor:
    """Indices of the points that repeat no earlier one. A stack has one shape, so it keeps all."""
    if is_stacked():
        return torch.arange(len(points), device=points.device)
    return (~repeats(points, apart)).nonzero()[:, 0]


def _screen(
    outputs: Outputs,
    design: Region,
    scenarios: Tensor,
    candidates: Tensor | None,
    effort: Effort,
    seed: int,
) -> tuple[Tensor, Tensor]:
    """The designs worth refining, and the spread of each output's worst case."""
    # Optima often lie on a bound, so the outermost samples are moved onto it.
    designs = design.project(design.sample(effort.designs, seed + 1) * (1 + 2 / effort.designs))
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
        costs = torch.nn.functional.pad(costs[1:], (1, 0), value=-torch.inf)
    chosen = spread_out(designs, costs, effort.refined, _REACH)
    if any(len(design.levels[i]) > 1 for i in design.unordered):
        others = _with_other_labels(designs[chosen[:1]], designs, costs, design)
        if effort.designs < _THOROUGH:  # a light search takes only one of them, by its seed
            others = others[torch.as_tensor(seed % len(others), device=others.device).reshape(1)]
        chosen = torch.cat([chosen, others])
    return designs[chosen], spreads


def _with_other_labels(best: Tensor, designs: Tensor, costs: Tensor, design: Region) -> Tensor:
    """No refinement changes a label, so each that the `1 x dx` `best` lacks gets a start of its
    own. Returns the index of its best screened design."""
    rows = []
    for i in design.unordered:
        labels = design.levels[i]
        others = torch.where(labels[:-1] < best[:, i], labels[:-1], labels[1:])
        rows.append(torch.where(designs[:, i] == others[:, None], costs, torch.inf).argmin(-1))
    return torch.cat(rows)


def _is_worse(values: Tensor, before: Tensor, spreads: Tensor) -> Tensor:
    """Whether each of `k x b` values has a higher objective than before, and no less violation."""
    both = torch.stack([values, before], dim=1) / spreads[:, None, None]
    new, old = torch.cat([torch.zeros_like(both[:1]), both[1:]]).amax(0)
    return (values[0] > before[0]) & (new >= old)


def _cuts(outputs: Outputs, designs: Tensor, maxima: Maxima, region: Region) -> Cuts:
    """A cut for each of the highest distinct maxima. Only the first moves with the design."""
    repeated = repeats(maxima.local, 1e-2)
    chosen = repeated.to(torch.int8).argsort(stable=True)[..., :_CUTS_A_ROUND]
    points = maxima.local.take_along_dim(chosen.unsqueeze(-1), dim=-2)
    slopes = sensitivity(outputs, designs, maxima.uncertainties, region).unsqueeze(-3)
    slopes = torch.nn.functional.pad(slopes, (0, 0, 0, 0, 0, points.shape[-2] - 1))
    return Cuts(points - (designs[:, None, :, None] * slopes).sum(-2), slopes, region)


def _cuts_missed(values: Tensor, bounds: Tensor, spreads: Tensor, gap: float) -> Tensor:
    """Whether each design's `k x b` worst values are above the `bounds` that its cuts gave."""
    bounds = torch.cat([bounds[:1], bounds[1:].clamp_min(-gap * spreads[1:, None] / 2)])
    return ((values - bounds) / spreads[:, None]).amax(0) > gap / 2
