"""The robust optimum of the models: equation 9."""

import torch
from torch import Tensor

from ..._space.geometry import nearest_designs
from ...solvers import Effort, Outputs, Solution, minimax
from .._allowed import allowed_points
from .._types import Observations

# Each iteration starts from the last one's answer, so a light search is enough.
EACH_ITERATION = Effort(
    designs=128, scenarios=48, refined=2, rounds=3, starts=4, steps=6, tolerance=1e-5, slack=1e-3
)
_HISTORY = 16  # earlier incumbents that are screened again, as section 4.3 advises


def find_incumbent(
    outputs: Outputs,
    data: Observations,
    effort: Effort = EACH_ITERATION,
    scenarios: Tensor | None = None,
    start: Tensor | None = None,
) -> Solution:
    """The min-max of `outputs` among the designs that are not expected to fail."""
    space, k = data.space, outputs.count
    candidates = [
        data.history.designs[-_HISTORY:].flip(0),
        nearest_designs(space, data.inputs[-effort.designs // 4 :].flip(0)),
    ]
    if space.exact.columns:
        candidates.append(allowed_points(space, data.study_seed)[0][: effort.designs // 4])
    found = minimax(
        data.failures.guarding(outputs),
        space.design,
        space.uncertainty,
        effort,
        seed=data.seed,
        candidates=torch.cat(
            candidates if start is None else [torch.atleast_2d(start), *candidates]
        ),
        scenarios=scenarios,
    )
    return found._replace(
        values=found.values[:k], uncertainties=found.uncertainties[:k], spreads=found.spreads[:k]
    )
