"""The default strategy."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from ._claims.gap import small_gap
from ._model_based import TwoStage
from ._search.exploration import instructive_point
from ._search.step import Step
from ._search.two_stage import (
    UncertaintyAcquisition,
    best_design,
    constrained_improvement,
    total_deterioration,
)
from ._types import Proposal

_LITTLE = 0.2  # a gain, as a share of the gap that is small enough


@dataclass(frozen=True, kw_only=True)
class Adaptive(TwoStage):
    """The best strategy that we have, which `strategy=None` names. Its defaults may improve.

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
        """The design that is best if the objective is a deviation better than predicted, and then
        its uncertainty. Where that gains little, equation 14 or the rival looks further afield."""
        is_plain = self.design_acquisition is constrained_improvement and not self.min_acquisition
        if is_plain and (design := _hopeful_design(step)) is not None:
            return self._at(step, design, math.inf)
        gain, design = best_design(step, self.design_acquisition)
        if step.data.target and step.rival is not None and _is_little(step, gain):
            design = step.rival  # all that is left to do is to rule it out
        return self._at(step, design, gain)

    def _at(self, step: Step, design: Tensor, gain: float) -> Proposal:
        point = instructive_point(step, self.uncertainty_acquisition, design)
        return Proposal(*point, stop=self._stop(step, gain))


def _hopeful_design(step: Step) -> Tensor | None:
    """The min-max with the objective a deviation lower, unless that gains little."""
    found = step.solve(step.fitted.outputs(0.0, -1.0))
    gain = float(step.incumbent.values[0] - found.values[0])
    return found.design if found.feasible and not _is_little(step, gain) else None


def _is_little(step: Step, gain: float) -> bool:
    """Whether a gain on the incumbent, on the model's scale, is too small to matter."""
    values = step.incumbent.values
    now, then = step.fitted.restore(torch.stack([values, values - gain]))[:, 0].tolist()
    return step.incumbent.feasible and now - then < _LITTLE * small_gap(step.data, now)
