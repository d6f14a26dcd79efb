"""The default strategy."""

from dataclasses import dataclass

from ._model_based import TwoStage
from ._search.exploration import instructive_point, is_within_target
from ._search.step import Step
from ._search.two_stage import UncertaintyAcquisition, best_design, total_deterioration
from ._types import Proposal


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
        """The design by equation 14, unless it has nothing to teach, and then its uncertainty."""
        gain, design = best_design(step, self.design_acquisition)
        if step.rival is not None and is_within_target(step, gain):
            design = step.rival
        point = instructive_point(step, self.uncertainty_acquisition, design)
        return Proposal(*point, stop=self._stop(step, gain))
