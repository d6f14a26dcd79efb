"""The robust optimum of the models: equation 9."""

from typing import Any

import torch
from torch import Tensor

from ..._batching import batched, read
from ..._space.geometry import nearest_designs
from ..._space.space import as_tensor
from ...solvers import Effort, Outputs, Solution
from ...solvers._minimax import solve
from .._allowed import allowed_designs
from .._effort import effort_at
from .._types import Observations

EACH_ITERATION = effort_at()  # each starts from the last one's answer, so a light search is enough
_HISTORY = 16  # earlier incumbents that are screened again, as section 4.3 advises


def find_incumbent(
    outputs: Outputs,
    data: Observations,
    effort: Effort = EACH_ITERATION,
    scenarios: Tensor | None = None,
    start: Tensor | None = None,
) -> Solution:
    """The min-max of `outputs` among the designs that are not expected to fail."""
    return with_verdict(search_incumbent(outputs, data, effort, scenarios, start))


def search_incumbent(
    outputs: Outputs,
    data: Observations,
    effort: Effort = EACH_ITERATION,
    scenarios: Tensor | None = None,
    start: Tensor | None = None,
    relaxed: bool = False,
) -> Any:
    """`find_incumbent`, with nothing read back yet. `with_verdict` completes it. A `relaxed`
    design may lie between its steps."""
    return _solve(outputs, data, effort, scenarios, start, allowed_designs(data.space), relaxed)


def with_verdict(found: Any, *others: Tensor) -> Solution:
    """The solution with a plain `feasible`. The `others` come to the host in the same transfer."""
    feasible, *_ = read(found.feasible, found.design, found.values, found.uncertainties, *others)
    return found._replace(feasible=feasible)


def remembered(best: Solution) -> dict[str, Any]:
    """The state from which `recalled` gives the next iteration its first scenarios."""
    return {"worst_cases": read(best.uncertainties)[0]}


def recalled(data: Observations) -> Tensor | None:
    """The places of the last incumbent's worst cases."""
    places = (data.state or {}).get("worst_cases")
    return None if places is None else as_tensor(places, data.space.device)


@batched
def _solve(
    outputs: Outputs,
    data: Observations,
    effort: Effort,
    scenarios: Tensor | None,
    start: Tensor | None,
    allowed: Tensor | None,
    relaxed: bool,
) -> Any:
    """The solution, whose `feasible` is still a tensor."""
    space, k = data.space, outputs.count
    candidates = [
        data.history.designs[-_HISTORY:].flip(0),
        nearest_designs(space, data.inputs[-effort.designs // 4 :].flip(0)),
    ]
    if allowed is not None:
        candidates.append(allowed[: effort.designs // 4])
    found = solve(
        data.failures.guarding(outputs),
        space.design,
        space.uncertainty,
        effort,
        seed=data.seed,
        candidates=torch.cat(
            candidates if start is None else [torch.atleast_2d(start), *candidates]
        ),
        scenarios=scenarios,
        relaxed=relaxed,
    )
    return found._replace(
        values=found.values[:k], uncertainties=found.uncertainties[:k], spreads=found.spreads[:k]
    )
