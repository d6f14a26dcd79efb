"""A hard look at the one design that is returned."""

from dataclasses import replace

import torch
from torch import Tensor

from ..solvers import Solution, worst_case
from ..surrogates import predictor_of
from ._fitted import Fitted
from ._types import Observations, Recommendation

_SCENARIOS, _STARTS, _STEPS = 2048, 32, 50
_PLACES = 96  # where sample paths are drawn, besides the local maxima
_PATHS = 4096


def assess(fitted: Fitted, data: Observations, design: Tensor, kappa: float) -> Recommendation:
    """Search again for the design's worst cases, harder than any solver did. It is feasible if
    every constraint holds there with `kappa` standard deviations to spare."""
    space, region = data.space, data.space.uncertainty
    # Simulations that lie in the design's own set are among the scenarios, so none is overlooked.
    simulated = space._nearest_uncertainties(design, data.inputs)
    scenarios = torch.cat([region.scenarios(_SCENARIOS, data.seed), simulated])
    plain, guarded = (
        worst_case(fitted.outputs(k), design, region, scenarios, starts=_STARTS, steps=_STEPS)
        for k in (0.0, kappa)
    )
    feasible = bool((plain.values[1:] <= 0).all() and (guarded.values[1:] <= 0).all())
    estimate = fitted.estimate(
        Solution(design, plain.values, plain.uncertainties, feasible, torch.ones_like(plain.values))
    )
    peaks = torch.cat([plain.local, guarded.local], dim=-2)
    probability = _probability(fitted, data, design, scenarios, peaks)
    return Recommendation(estimate, probability, fitted)


def at_least(answer: Recommendation, confidence: float | None) -> Recommendation:
    """The same answer, feasible only if its probability also reaches `confidence`."""
    feasible = answer.estimate.feasible and answer.probability >= (confidence or 0.0)
    return replace(answer, estimate=replace(answer.estimate, feasible=feasible))


def _probability(
    fitted: Fitted, data: Observations, design: Tensor, scenarios: Tensor, peaks: Tensor
) -> float:
    """The share of posterior sample paths that stay within every limit all over the set.

    Unlike equation 13, this counts the chance that the worst case is somewhere else.
    """
    if len(fitted.limits) == 0:
        return 1.0
    outputs = fitted.outputs()
    limits = torch.cat([fitted.limits.new_zeros(1), fitted.limits])[:, None]
    mean, std = outputs.moments(design, scenarios[None])
    # The riskiest scenarios, thinned out so that they cover the risky part and not just its peak.
    ranks = torch.linspace(0, 1, _PLACES, device=design.device) ** 3 * (len(scenarios) - 1) / 2
    risky = ((mean - limits) / std).argsort(descending=True)[:, ranks.long().unique()]
    places = torch.cat([peaks, scenarios[risky]], dim=-2)
    mean, std = outputs.moments(design, places)
    covariance = predictor_of(fitted.model).covariance(data.space.inputs(design, places))
    # Rounding leaves eigenvalues below zero, so take a root that drops them and keeps `std`.
    sizes, axes = torch.linalg.eigh(covariance[1:])
    root = axes * sizes.clamp_min(1e-100).sqrt().unsqueeze(-2)
    root = root * (std[1:] / torch.linalg.vector_norm(root, dim=-1)).unsqueeze(-1)

    generator = torch.Generator().manual_seed(data.seed)
    shape = root.shape[-1], _PATHS
    normal = torch.randn(shape, generator=generator, dtype=root.dtype, device="cpu").to(root.device)
    margins = (limits - mean)[1:].unsqueeze(-1)
    held = [(r @ normal <= m).all(0).double().mean() for r, m in zip(root, margins, strict=True)]
    return float(torch.stack(held).prod())
