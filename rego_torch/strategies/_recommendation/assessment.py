"""A hard look at one design: its worst cases, and the probability that its limits hold."""

from dataclasses import replace
from typing import NamedTuple

import torch
from torch import Tensor

from ..._space.geometry import count_inputs, nearest_uncertainties
from ..._space.space import lacks_value
from ...solvers import Maxima, Outputs, worst_case
from ...surrogates._protocols import predictor_of
from .._models.fitted import Fitted
from .._models.noise import estimate_noise
from .._types import Observations, Recommendation, count_distinct

# Fitted hyperparameters and a wrong kernel make errors heavier-tailed than the posterior says,
# however many the data: on the tuning problems, one in twelve was beyond three deviations.
_MOST_FREEDOM = 4.0  # of the Student t that stands for them
# Where every constraint is noisy, errors are mostly averaged noise, which is nearly normal.
_NOISY_FREEDOM = 12.0


class Care(NamedTuple):
    """How closely to look. Sample paths are drawn at so many `places`, besides the local maxima."""

    scenarios: int
    starts: int
    steps: int
    places: int
    paths: int


FOR_AN_ANSWER, FOR_A_PROPOSAL = Care(2048, 24, 40, 96, 4096), Care(256, 5, 8, 40, 512)


def assess(
    fitted: Fitted, data: Observations, design: Tensor, kappa: float, care: Care = FOR_AN_ANSWER
) -> Recommendation:
    """Search again for the design's worst cases, harder than any solver did. It is feasible if
    every constraint holds there with `kappa` standard deviations to spare."""
    plain, wary = (search_hard(fitted.outputs(k), design, data, care) for k in (0.0, kappa or 3.0))
    worst = plain.values.maximum(wary.values) if kappa else plain.values
    # With fewer simulations than this a model cannot know how wrong it is.
    enough = count_distinct(data) >= min(data.space.dim + 2, count_inputs(data.space)) or bool(
        data.space.exact.mask[1:].all()
    )
    feasible = enough and bool((worst[1:] <= 0).all())
    estimate = fitted.estimate(design, plain.uncertainties, feasible)
    if data.space.exact.columns:
        places = torch.cat([_scenarios(design, data, care), plain.local.flatten(0, 1)])
        if (lacking := lacks_value(data.space, design, places)).any():
            values = estimate.values.masked_fill(lacking, torch.inf)
            return Recommendation(replace(estimate, values=values, feasible=False), 0.0, fitted)
    peaks = torch.cat([plain.local, wary.local], dim=-2)
    return Recommendation(estimate, _probability(fitted, data, design, peaks, care), fitted)


def at_least(answer: Recommendation, confidence: float | None) -> Recommendation:
    """The same answer, feasible only if its probability also reaches `confidence`."""
    feasible = answer.estimate.feasible and answer.probability >= (confidence or 0.0)
    return replace(answer, estimate=replace(answer.estimate, feasible=feasible))


def search_hard(
    outputs: Outputs, design: Tensor, data: Observations, care: Care = FOR_AN_ANSWER
) -> Maxima:
    region, scenarios = data.space.uncertainty, _scenarios(design, data, care)
    return worst_case(outputs, design, region, scenarios, starts=care.starts, steps=care.steps)


def _scenarios(design: Tensor, data: Observations, care: Care) -> Tensor:
    # Simulations that lie in the design's own set are among them, so none is overlooked.
    simulated = nearest_uncertainties(data.space, design, data.inputs)
    return torch.cat([data.space.uncertainty.scenarios(care.scenarios, data.seed), simulated])


def degrees_of_freedom(fitted: Fitted, data: Observations) -> float:
    """Each input costs the fit about two degrees of freedom: a length scale and a slope."""
    spare = count_distinct(data) - 2 * data.space.dim
    freedom = min(max(spare / 3, 1.0), _MOST_FREEDOM)
    if estimate_noise(fitted, data)[1:][~data.space.exact.mask[1:]].all():
        return max(freedom, min(spare / 8, _NOISY_FREEDOM))
    return freedom


def _probability(
    fitted: Fitted, data: Observations, design: Tensor, peaks: Tensor, care: Care
) -> float:
    """The probability that posterior sample paths stay within every limit all over the set.

    Unlike equation 13, this counts the chance that the worst case is somewhere else.
    """
    if len(fitted.limits) == 0:
        return 1.0
    outputs, scenarios = fitted.outputs(), _scenarios(design, data, care)
    limits = torch.cat([fitted.limits.new_zeros(1), fitted.limits])[:, None]
    mean, std = outputs.moments(design, scenarios[None])
    # The riskiest scenarios, thinned out so that they cover the risky part and not just its peak.
    ranks = (
        torch.linspace(0, 1, care.places, dtype=design.dtype, device=design.device) ** 3
        * (len(scenarios) - 1)
        / 2
    )
    risky = ((mean - limits) / std).argsort(descending=True)[:, ranks.long().unique()]
    places = torch.cat([peaks, scenarios[risky]], dim=-2)
    mean, std = outputs.moments(design, places)
    covariance = predictor_of(fitted.model).covariance(data.space.inputs(design, places))
    # Rounding leaves eigenvalues below zero, so take a root that drops them and keeps `std`.
    sizes, axes = torch.linalg.eigh(covariance[1:])
    roots = axes * sizes.clamp_min(1e-100).sqrt().unsqueeze(-2)
    roots = roots * (std[1:] / torch.linalg.vector_norm(roots, dim=-1)).unsqueeze(-1)

    generator = torch.Generator().manual_seed(data.seed)
    shape = roots.shape[-1], care.paths
    normal = torch.randn(shape, generator=generator, dtype=roots.dtype, device="cpu").to(roots)
    margins = (limits - mean)[1:].unsqueeze(-1)
    freedom = degrees_of_freedom(fitted, data)
    held = [_held(r @ normal, m, freedom) for r, m in zip(roots, margins, strict=True)]
    is_exact, holds = data.space.exact.mask[1:], (margins >= 0).flatten(1).all(-1)
    return float(torch.where(is_exact, holds, torch.stack(held)).prod())


def _held(paths: Tensor, margins: Tensor, freedom: float) -> Tensor:
    """The chance that a Student-t path keeps within its `m x 1` margins, from `m x p` normal ones.

    A t path is a normal one times a random scale. Each normal path holds for an interval of
    scales, whose probability is known exactly, so rare failures need no more samples.
    """
    ratios = margins / paths
    most = torch.where(paths > 0, ratios, torch.inf).amin(0).clamp_min(0.0)
    least = torch.where(paths < 0, ratios, 0.0).amax(0).clamp_min(0.0)
    half = paths.new_tensor(freedom / 2)
    above, below = (
        torch.special.gammainc(half, (half / s**2).clamp_max(1e6)) for s in (least, most)
    )
    return (above - below).clamp_min(0.0).mean()
