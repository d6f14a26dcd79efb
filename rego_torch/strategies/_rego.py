"""The published algorithm: figure 2 of the paper."""

from dataclasses import dataclass

from ._claims.answer import published_answer
from ._model_based import TwoStage
from ._models.beliefs import Surrogate
from ._models.defaults import ORDINARY_KRIGING
from ._models.fitted import Fitted
from ._search.step import Step
from ._search.two_stage import best_design, best_uncertainty
from ._types import Observations, Proposal, Recommendation


@dataclass(frozen=True, kw_only=True)
class Rego(TwoStage):
    """The method of ur Rehman and Langelaar (2017), which `strategy="rego"` names.

    Attributes:
        surrogate: Makes a BoTorch model of `n x d` inputs and the standardised outputs.
        n_initial: The size of the first Latin hypercube. None is 10 for each input that varies.
        kappa: Standard deviations added to each constraint in equation 9, from 0 to 1.
        min_acquisition: Stop when equation 14 is below this everywhere, in standard deviations
            of the simulated objectives.
        patience: Stop when the incumbent's worst objective has stayed within `tolerance` of
            those standard deviations for this many iterations.
        design_acquisition: Makes the function of the design to maximise, from a `Step`.
        uncertainty_acquisition: The same for the uncertainty, from a `Step` and that design.

    Example:
        >>> import rego_torch as rego
        >>> problem = rego.Problem({"x": (0, 1)}, error=rego.Ball(0.1), minimize="f")
        >>> study = rego.Study(problem, seed=0, strategy=Rego(n_initial=5))
        >>> result = study.run(lambda x: {"f": (x["x"] - 0.3) ** 2}, budget=7)
        >>> round(result.design["x"], 2)
        0.3
    """

    surrogate: Surrogate = ORDINARY_KRIGING
    _always_verifies = False

    def __post_init__(self) -> None:
        self._check_kappa(most=1.0)
        super().__post_init__()

    def count_first_samples(self, dim: int) -> int:
        """Ten simulations for each of `dim` inputs, unless `n_initial` is given."""
        return self.n_initial or 10 * dim

    def choose(self, step: Step) -> Proposal:
        """The design by equation 14, and then its uncertainty by equation 19."""
        gain, design = best_design(step, self.design_acquisition)
        uncertainty = best_uncertainty(step, self.uncertainty_acquisition, design).uncertainty
        return Proposal(design, uncertainty, stop=self._stop(step, gain))

    def recommend(self, data: Observations, confidence: float | None) -> Recommendation:
        """The robust optimum of the models of `data`. It must also reach any `confidence`."""
        return published_answer(Fitted.fit(data, self.surrogate), data, self.kappa, confidence)
