"""What has been simulated of a design's uncertainty set, and how to simulate the rest cheaply."""

from functools import cached_property

import torch
from torch import Tensor

from ..._problem.outputs import sides_of
from ..._space.geometry import (
    SAME_INPUT,
    count_inputs,
    distances,
    nearest_uncertainties,
    places_in_set,
)
from ...acquisition._normal import log_expected_excess
from ...solvers import Solution
from ...surrogates._protocols import predictor_of
from .._models.fitted import Fitted
from .._types import Estimate, Observations, count_distinct

PLENTY = 10  # simulations an input, from which a model that predicts well is trusted anywhere
_FEW = 4  # with fewer, it may predict well by chance
_SCENARIOS = 512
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
_AROUND = 0.25  # and one this near to the set shows how the outputs vary across it
_WIDE = 0.3  # an input that varies so much within the set has room for a peak


def is_thin(data: Observations, per_input: int = PLENTY) -> bool:
    return count_distinct(data) < min(per_input * data.space.dim, count_inputs(data.space))


class Coverage:
    """For one design with its worst places. Masks have an entry for each output."""

    def __init__(self, fitted: Fitted, data: Observations, found: Estimate | Solution) -> None:
        design, worst = found.design, found.uncertainties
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
        self._wariness = torch.zeros_like(lowest[:, None])
        self._jumping: list[int] = getattr(fitted.model, "jumping", [])
        self._wariness[self._jumping] = _JUMP_DEVIATIONS
        self._learnt = ~data.space.exact.mask
        self._badness = self._badness_at(self._options)[0] if self._wariness.any() else self._values

    def missing(self, inputs: Tensor) -> Tensor:
        """The outputs whose worst case is none of these `n x d` inputs."""
        places, inside = places_in_set(self._data.space, self._design, inputs)
        if not inside.any():
            return self._learnt.clone()
        # Under noise the worst case is itself known no better than its deviation.
        badness, stds = self._badness_at(places[inside])
        shortfall = self._badness.amax(-1) - (badness + stds).amax(-1)
        return (shortfall > self._allowed) & self._learnt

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
        return self.missing(data.inputs) & ~(as_bad & is_sure)

    def surprises(self) -> Tensor:
        """For each output, how far the other simulations miss the one nearest to its worst case."""
        if (checked := predictor_of(self._fitted.model).leave_one_out()) is None:
            return torch.zeros_like(self._stds)
        nearest = distances(self._points[: len(self._stds)], self._data.inputs).argmin(-1, True)
        return checked[0].gather(1, nearest)[:, 0].abs()

    def is_too_thin(self) -> bool:
        """Whether the models may well have missed something that breaks a limit."""
        data = self._data
        bar = -1.0 if is_thin(data, _FEW) else _EXACT if is_thin(data) else _ROUGH
        doubted = self._errors[1:].nan_to_num(_ROUGH) > bar
        return bool((self.untested()[1:] & doubted).any() or self._unswept(data.inputs).any())

    def plan(
        self, *, objective: bool = True, limits: bool = True, afresh: bool = False
    ) -> list[Tensor]:
        """Few places that hold all that is not yet simulated or under way, the riskiest first.

        `afresh` plans for a design just beside this one, whose worst cases are all new.
        """
        inputs = torch.cat([self._data.inputs, self._data.pending])
        wanted = torch.cat([self.missing(inputs) | (self._learnt & afresh), self._unswept(inputs)])
        shortfalls = (self._badness.amax(-1, True) - self._badness) / self._allowed[:, None]
        # Half the allowance is kept back, since each simulation moves the models.
        covers = torch.cat([shortfalls <= 0.5, self._thirds(self._points)]) & self._available()
        shortfalls = torch.cat([shortfalls, torch.zeros_like(covers[len(shortfalls) :])])
        riskiest = 1 + (self._highest / self._stds)[1:].argsort(descending=True, stable=True)
        aims = [*riskiest.tolist(), *range(len(self._highest), len(wanted))]
        places = []
        for aim in aims * limits + [0] * objective:
            if wanted[aim] and covers[aim].any():
                merit = ((2 - shortfalls) * covers)[wanted].sum(0) - shortfalls[aim]
                best = merit.masked_fill(~covers[aim], -torch.inf).argmax()
                places.append(self._options[best])
                wanted = wanted & ~covers[:, best]
        return places

    def riskiest(self) -> Tensor | None:
        """The new place at which a limit is most in doubt."""
        available = self._available()
        if not (self._learnt[1:].any() and available.any()):
            return None
        stds = self._outputs.moments(self._design, self._options[None])[1]
        excess = log_expected_excess(self._values, 3 * stds)[1:][self._learnt[1:]].amax(0)
        return self._options[excess.masked_fill(~available, -torch.inf).argmax()]

    def _badness_at(self, places: Tensor) -> tuple[Tensor, Tensor]:
        """The `k x m` values that rank `m` places as worst cases, and their deviations."""
        stds = self._outputs.moments(self._design, places[None])[1]
        return self._outputs(self._design, places[None]) + self._wariness * stds, stds

    @cached_property
    def _errors(self) -> Tensor:
        """The mean leave-one-out error of each output. It is NaN if the model gives none,
        or if stated noise is in it."""
        if (checked := predictor_of(self._fitted.model).leave_one_out()) is None:
            return self._highest * torch.nan
        errors = checked[0].abs().mean(-1)
        errors[self._jumping] = torch.inf  # exact branches say nothing of where the boundary is
        noisy = [bool(side.output.noise) for side in sides_of(self._data.space.problem)]
        return errors.masked_fill(errors.new_tensor(noisy) > 0, torch.nan)

    def _unswept(self, inputs: Tensor) -> Tensor:
        """The thirds of the wide inputs that need a simulation around the design and have none."""
        data, present = self._data, self._thirds(self._points).any(-1)
        bar = _EXACT if is_thin(data, _FEW) else _ROUGH if is_thin(data) else torch.inf
        around = inputs[self._distances(inputs) < _AROUND]
        return present & ~self._thirds(around).any(-1) & (self._errors[1:] > bar).any()

    def _thirds(self, inputs: Tensor) -> Tensor:
        """For each third of each wide input's span, which of the `n x d` inputs lie in it."""
        low, high = self._points.aminmax(dim=0)
        third = (3 * (inputs - low) / (high - low))[:, high - low > _WIDE].floor().clamp(0, 2).T
        return torch.cat([third == i for i in range(3)])

    def _distances(self, inputs: Tensor) -> Tensor:
        space = self._data.space
        places = nearest_uncertainties(space, self._design, inputs)
        return (space.inputs(self._design, places) - inputs).abs().amax(-1)

    def _available(self) -> Tensor:
        is_new = distances(self._points, self._data.tried).amin(-1) >= SAME_INPUT
        is_new &= self._data.space.exact.allows(self._points)
        return is_new & ((distances(self._points, self._data.failed) < _FAILING).sum(-1) < 2)
