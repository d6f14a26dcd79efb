"""The rule for calling a design feasible. Only the paper's own, `published_answer`, differs.

1. Its limits hold with the stated probability, under a calibrated posterior: `calibration.py`.
2. There is evidence, and no simulation has broken a limit there by more than noise:
   `evidence.py`, `breaches.py`.
3. The search is sure of the worst case of each exact formula.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from ..._batching import batched, read_arrays
from ..._distances import distances
from ..._problem.requirements import requirements_of
from ..._records.notice import Notice
from ..._space.bounds import exact_worst_cases
from ..._space.exact import NO_VALUE
from ..._space.geometry import SAME_INPUT, count_errors, nearest_uncertainties
from ..._space.space import as_tensor
from ...acquisition._model_outputs import Tabulated
from ...solvers import Effort, worst_case
from .._effort import effort_at
from .._models.fitted import Fitted, widths_of
from .._types import Estimate, Observations, Recommendation
from .breaches import overruled_by_simulations
from .calibration import Margin, Wary, risk_at
from .evidence import Evidence, Survey

CONFIDENCE = 0.99
_SCENARIOS = 4  # times those of a solver, whose answer this must be able to refute
_FAILING = 0.05  # a place with two failures this near, as a share of the ranges, will fail too


class Claim:
    """What the `calibrated` models and the simulations say of one design.

    Its search works at the effort `level`, for the places that are riskiest with a `margin`. By
    default that is the one which the `confidence` needs.

    Attributes:
        coordinates: The design, on the host.
        objective, objective_std: Its predicted worst objective, and that value's deviation.
        survey: The design's uncertainty set, as the models see it.
        evidence: What the finished simulations show of it.
        lack: What is missing, other than probability, or None.
        risks: For each of the `k x m` values and places, the chance that it breaks its limit.
    """

    def __init__(
        self,
        fitted: Fitted,
        data: Observations,
        design: Tensor,
        confidence: float,
        level: float,
        margin: Margin | None = None,
    ) -> None:
        self.fitted, self.data, self.design, self.confidence = fitted, data, design, confidence
        self.margin = sure_margin(data, confidence) if margin is None else margin
        *tensors, values, stds = _survey(fitted, data, design, self.margin, effort_at(level))
        *arrays, self.coordinates, highest, spreads = read_arrays(*tensors, design, values, stds)
        self.survey = survey = Survey(*arrays)
        self.evidence = Evidence(survey, data, len(data.inputs))
        self.objective, self.objective_std = float(highest[0]), float(spreads[0])
        self.risks = risk_at(-survey.excess, survey.stds, data)
        self.risks[[0, *data.space.exact.columns]] = 0.0
        self.lack, worst = self.evidence.lack(), tensors[0][: len(values)]
        self._estimate = Estimate(
            design=design, values=values, stds=stds, uncertainties=worst, feasible=False
        )
        # Each limit counts at its riskiest place, which need not be its worst case.
        self._probability = float((1 - self.risks.max(1)).prod())
        if data.space.exact.columns:
            self._bound_formulas()

    @cached_property
    def answer(self) -> Recommendation:
        """The design with its worst cases, and the verdict."""
        feasible = self._probability >= self.confidence and self.lack is None
        estimate = replace(self._estimate, feasible=feasible)
        answer = Recommendation(estimate, self._probability, self.fitted, self)
        return overruled_by_simulations(answer, self.data)

    @property
    def feasible(self) -> bool:
        return self.answer.estimate.feasible

    @property
    def verified(self) -> bool:
        """Whether it is feasible, and each worst case was simulated at this very design."""
        return self.feasible and not self.evidence.unsimulated.any()

    def doubts(self, margin: Margin) -> np.ndarray:
        """By how much each of the `k x m` values and places lacks this margin to a learnt limit."""
        lacking = (self.survey.excess + margin.room(self.survey.stds)).clip(min=0.0)
        lacking[[0, *self.data.space.exact.columns]] = 0.0
        return lacking

    def beyond_worst(self) -> list[float]:
        """How far two deviations take each value beyond its worst case, in its own units."""
        survey, fitted = self.survey, self.fitted
        excess = np.stack([(survey.excess + width * survey.stds).max(1) for width in (0, 2)])
        limits = torch.nn.functional.pad(fitted.limits, (1, 0))
        plain, wary = fitted.restore(as_tensor(excess, limits.device) + limits)
        return (wary - plain).tolist()

    def _bound_formulas(self) -> None:
        """No gradient leads to the worst case of a flat or stepped formula, so each is bounded."""
        space, k = self.data.space, len(self.risks)
        places, bounds, lacking = exact_worst_cases(space, self.coordinates, self.survey.places[:k])
        found = self.fitted.estimate(self.design, as_tensor(places, space.device), False)
        values = found.values.masked_fill(as_tensor(lacking, space.device) > 0, torch.inf)
        highest, limits = read_arrays(values, space.limits)
        self.objective = float(highest[0])
        exact, limits = space.exact.columns, np.append(NO_VALUE / 2, limits)
        names = [
            requirements_of(space.problem)[j].name for j in exact if not bounds[j] <= limits[j]
        ]
        fact = f"The search is not sure of the worst case of the formula {', '.join(names)}."
        self._estimate = replace(found, values=values)
        if (highest > limits)[exact].any():
            self._probability = 0.0
        elif names:
            self.lack = Notice("unproved", fact, "Simplify it, or ease any limit on it a little.")


def sure_margin(data: Observations, confidence: float, safer: float = 1.0) -> Margin:
    """How far inside each limit a design must be, if they share the risk equally, for a risk that
    is `safer` times lower. One share is kept back, so that the next simulation undoes no claim."""
    count = sum(not side.output.exact for side in requirements_of(data.space.problem)[1:])
    return Margin.of((1 - confidence) / (count + 1) / safer, data)


@batched
def _survey(
    fitted: Fitted, data: Observations, design: Tensor, margin: Margin, effort: Effort
) -> tuple[Tensor, ...]:
    """The fields of the design's `Survey`, and then its worst values and their deviations."""
    space, region, outputs = data.space, data.space.uncertainty, fitted.outputs()
    inputs = torch.cat([data.inputs, data.pending])
    simulated = nearest_uncertainties(space, design, inputs)
    apart = (space.inputs(design, simulated) - inputs).square().mean(-1).sqrt()
    nearest = apart.topk(min(len(inputs), effort.designs // 2), largest=False).indices
    places = torch.cat(
        [region.scenarios(_SCENARIOS * effort.scenarios, data.seed), simulated[nearest]]
    )
    moments = outputs.moments(design, places[None])
    worst, riskiest = (
        worst_case(
            Tabulated(own, *moments),
            design,
            region,
            places,
            starts=effort.starts,
            steps=2 * effort.steps,
        ).uncertainties
        for own in (outputs, Wary(fitted, margin))
    )
    # A place just beside a worst case lets one that failed by chance be tried again.
    # And one in the middle of the conditions may serve a sweep and a worst case at once.
    calm = torch.nn.functional.pad(
        worst[:, : count_errors(space)], (0, region.dim - count_errors(space))
    )
    peaks = torch.cat([worst, riskiest, region.project(torch.cat([0.99 * worst, calm]))])
    mean, std = (
        torch.cat(parts, dim=1)
        for parts in zip(outputs.moments(design, peaks[None]), moments, strict=True)
    )
    places = torch.cat([peaks, places])
    points = space.inputs(design, places)
    near_failures = distances(points, data.failed)
    is_open = ((near_failures < _FAILING).sum(-1) < 2) & (near_failures >= SAME_INPUT).all(-1)
    excess = mean - torch.nn.functional.pad(fitted.limits, (1, 0))[:, None]
    fields = places, points, excess, std * widths_of(fitted)[:, None], inputs, apart
    found = fitted.estimate(design, worst, False)
    return *fields, is_open & space.exact.allows(points), found.values, found.stds
