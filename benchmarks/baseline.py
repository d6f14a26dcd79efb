"""The published loop, assembled from BoTorch's stock parts, to time the package against."""

import itertools
from collections.abc import Callable

import torch
from botorch.acquisition import AcquisitionFunction
from botorch.acquisition.analytic import _log_ei_helper
from botorch.fit import fit_gpytorch_mll
from botorch.models import SingleTaskGP
from botorch.optim import optimize_acqf
from botorch.utils.probability.utils import log_ndtr
from gpytorch.mlls import ExactMarginalLogLikelihood
from torch import Tensor

from rego_torch.solvers import Region
from rego_torch.strategies import Estimate, Observations, Proposal, Recommendation

SCENARIOS, RESTARTS, RAW_SAMPLES = 64, 8, 256
_MOST_STEPS = 200  # of L-BFGS-B, where BoTorch would allow 2,000
_KAPPA = 1.0
_PENALTY = 100.0  # on a violation in equation 9, in standard deviations of the data


class Baseline:
    """A strategy, so that a `Study` drives it as it drives the others. It draws no first samples
    and ignores pending trials: add the data, then ask and tell in turn."""

    @torch.enable_grad()
    def propose(self, data: Observations) -> Proposal:
        """Steps 2 to 5 of figure 2."""
        models = Models(data)
        incumbent, best = models.incumbent()

        def improvement(designs: Tensor) -> Tensor:
            """Equation 14, or equation 13 alone while no design is predicted feasible."""
            mean, std, _ = models.worst_case(designs)
            feasibility = log_ndtr(-mean[:, 1:] / std[:, 1:]).sum(-1)
            if not incumbent.feasible:
                return feasibility
            return feasibility + _log_excess(best - mean[:, 0], std[:, 0])

        design = models.maximize(improvement, data.space.design)
        with torch.no_grad():
            worst = models.worst_case(design[None])[0]

        def deterioration(uncertainties: Tensor) -> Tensor:
            """Equation 19."""
            mean, std = models.moments(design, uncertainties)
            return _log_excess(mean - worst, std).sum(-1)

        return Proposal(design, models.maximize(deterioration, data.space.uncertainty), incumbent)

    @torch.enable_grad()
    def recommend(self, data: Observations, confidence: float | None) -> Recommendation:
        """The incumbent, with the probability of equation 13. It takes no `confidence`."""
        if confidence is not None:
            raise ValueError("The baseline takes no `confidence`. Leave it out.")
        best, _ = Models(data).incumbent()
        margins = (data.space.limits - best.values[1:]) / best.stds[1:]
        return Recommendation(best, float(log_ndtr(margins).sum().exp()))


class Models:
    """One batched `SingleTaskGP` of the k outputs, scaled so that every limit is 0."""

    def __init__(self, data: Observations) -> None:
        self.space, region = data.space, data.space.uncertainty
        self._origin = torch.cat([data.values[:, :1].mean(0), self.space.limits])
        self._scale = data.values.std(0)
        self.model = SingleTaskGP(data.inputs, (data.values - self._origin) / self._scale)
        fit_gpytorch_mll(ExactMarginalLogLikelihood(self.model.likelihood, self.model))
        self.model.requires_grad_(False)
        corners = data.inputs.new_tensor(list(itertools.product((-1, 1), repeat=region.dim)))
        self._scenarios = torch.cat([region.sample(SCENARIOS, data.seed), region.project(corners)])

    def moments(self, designs: Tensor, uncertainties: Tensor) -> tuple[Tensor, Tensor]:
        """`... x q x k` means and deviations, for points that broadcast to `... x q`."""
        posterior = self.model.posterior(self.space.inputs(designs, uncertainties))
        return posterior.mean, posterior.variance.sqrt()

    def worst_case(self, designs: Tensor, kappa: float = 0.0) -> tuple[Tensor, Tensor, Tensor]:
        """Equations 10 and 11 at `b x dx` designs: `b x k` means, deviations and scenario indices.

        The constraints' scenarios are ranked with `kappa` deviations added. A design's scenarios
        share one posterior, which is several times faster than a posterior for each.
        """
        mean, std = self.moments(designs[:, None], self._scenarios)
        ranked = torch.cat([mean[..., :1], mean[..., 1:] + kappa * std[..., 1:]], dim=-1)
        winners = ranked.argmax(-2, keepdim=True)
        return mean.gather(-2, winners)[:, 0], std.gather(-2, winners)[:, 0], winners[:, 0]

    def incumbent(self) -> tuple[Estimate, Tensor]:
        """Equation 9 with an exact penalty, and its worst objective on the model's scale."""

        def merit(designs: Tensor) -> Tensor:
            mean, std, _ = self.worst_case(designs, _KAPPA)
            return -mean[:, 0] - _PENALTY * (mean + _KAPPA * std)[:, 1:].relu().sum(-1)

        design = self.maximize(merit, self.space.design)
        with torch.no_grad():
            mean, std, winners = (part[0] for part in self.worst_case(design[None], _KAPPA))
        estimate = Estimate(
            design=design,
            values=self._origin + self._scale * mean,
            stds=self._scale * std,
            uncertainties=self._scenarios[winners],
            feasible=bool(((mean + _KAPPA * std)[1:] <= 1e-3).all()),
        )
        return estimate, mean[0]

    def maximize(self, function: Callable[[Tensor], Tensor], region: Region) -> Tensor:
        """The best point that `optimize_acqf` finds for a function of `b x dim` points."""
        point, _ = optimize_acqf(
            _Acquisition(self.model, lambda points: function(region.project(points))),
            region.bounds,
            q=1,
            num_restarts=RESTARTS,
            raw_samples=RAW_SAMPLES,
            options={"maxiter": _MOST_STEPS},
            # A line search that ends on a kink is normal here, and no reason to start again.
            retry_on_optimization_warning=False,
        )
        return region.project(point[0].detach())


class _Acquisition(AcquisitionFunction):
    def __init__(self, model: SingleTaskGP, function: Callable[[Tensor], Tensor]) -> None:
        super().__init__(model)
        self._function = function

    def forward(self, X: Tensor) -> Tensor:
        return self._function(X.squeeze(-2))


def _log_excess(mean: Tensor, std: Tensor) -> Tensor:
    return _log_ei_helper(mean / std) + std.log()
