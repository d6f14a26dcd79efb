"""The default strategy."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from ._claims.gap import small_gap
from ._effort import GLANCE, effort_at
from ._model_based import TwoStage
from ._search.exploration import instructive_point
from ._search.incumbent import find_incumbent
from ._search.step import Step
from ._search.two_stage import (
    UncertaintyAcquisition,
    best_design,
    constrained_improvement,
    total_deterioration,
)
from ._types import Observations, Proposal

_LITTLE = 0.2  # a gain, as a share of the gap that is small enough
_LONG, _BLIND_EVERY = 5, 4  # in simulations an input, and in proposals
_PATIENCE = 3  # incumbents in a row within that gap of each other


@dataclass(frozen=True, kw_only=True)
class Adaptive(TwoStage):
    """The default strategy, which `strategy=None` names. Its defaults may improve.

    Compared with `Rego`, it starts from fewer samples, lets the data choose a richer model,
    simulates the worst case that is most in doubt, and recommends only what it can show to be
    feasible.

    Attributes:
        n_initial: The size of the first Latin hypercube. None is d + 2, for d inputs that vary.
        kappa: Standard deviations added to each constraint for the incumbent, from 0 to 10.
        surrogate, min_acquisition, patience, tolerance: As for `Rego`.
        design_acquisition, uncertainty_acquisition: As for `Rego`.
    """

    uncertainty_acquisition: UncertaintyAcquisition = total_deterioration

    def count_first_samples(self, dim: int) -> int:
        """Enough to test a linear model of `dim` inputs, unless `n_initial` is given."""
        return self.n_initial or dim + 2

    def choose(self, step: Step) -> Proposal:
        """A hopeful step from the incumbent. Where that gains little, constrained expected
        improvement looks further afield, or else the rival: the design that sets the gap."""
        options = self.design_acquisition, self.uncertainty_acquisition, self.min_acquisition
        is_plain = options == (constrained_improvement, total_deterioration, None)
        if is_plain and (proposal := self._blind(step) or self._hopeful(step)):
            return proposal
        gain, design = best_design(step, self.design_acquisition)
        if step.data.target and step.rival is not None and _is_little(step, gain):
            design = step.rival  # all that is left to do is to rule it out
        return self._at(step, design, gain)

    def _blind(self, step: Step) -> Proposal | None:
        """Now and then in a long search, the incumbent under random conditions. A model that has
        missed a worst case would never choose the place that shows it."""
        data, space = step.data, step.space
        is_due = len(data.inputs) >= _LONG * space.dim and data.n_asked % _BLIND_EVERY == 0
        if not (is_due and space.problem.environment):
            return None
        place = space.uncertainty.sample(1, data.seed)[0]
        return Proposal(step.incumbent.design, place, stop=self._stop(step, math.inf))

    def _hopeful(self, step: Step) -> Proposal | None:
        """At the design that is best if the objective is a deviation better than predicted."""
        best, outputs = step.incumbent, step.fitted.outputs(0.0, -1.0)
        found = find_incumbent(
            outputs, step.data, effort_at(GLANCE), best.uncertainties, best.design
        )
        if not found.feasible:
            return None
        if not _has_stalled(step.data):
            is_little = _is_little(step, float(best.values[0] - found.values[0]))
            return None if is_little else self._at(step, found.design, math.inf)
        # Doubt that no simulation settles, as at a jump, must not starve the objective.
        std = float(outputs.moments(found.design, found.uncertainties)[1][0])
        if _is_little(step, std):
            return None
        return Proposal(found.design, found.uncertainties[0], stop=self._stop(step, math.inf))

    def _at(self, step: Step, design: Tensor, gain: float) -> Proposal:
        point = instructive_point(step, self.uncertainty_acquisition, design)
        return Proposal(*point, stop=self._stop(step, gain))


def _has_stalled(data: Observations) -> bool:
    recent = data.history.values[-_PATIENCE:].tolist()
    return len(recent) == _PATIENCE and max(recent) - min(recent) < small_gap(data, recent[-1])


def _is_little(step: Step, gain: float) -> bool:
    """Whether a gain on the incumbent, on the model's scale, is too small to matter."""
    values = step.incumbent.values
    now, then = step.fitted.restore(torch.stack([values, values - gain]))[:, 0].tolist()
    return step.incumbent.feasible and now - then < _LITTLE * small_gap(step.data, now)
