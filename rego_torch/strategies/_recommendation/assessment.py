"""A hard look at one design: its worst cases, and the probability that its limits hold."""

from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
import torch
from botorch.models.model import Model
from torch import Tensor

from ..._batching import batched, read, read_arrays
from ..._space.bounds import exact_worst_cases
from ..._space.exact import NO_VALUE
from ..._space.geometry import count_inputs, nearest_uncertainties
from ..._space.space import as_tensor
from ...acquisition._model_outputs import ModelOutputs, Tabulated
from ...solvers import Maxima, worst_case
from ...surrogates._protocols import predictor_of
from .._models.fitted import Fitted
from .._models.noise import estimate_noise
from .._types import Estimate, Observations, Recommendation, count_distinct

# Fitted hyperparameters and a wrong kernel make errors heavier-tailed than the posterior says,
# however many the data: on the tuning problems, one in twelve was beyond three deviations.
_MOST_FREEDOM = 4.0  # of the Student t that stands for them
# Where every constraint is noisy, errors are mostly averaged noise, which is nearly normal.
_NOISY_FREEDOM = 12.0
_NOISY: WeakKeyDictionary[Model, tuple[int, bool]] = WeakKeyDictionary()


class Care(NamedTuple):
    """How closely to look. Sample paths are drawn at so many `places`, besides the local maxima.
    The `latest` simulations add a scenario each, and None stands for all of them."""

    scenarios: int
    starts: int
    steps: int
    places: int
    paths: int
    latest: int | None = None


FOR_AN_ANSWER, FOR_A_PROPOSAL = Care(2048, 24, 40, 96, 4096), Care(256, 5, 8, 40, 512)
# For the designs that the search of a large study passes through. No answer rests on it.
AT_A_GLANCE = Care(192, 6, 12, 64, 4096, latest=32)


def assess(
    fitted: Fitted, data: Observations, design: Tensor, kappa: float, care: Care = FOR_AN_ANSWER
) -> Recommendation:
    """Search again for the design's worst cases, harder than any solver did. It is feasible if
    every constraint holds there with `kappa` standard deviations to spare."""
    exact, freedom = data.space.exact, degrees_of_freedom(fitted, data)
    # Deviations at all the scenarios are most of the cost, and only limits need them.
    moments = _moments(fitted, data, design, care) if len(fitted.limits) else None
    plain, wary = (
        search_hard(fitted.outputs(k), design, data, care, moments) for k in (0.0, kappa or 3.0)
    )
    chance = _probability(fitted, data, design, (plain.local, wary.local), moments, care, freedom)
    estimate = fitted.estimate(design, plain.uncertainties, False)
    probability, worst, *_ = read(chance, plain.values, wary.values, estimate.values, estimate.stds)
    worst = worst[1:] + (read(wary.values)[0][1:] if kappa else [])
    # With fewer simulations than this a model cannot know how wrong it is.
    enough = count_distinct(data) >= min(data.space.dim + 2, count_inputs(data.space))
    enough |= not _learnt_limits(data)
    if exact.columns:
        estimate, is_proved = _bounded(fitted, estimate)
        if not is_proved:
            return Recommendation(estimate, 0.0, fitted)
    feasible = enough and all(value <= 0 for value in worst)
    return Recommendation(replace(estimate, feasible=feasible), probability, fitted)


def _bounded(fitted: Fitted, estimate: Estimate) -> tuple[Estimate, bool]:
    """The estimate with the true worst cases of the exact formulas, and whether their limits are
    proved. No gradient leads to the worst case of a flat or stepped formula."""
    space = fitted.space
    design, places, limits = read_arrays(estimate.design, estimate.uncertainties, space.limits)
    places, bounds, lacking = exact_worst_cases(space, design, places)
    found = fitted.estimate(estimate.design, as_tensor(places, space.device), False)
    values = found.values.masked_fill(as_tensor(lacking, space.device) > 0, torch.inf)
    is_proved = (bounds <= np.append(NO_VALUE / 2, limits))[space.exact.columns].all()
    return replace(found, values=values), bool(is_proved)


def at_least(answer: Recommendation, confidence: float | None) -> Recommendation:
    """The same answer, feasible only if its probability also reaches `confidence`."""
    feasible = answer.estimate.feasible and answer.probability >= (confidence or 0.0)
    return replace(answer, estimate=replace(answer.estimate, feasible=feasible))


@batched
def search_hard(
    outputs: ModelOutputs,
    design: Tensor,
    data: Observations,
    care: Care = FOR_AN_ANSWER,
    moments: tuple[Tensor, Tensor] | None = None,
) -> Maxima:
    """The design's worst cases. `moments` are those at the scenarios, if they are known."""
    outputs = outputs if moments is None else Tabulated(outputs, *moments)
    region, scenarios = data.space.uncertainty, _scenarios(design, data, care)
    return worst_case(outputs, design, region, scenarios, starts=care.starts, steps=care.steps)


@batched
def _moments(
    fitted: Fitted, data: Observations, design: Tensor, care: Care
) -> tuple[Tensor, Tensor]:
    return fitted.outputs().moments(design, _scenarios(design, data, care)[None])


def _scenarios(design: Tensor, data: Observations, care: Care) -> Tensor:
    # Simulations that lie in the design's own set are among them, so none is overlooked.
    inputs = data.inputs if care.latest is None else data.inputs[-care.latest :]
    simulated = nearest_uncertainties(data.space, design, inputs)
    return torch.cat([data.space.uncertainty.scenarios(care.scenarios, data.seed), simulated])


def degrees_of_freedom(fitted: Fitted, data: Observations) -> float:
    """Each input costs the fit about two degrees of freedom: a length scale and a slope."""
    spare = count_distinct(data) - 2 * data.space.dim
    freedom = min(max(spare / 3, 1.0), _MOST_FREEDOM)
    if_noisy = min(spare / 8, _NOISY_FREEDOM)
    if if_noisy > freedom and _is_noisy(fitted, data):
        return if_noisy
    return freedom


def _is_noisy(fitted: Fitted, data: Observations) -> bool:
    """Whether every learnt limit is. An iteration asks often, so each model's answer is kept."""
    model, count = fitted.model, len(data.inputs)
    if _NOISY.get(model, (0,))[0] != count:
        (noise,) = read_arrays(estimate_noise(fitted, data))
        _NOISY[model] = count, bool(noise[_learnt_limits(data)].all())
    return _NOISY[model][1]


def _learnt_limits(data: Observations) -> list[int]:
    """The columns of the constraints that are not exact."""
    return [j for j in range(1, data.values.shape[1]) if j not in data.space.exact.columns]


@batched
def _probability(
    fitted: Fitted,
    data: Observations,
    design: Tensor,
    peaks: tuple[Tensor, ...],
    moments: tuple[Tensor, Tensor] | None,
    care: Care,
    freedom: float,
) -> Tensor:
    """The probability that posterior sample paths stay within every limit all over the set.

    Unlike equation 13, this counts the chance that the worst case is somewhere else.
    """
    if moments is None:  # there are no limits
        return design.new_ones(())
    outputs, scenarios = fitted.outputs(), _scenarios(design, data, care)
    limits = torch.cat([fitted.limits.new_zeros(1), fitted.limits])[:, None]
    mean, std = moments
    # The riskiest scenarios, thinned out so that they cover the risky part and not just its peak.
    ranks = np.unique((np.linspace(0, 1, care.places) ** 3 * (len(scenarios) - 1) / 2).astype(int))
    risky = ((mean - limits) / std).argsort(descending=True)[:, ranks.tolist()]
    places = torch.cat([*peaks, scenarios[risky]], dim=-2)
    mean, std = outputs.moments(design, places)
    covariance = predictor_of(fitted.model).covariance(data.space.inputs(design, places))
    # Rounding leaves eigenvalues below zero, so take a root that drops them and keeps `std`.
    sizes, axes = torch.linalg.eigh(covariance[1:])
    roots = axes * sizes.clamp_min(1e-100).sqrt().unsqueeze(-2)
    roots = roots * (std[1:] / torch.linalg.vector_norm(roots, dim=-1)).unsqueeze(-1)

    normal = _normals(roots.shape[-1], care.paths, roots.device)
    margins = (limits - mean)[1:].unsqueeze(-1)
    held = [_held(r @ normal, m, freedom) for r, m in zip(roots, margins, strict=True)]
    is_exact, holds = data.space.exact.mask[1:], (margins >= 0).flatten(1).all(-1)
    return torch.where(is_exact, holds, torch.stack(held)).prod()


@lru_cache(maxsize=8)
def _normals(places: int, paths: int, device: torch.device) -> Tensor:
    """The same draws serve every design, so that two probabilities differ by no chance."""
    return torch.as_tensor(np.random.default_rng(0).standard_normal((places, paths)), device=device)


def _held(paths: Tensor, margins: Tensor, freedom: float) -> Tensor:
    """The chance that a Student-t path keeps within its `m x 1` margins, from `m x p` normal ones.

    A t path is a normal one times a random scale. Each normal path holds for an interval of
    scales, whose probability is known exactly, so rare failures need no more samples.
    """
    ratios = margins / paths
    most = torch.where(paths > 0, ratios, torch.inf).amin(0).clamp_min(0.0)
    least = torch.where(paths < 0, ratios, 0.0).amax(0).clamp_min(0.0)
    half = torch.full_like(most, freedom / 2)
    above, below = (
        torch.special.gammainc(half, (half / s**2).clamp_max(1e6)) for s in (least, most)
    )
    return (above - below).clamp_min(0.0).mean()
