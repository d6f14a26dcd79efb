"""The share of parts that would meet every limit, were the uncertainty uniform."""

from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import torch
from scipy import stats
from torch import Tensor

from .._execution.execution import Execution
from .._execution.simulation import Simulator, simulate_here
from .._problem.checks import as_count, brief
from .._problem.problem import Problem
from .._problem.requirements import broken_formulas, requirements_of
from .._problem.settings import as_confidence
from .._problem.values import checked_design
from .._records.result import shown
from .._records.stand_ins import as_modelled
from .._records.trial import Trial, completed, finished
from .._space.layout import Layout
from .._space.space import Space, as_array
from .._study.study import Study, engine_of
from .predictions import Predictions
from .probes import design_to_test, probe

MAX_SAMPLES = 1_000_000
_LEVEL = 0.95


@dataclass(frozen=True)
class Yield:
    """The share of parts that would meet every limit, were the uncertainty uniform.

    Attributes:
        design: The nominal design.
        share: The share of the samples under which it meets every limit.
        low, high: A 95% interval for that share. On the models, it also spans two standard
            deviations of their predictions.
        samples: How many were drawn.
        simulated: Whether they were simulated, rather than predicted.
        n_failed: The simulations that failed. They count as not meeting the limits.
        n_skipped: The samples that were not simulated, as they break a limit on an exact formula.
    """

    design: dict[str, Any]
    share: float
    low: float
    high: float
    samples: int
    simulated: bool
    n_failed: int = 0
    n_skipped: int = 0
    _units: dict[str, str] | None = field(default=None, compare=False)

    def __repr__(self) -> str:
        source = "simulations" if self.simulated else "predictions"
        failed = f", of which {self.n_failed} failed" if self.n_failed else ""
        interval = f"95% interval {self.low:.2%} to {self.high:.2%}"
        units = self._units or {}
        design = ", ".join(f"{n} = {shown(v, 8, units.get(n, ''))}" for n, v in self.design.items())
        basis = f"from {self.samples - self.n_skipped} {source}{failed}"
        if self.n_skipped:
            basis += f", and {self.n_skipped} samples that break a limit on a formula"
        return f"Yield {self.share:.2%} ({interval}) at {design}, {basis}."


def estimate_yield(
    source: Study | Problem,
    design: Mapping[str, Any] | None = None,
    *,
    simulate: Simulator | None = None,
    samples: int | None = None,
    seed: int = 0,
    confidence: float | None = None,
    workers: int = 1,
    executor: Executor | None = None,
    timeout: float | None = None,
    progress: bool | Callable[[Trial], object] | None = None,
) -> Yield:
    """Estimate the share of parts that meet every limit, if errors and environments are uniform.

    Args:
        source: A study, whose models predict unless `simulate` is given; its simulations are then
            recorded, past any budget. Or a problem, for a simulator too cheap to record.
        design: A nominal design. None is that of `source.result(confidence=confidence)`.
        samples: How many to draw: 10,000 on the models, and no default on the simulator.
        simulate: The simulator, to use in place of the models. A sample that breaks a limit on an
            exact formula does not pass, and is not simulated.
        seed: The same seed draws the same samples.
        workers, executor, timeout, progress: As for `optimize`, for a study's simulations.

    Raises:
        ValueError: If an argument is missing or wrong, or the study has no models.
    """
    if not isinstance(source, Study | Problem):
        raise ValueError(f"`source` is {brief(source)}. Give a Study or a Problem.")
    if isinstance(source, Problem) and (design is None or simulate is None):
        raise ValueError("A problem alone has no models. Give `design` and `simulate`, or a study.")
    asked = (workers, executor, timeout, progress) != (1, None, None, None)
    if asked and (isinstance(source, Problem) or simulate is None):
        raise ValueError(
            "`workers`, `executor`, `timeout` and `progress` apply only to a study with `simulate`."
        )
    execution = (
        None if simulate is None else Execution(simulate, workers, executor, timeout, progress)
    )
    samples = as_count(10_000 if samples is None and simulate is None else samples, "`samples`", 1)
    if samples > MAX_SAMPLES:
        raise ValueError(f"`samples` is {samples}. Give at most {MAX_SAMPLES}.")
    seed, confidence = as_count(seed, "`seed`"), as_confidence(confidence)
    if isinstance(source, Problem):
        problem, design = source, checked_design(source, design)
    else:
        problem, (design, kind) = source.problem, design_to_test(source, design, confidence)

    space, units = Space(problem), dict(problem.units)
    # Independent draws, unlike a Sobol sequence, are what the interval assumes.
    cube = np.random.default_rng(seed).random((samples, space.uncertainty.dim))
    nominal = space.encode_designs([design])[0]
    places = space.uncertainty.from_cube(torch.tensor(cube, device="cpu"))
    if execution is None:
        assert isinstance(source, Study)
        counts = _predicted(source, confidence, space, nominal, places)
        return Yield(design, *_interval(*counts, samples), samples, simulated=False, _units=units)

    points = [space.decode(nominal, place) for place in places]
    if space.exact.columns:
        points = [point for point in points if not broken_formulas(problem, point)]
    if isinstance(source, Problem):
        rows = _unrecorded(problem, execution.simulate, points)
    else:
        wanted = [Trial(id=0, inputs=point, design=design, source=kind) for point in points]
        rows = [t.outputs or {} for t in probe(source, execution, wanted) if t.status == "done"]
    values = {name: np.array([row[name] for row in rows]) for name in problem.outputs}
    count = int(_meets(problem, values, dict.fromkeys(values, 0.0)).sum())
    interval = _interval(count, count, count, samples)
    n_failed, n_skipped = len(points) - len(rows), samples - len(points)
    return Yield(design, *interval, samples, True, n_failed, n_skipped, units)


def _predicted(
    study: Study, confidence: float | None, space: Space, design: Tensor, places: Tensor
) -> tuple[int, int, int]:
    """How many of the places are predicted to pass, how many surely do, and how many may."""
    layout, points = Layout(space.problem), space.inputs(design, places)
    inputs = layout.built_values(as_array(design), as_array(places))
    for name, variable in zip(space.problem.inputs, layout.variables, strict=True):
        if variable.names:
            inputs[name] = np.array(variable.names, dtype=object)[inputs[name].round().astype(int)]
    predicted = Predictions(study, confidence=confidence).predict(inputs)
    values, stds = ({name: both[i] for name, both in predicted.items()} for i in (0, 1))
    data = engine_of(study).answer(confidence).data
    works = (data.failures.risk(points.to(data.inputs)) <= 0).cpu().numpy()
    allowed = space.exact.allows(points).numpy()
    likely, sure, possible = (
        allowed & _meets(space.problem, values, {name: k * std for name, std in stds.items()})
        for k in (0, 2, -2)
    )
    return int((likely & works).sum()), int((sure & works).sum()), int(possible.sum())


def _unrecorded(
    problem: Problem, simulate: Simulator, points: list[dict[str, Any]]
) -> list[dict[str, Any]]:
    """The outputs of those points that succeed. If none does, the simulator is at fault."""
    trials = [Trial(id=number, inputs=point) for number, point in enumerate(points)]
    outcomes = [simulate_here(simulate, problem, trial) for trial in trials]
    ended = [finished(t, o.outputs, o.reason) for t, o in zip(trials, outcomes, strict=True)]
    trials = as_modelled(problem, [completed(problem, trial) for trial in ended])
    rows = [trial.outputs or {} for trial in trials if trial.status == "done"]
    if rows or not points:
        return rows
    raise outcomes[0].error or RuntimeError(trials[0].reason)


def _meets(problem: Problem, values: Mapping[str, Any], spare: Mapping[str, Any]) -> np.ndarray:
    """Which rows meet every limit with so much to spare, but for those on exact outputs."""
    meets = np.ones(len(values[problem.objective]), dtype=bool)
    for side in (side for side in requirements_of(problem) if not side.output.exact):
        meets &= side.holds(values[side.name], spare[side.name])
    return meets


def _interval(count: int, least: int, most: int, samples: int) -> tuple[float, float, float]:
    """The share, and exact (Clopper-Pearson) bounds below `least` and above `most`."""
    low = stats.binomtest(least, samples).proportion_ci(_LEVEL).low
    high = stats.binomtest(most, samples).proportion_ci(_LEVEL).high
    return count / samples, float(low), float(high)
