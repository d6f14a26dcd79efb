"""Constrained EGO, the paper's baseline for a problem with no uncertainty: its figure 1."""

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from .._space.geometry import nearest_designs
from ..surrogates._protocols import predictor_of
from ._claims.answer import best_claim
from ._models.fitted import Fitted
from ._rego import Rego
from ._search.step import Step
from ._types import Estimate, Observations, Proposal, Recommendation


@dataclass(frozen=True, kw_only=True)
class Ego(Rego):
    """Constrained EGO, for a problem with no uncertainty, such as `problem.nominal()`.

    It improves on the best feasible simulation (equation 8), and returns that simulation.

    Attributes:
        surrogate, n_initial, kappa, min_acquisition, patience, tolerance: As for `Rego`.
        design_acquisition, uncertainty_acquisition: As for `Rego`.
    """

    def propose(self, data: Observations) -> Proposal:
        """The next simulation. Raises ValueError if the problem has any uncertainty."""
        _refuse_uncertainty(data)
        return super().propose(data)

    def choose(self, step: Step) -> Proposal:
        """The design with the highest constrained expected improvement."""
        # With no uncertainty, equation 14 is equation 8 but for what it tries to improve on.
        data = step.data
        row, design, feasible = _best_sample(data)
        values = predictor_of(step.model).mean(data.inputs[None, row])
        sample = step.incumbent._replace(design=design, values=values, feasible=feasible)
        return super().choose(replace(step, incumbent=sample))

    def recommend(self, data: Observations, confidence: float | None) -> Recommendation:
        """The best feasible simulation in `data`. `confidence` matters only under noise."""
        _refuse_uncertainty(data)
        if any(data.space.problem.noise.values()):  # a noisy sample proves nothing
            return best_claim(Fitted.fit(data, self.surrogate), data, confidence)
        row, design, feasible = _best_sample(data)
        values = data.values[row]
        estimate = Estimate(
            design=design,
            values=values,
            stds=torch.zeros_like(values),
            uncertainties=values.new_zeros(len(values), 0),
            feasible=feasible,
        )
        return Recommendation(estimate, float(feasible), Fitted.fit(data, self.surrogate))


def _best_sample(data: Observations) -> tuple[int, Tensor, bool]:
    """The row and design of the best feasible sample, or else of the least violating one."""
    designs = nearest_designs(data.space, data.inputs)
    # An added simulation may lie outside the bounds, and is then no design.
    inside = (data.space.inputs(designs, designs[:, :0]) - data.inputs).abs().amax(-1) < 1e-9
    excess = (data.values[:, 1:] - data.space.limits).clamp_min(0.0)
    if (exact := data.space.exact).columns:  # which allows for rounding
        excess[:, exact.mask[1:]] *= ~exact.allows(data.inputs)[:, None]
    violation = (excess / data.values.std(0)[1:].clamp_min(1e-300)).sum(-1)
    feasible = inside & (excess == 0).all(-1)
    if feasible.any():
        row = int(data.values[:, 0].masked_fill(~feasible, torch.inf).argmin())
    else:
        row = int(violation.masked_fill(~inside, torch.inf).argmin())
    return row, designs[row], bool(feasible[row])


def _refuse_uncertainty(data: Observations) -> None:
    if data.space.uncertainty.dim:
        raise ValueError(
            '"ego" ignores uncertainty, and this problem has some. Give problem.nominal().'
        )
