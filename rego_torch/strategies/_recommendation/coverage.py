"""What has been simulated of a design's uncertainty set, and how to simulate the rest cheaply."""

import numpy as np
import torch
from torch import Tensor

from ..._batching import batched, read, read_arrays
from ..._distances import distances
from ..._problem.outputs import sides_of
from ..._space.geometry import SAME_INPUT, count_inputs, nearest_uncertainties, places_in_set
from ..._space.space import as_tensor
from ...acquisition._normal import log_expected_excess
from ...solvers import Solution
from ...surrogates._protocols import jumping_of, predictor_of
from .._models.fitted import Fitted
from .._types import Estimate, Observations, count_distinct

PLENTY = 10  # simulations an input, from which a model that predicts well is trusted anywhere
_FEW = 4  # with fewer, it may predict well by chance
_SCENARIOS = 512
_MOST_INSIDE = 256  # of the simulations in a design's set, only the latest are looked at
# A place counts as an output's worst case if it falls short of it by no more than either share.
_OF_VARIATION = 0.02  # of how much the output varies over the uncertainty set
_OF_MARGIN = 0.1  # of the room between its worst case and its limit
# In standard deviations of the data.
_ROUNDING = 1e-6
_EXACT, _ROUGH = 1e-4, 0.06  # mean leave-one-out errors
_SURE = 0.01  # the deviation of a prediction
_JUMP_DEVIATIONS = 5.0
_CLEAR = 12.0  # deviations of margin, since a model of few simulations is often too sure
# As shares of an input's range.
_FAILING = 0.05  # a place with two failures this near will fail too
_BESIDE = 0.1  # a simulation this near to a worst case can stand in for it
_BEYOND = 0.15  # a worst case this far past every simulation is an extrapolation
_AROUND = 0.25  # and one this near to the set shows how the outputs vary across it
_WIDE = 0.3  # an input that varies so much within the set has room for a peak


def is_thin(data: Observations, per_input: int = PLENTY) -> bool:
    return count_distinct(data) < min(per_input * data.space.dim, count_inputs(data.space))


def coverage_of(fitted: Fitted, data: Observations, found: Estimate | Solution) -> "Coverage":
    return _survey(fitted, data, found.design, found.uncertainties)


@batched
def _survey(fitted: Fitted, data: Observations, design: Tensor, worst: Tensor) -> "Coverage":
    return Coverage(fitted, data, design, worst)


class Coverage:
    """For one design with its worst places. Masks have an entry for each output."""

    def __init__(self, fitted: Fitted, data: Observations, design: Tensor, worst: Tensor) -> None:
        self._fitted, self._data, self._design = fitted, data, design
        self._outputs, region = fitted.outputs(), data.space.uncertainty
        # A place just beside a worst case lets one that failed by chance be tried again.
        scenarios = region.scenarios(_SCENARIOS, data.seed)
        self._options = torch.cat([worst, region.project(0.99 * worst), scenarios])
        self._points = data.space.inputs(design, self._options)
        self._values = self._outputs(design, self._options[None])
        self._stds = self._outputs.moments(design, worst)[1]
        lowest, self._highest = self._values.aminmax(dim=-1)
        self._margins = torch.cat([lowest.new_zeros(1), -self._highest[1:]])
        variation = self._highest - lowest
        self._allowed = (_OF_VARIATION * variation).maximum(_OF_MARGIN * self._margins) + _ROUNDING
        # Beside a jump the place to check is the one nearest to it, whatever its mean.
        jumping = jumping_of(fitted.model)
        self._jumps = as_tensor([[j in jumping] for j in range(len(worst))], design.device)
        self._learnt = ~data.space.exact.mask
        self._badness = self._badness_at(self._options)[0] if jumping else self._values
        self._left_out = predictor_of(fitted.model).leave_one_out()

    def evidence(self) -> tuple[list[bool], bool]:
        """The outputs whose worst case was not simulated, and whether the models may well have
        missed something that breaks a limit."""
        missing, is_too_thin = read(*self._evidence())
        return missing, is_too_thin

    @batched
    def untested(self) -> Tensor:
        """The outputs whose worst case was not simulated, nor one as bad just beside it."""
        data = self._data
        limits = torch.cat([self._highest.new_zeros(1), self._fitted.limits])
        is_far = self._distances(data.inputs)[:, None] > _BESIDE
        seen = (self._fitted.transform(data.values) - limits).masked_fill(is_far, -torch.inf)
        as_bad = self._highest - seen.amax(0) <= self._allowed.maximum(self._margins / 2)
        is_sure = self._stds < (self._margins / 50).clamp_min(_SURE)
        # The objective has no limit to jump past, so a sure model of it will do.
        as_bad[0] = True
        if is_thin(data):
            is_sure[1:] &= (self._margins > (_CLEAR * self._stds).maximum(self.surprises()))[1:]
            # Outputs share their physics, so a peak in one may well be in the others.
            is_sure[1:] &= ~(self._errors > _ROUGH).any()
        return self._missing(data.inputs) & ~(as_bad & is_sure)

    def surprises(self) -> Tensor:
        """For each output, how far the other simulations miss the one nearest to its worst case."""
        if (checked := self._left_out) is None:
            return torch.zeros_like(self._stds)
        nearest = distances(self._points[: len(self._stds)], self._data.inputs).argmin(-1, True)
        return checked[0].gather(1, nearest)[:, 0].abs()

    def plan(
        self, *, objective: bool = True, limits: bool = True, afresh: bool = False
    ) -> list[Tensor]:
        """Few places that hold all that is not yet simulated or under way, the riskiest first.

        `afresh` plans for a design just beside this one, whose worst cases are all new.
        """
        wanted, covers, shortfalls, risks = read_arrays(*self._aims(afresh))
        aims = [*(1 + (-risks[1:]).argsort(kind="stable")), *range(len(risks), len(wanted))]
        places = []
        for aim in aims * limits + [0] * objective:
            if wanted[aim] and covers[aim].any():
                merit = ((2 - shortfalls) * covers)[wanted].sum(0) - shortfalls[aim]
                best = int(np.where(covers[aim], merit, -np.inf).argmax())
                places.append(self._options[best])
                wanted = wanted & ~covers[:, best]
        return places

    def riskiest(self) -> Tensor | None:
        """The new place at which a limit is most in doubt."""
        if len(self._stds) == 1:
            return None
        exists, place = self._riskiest()
        return place if read(exists, place)[0] else None

    @batched
    def _evidence(self) -> tuple[Tensor, Tensor]:
        data = self._data
        bar = -1.0 if is_thin(data, _FEW) else _EXACT if is_thin(data) else _ROUGH
        doubted = self._errors[1:].nan_to_num(_ROUGH) > bar
        is_too_thin = (self.untested()[1:] & doubted).any() | self._unswept(data.inputs).any()
        low, high = data.inputs.aminmax(dim=0)
        worst = self._points[: len(self._stds)]
        is_beyond = ((worst < low - _BEYOND) | (worst > high + _BEYOND)).any(-1) & self._learnt
        return self._missing(data.inputs), is_too_thin | is_beyond[1:].any()

    @batched
    def _aims(self, afresh: bool) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """An aim is an output's worst case, or a third of an input. Returns which are wanted,
        which options cover each, how far those fall short, and each output's risk."""
        inputs = torch.cat([self._data.inputs, self._data.pending])
        wanted = torch.cat([self._missing(inputs) | (self._learnt & afresh), self._unswept(inputs)])
        shortfalls = (self._badness.amax(-1, True) - self._badness) / self._allowed[:, None]
        # Half the allowance is kept back, since each simulation moves the models.
        covers = torch.cat([shortfalls <= 0.5, self._thirds(self._points)]) & self._available()
        shortfalls = torch.cat([shortfalls, torch.zeros_like(covers[len(shortfalls) :])])
        return wanted, covers, shortfalls, self._highest / self._stds

    @batched
    def _riskiest(self) -> tuple[Tensor, Tensor]:
        counts = self._available() & self._learnt[1:, None]
        stds = self._outputs.moments(self._design, self._options[None])[1]
        excess = log_expected_excess(self._values, 3 * stds)[1:].masked_fill(~counts, -torch.inf)
        return counts.any(), self._options[excess.amax(0).argmax(0, keepdim=True)][0]

    def _missing(self, inputs: Tensor) -> Tensor:
        """The outputs whose worst case is none of these `n x d` inputs."""
        places, inside = places_in_set(self._data.space, self._design, inputs)
        if len(inputs) > _MOST_INSIDE:
            rows = inside.int().argsort(stable=True)[-_MOST_INSIDE:]
            places, inside = places[rows], inside[rows]
        # Under noise the worst case is itself known no better than its deviation.
        badness, stds = self._badness_at(places)
        seen = (badness + stds).masked_fill(~inside, -torch.inf).amax(-1)
        return (self._badness.amax(-1) - seen > self._allowed) & self._learnt

    def _badness_at(self, places: Tensor) -> tuple[Tensor, Tensor]:
        """The `k x m` values that rank `m` places as worst cases, and their deviations."""
        stds = self._outputs.moments(self._design, places[None])[1]
        wariness = _JUMP_DEVIATIONS * self._jumps
        return self._outputs(self._design, places[None]) + wariness * stds, stds

    @property
    def _errors(self) -> Tensor:
        """The mean leave-one-out error of each output. It is NaN if the model gives none,
        or if stated noise is in it."""
        if (checked := self._left_out) is None:
            return self._highest * torch.nan
        # Exact branches say nothing of where the boundary is.
        errors = checked[0].abs().mean(-1).masked_fill(self._jumps[:, 0] > 0, torch.inf)
        noisy = [bool(side.output.noise) for side in sides_of(self._data.space.problem)]
        return errors.masked_fill(as_tensor(noisy, errors.device) > 0, torch.nan)

    def _unswept(self, inputs: Tensor) -> Tensor:
        """The thirds of the wide inputs that need a simulation around the design and have none."""
        data, of_points, of_inputs = self._data, self._thirds(self._points), self._thirds(inputs)
        bar = _EXACT if is_thin(data, _FEW) else _ROUGH if is_thin(data) else torch.inf
        swept = (of_inputs & (self._distances(inputs) < _AROUND)).any(-1)
        # However good the models seem, each third needs a simulation somewhere.
        is_hole = ~of_inputs.any(-1) & self._learnt[1:].any()
        is_hole &= (of_points & self._available()).any(-1)
        return is_hole | (of_points.any(-1) & ~swept & (self._errors[1:] > bar).any())

    def _thirds(self, inputs: Tensor) -> Tensor:
        """For each third of each input's span, which of the `n x d` inputs lie in it. An input
        that is not wide has none."""
        low, high = self._points.aminmax(dim=0)
        third = (3 * (inputs - low) / (high - low)).floor().clamp(0, 2)
        third = third.masked_fill(high - low <= _WIDE, -1.0).T
        return torch.cat([third == i for i in range(3)])

    def _distances(self, inputs: Tensor) -> Tensor:
        space = self._data.space
        places = nearest_uncertainties(space, self._design, inputs)
        return (space.inputs(self._design, places) - inputs).abs().amax(-1)

    def _available(self) -> Tensor:
        is_new = distances(self._points, self._data.tried).amin(-1) >= SAME_INPUT
        is_new &= self._data.space.exact.allows(self._points)
        return is_new & ((distances(self._points, self._data.failed) < _FAILING).sum(-1) < 2)
