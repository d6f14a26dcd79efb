"""The share of parts that would meet every limit, were the uncertainty uniform."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from scipy import stats

from ._checks import as_count, brief
from ._execution import Simulator, simulate_here
from ._predictions import Predictions
from ._problem import Problem
from ._records import Trial, checked_design
from ._space import Space
from ._study import Study

MAX_SAMPLES = 1_000_000
_LEVEL = 0.95


@dataclass(frozen=True)
class Yield:
    """The `share` of `samples` under which `design` meets every limit, and a 95% interval for it.

    On the models, the interval also spans two standard deviations of their predictions. On the
    simulator, the `n_failed` simulations count as not meeting the limits.
    """

    design: dict[str, float]
    share: float
    low: float
    high: float
    samples: int
    simulated: bool
    n_failed: int = 0

    def __repr__(self) -> str:
        source = "simulations" if self.simulated else "predictions"
        failed = f", of which {self.n_failed} failed" if self.n_failed else ""
        interval = f"95% interval {self.low:.2%} to {self.high:.2%}"
        return f"Yield {self.share:.2%} ({interval}), from {self.samples} {source}{failed}."


def estimate_yield(
    source: Study | Problem,
    design: Mapping[str, float] | None = None,
    *,
    simulate: Simulator | None = None,
    samples: int | None = None,
    seed: int = 0,
    **options: Any,
) -> Yield:
    """Draw errors and environments uniformly from their sets, and count those that meet the limits.

    Args:
        source: A study, whose models predict unless `simulate` is given; its simulations are then
            recorded, past any budget. Or a problem, for a simulator too cheap to record.
        design: A nominal design. None is that of the study's result.
        samples: How many to draw: 10,000 on the models, and no default on the simulator.
        options: For a study's simulations: `workers`, `executor`, `timeout` and `progress`.
    """
    if not isinstance(source, Study | Problem):
        raise ValueError(f"`source` is {brief(source)}. Give a Study or a Problem.")
    if isinstance(source, Problem) and (design is None or simulate is None):
        raise ValueError("A problem alone has no models. Give `design` and `simulate`, or a study.")
    if options and (isinstance(source, Problem) or simulate is None):
        raise ValueError(f"`{next(iter(options))}` applies only to a study with `simulate`.")
    samples = as_count(10_000 if samples is None and simulate is None else samples, "`samples`", 1)
    if samples > MAX_SAMPLES:
        raise ValueError(f"`samples` is {samples}. Give at most {MAX_SAMPLES}.")
    problem = source if isinstance(source, Problem) else source.problem
    own = design is None
    design = checked_design(
        problem, source.result().design if isinstance(source, Study) and own else design
    )

    space = Space(problem)
    # Independent draws, unlike a Sobol sequence, are what the interval assumes.
    cube = np.random.default_rng(as_count(seed, "`seed`")).random((samples, space.uncertainty.dim))
    nominal = space.encode_designs([design])[0]
    places = space.uncertainty._from_cube(torch.tensor(cube, device="cpu"))
    if simulate is None:
        assert isinstance(source, Study)
        predictions = Predictions(source)
        predicted = predictions.predict(space.decode_many(nominal, places))
        values, stds = ({n: p[i] for n, p in predicted.items()} for i in (0, 1))
        inputs = space.inputs(nominal, places).to(predictions._data.inputs)
        works = (predictions._data._failures.risk(inputs) <= 0).cpu().numpy()
        likely, sure, possible = (
            _meets(problem, values, {n: k * s for n, s in stds.items()}) for k in (0, 2, -2)
        )
        count, least, most = (int(m.sum()) for m in (likely & works, sure & works, possible))
        return Yield(design, *_interval(count, least, most, samples), samples, simulated=False)

    points = [space.decode(nominal, place) for place in places]
    if isinstance(source, Problem):
        outcomes = [
            simulate_here(simulate, problem, Trial(id=i, inputs=p)) for i, p in enumerate(points)
        ]
        rows = [outcome.outputs or {} for outcome in outcomes if outcome.reason is None]
        if not rows:
            raise outcomes[0].error or RuntimeError(outcomes[0].reason)
    else:
        rows = _recorded(source, simulate, points, design, own, options)
    values = {name: np.array([row[name] for row in rows]) for name in problem.outputs}
    count = int(_meets(problem, values, dict.fromkeys(values, 0.0)).sum())
    return Yield(
        design, *_interval(count, count, count, samples), samples, True, samples - len(rows)
    )


def _recorded(
    study: Study,
    simulate: Simulator,
    points: list[dict[str, float]],
    design: dict[str, float],
    own: bool,
    options: dict[str, Any],
) -> list[dict[str, Any]]:
    """The outputs of those points that succeed."""
    trials = [
        Trial(id=0, inputs=p, design=design, source="check" if own else "run") for p in points
    ]
    finished = study._simulate(simulate, trials, **options)
    return [trial.outputs or {} for trial in finished if trial.status == "done"]


def _meets(problem: Problem, values: Mapping[str, Any], spare: Mapping[str, Any]) -> np.ndarray:
    """Which rows meet every limit with so much to spare."""
    meets = np.ones(len(values[problem.objective]), dtype=bool)
    for name, sign, limit in problem._sides()[1:]:
        meets &= sign * (values[name] - limit) + spare[name] <= 0
    return meets


def _interval(count: int, least: int, most: int, samples: int) -> tuple[float, float, float]:
    """The share, and exact (Clopper-Pearson) bounds below `least` and above `most`."""
    low = stats.binomtest(least, samples).proportion_ci(_LEVEL).low
    high = stats.binomtest(most, samples).proportion_ci(_LEVEL).high
    return count / samples, float(low), float(high)
