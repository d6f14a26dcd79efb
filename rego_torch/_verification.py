"""Real simulations at a design's predicted worst cases."""

from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from itertools import compress

from ._execution import Execution, Simulator
from ._probes import probe, same
from ._problem import Side
from ._records import Trial, checked_design
from ._result import Result, WorstCase, table
from ._study import Study, as_study


@dataclass(frozen=True)
class Comparison:
    """One predicted worst case beside its simulation.

    Attributes:
        simulated: None if the simulation failed.
        limit: None for the objective.
        holds: Whether the simulated value is within the limit; None without one or the other.
    """

    output: str
    inputs: dict[str, float]
    predicted: float
    std: float
    simulated: float | None
    limit: float | None
    holds: bool | None


@dataclass(frozen=True)
class Verification:
    """The `comparisons`, and the `result` for the same design with the new simulations counted."""

    comparisons: tuple[Comparison, ...]
    result: Result

    def __repr__(self) -> str:
        rows = [("output", "predicted", "std", "simulated", "limit", "")]
        for c in self.comparisons:
            simulated = "failed" if c.simulated is None else f"{c.simulated:.6g}"
            limit = "" if c.limit is None else f"{c.limit:.6g}"
            verdict = {None: "", True: "holds", False: "BROKEN"}[c.holds]
            rows.append((c.output, f"{c.predicted:.6g}", f"{c.std:.2g}", simulated, limit, verdict))
        return f"{table(rows)}\n\n{self.result}"


def verify(
    study: Study,
    simulate: Simulator,
    design: Mapping[str, float] | None = None,
    *,
    confidence: float | None = None,
    workers: int = 1,
    executor: Executor | None = None,
    timeout: float | None = None,
    progress: bool | None = None,
) -> Verification:
    """Simulate the worst case of the objective and of each side of each limit, and record them.

    This may go past any budget. An input that the study has simulated is not paid for again.
    The keyword arguments are those of `optimize`.

    Args:
        design: The nominal design to verify. None is that of the study's result, which then stays
            with it until the study gets other simulations.
    """
    execution = Execution(simulate, workers, executor, timeout, progress)
    problem = as_study(study).problem
    given = None if design is None else checked_design(problem, design)
    answer = study._answer(confidence, given)
    if answer.found.estimate.values.isnan().any():
        raise ValueError("There are too few simulations to predict a worst case. Run the study.")
    design = answer.design
    sides = list(zip(problem._sides(), answer.sides(), strict=True))
    wanted = [
        Trial(id=0, inputs=worst.inputs, design=design, source="run" if given else "check")
        for _, worst in sides
    ]
    # Worst cases at one place share a simulation, so each trial carries all their predictions.
    wanted = [
        replace(trial, predicted={s.name: [w.value, w.std] for s, w in compress(sides, together)})
        for trial, together in zip(wanted, same(study, wanted, wanted).tolist(), strict=True)
    ]
    trials = probe(study, execution, wanted)
    comparisons = tuple(_compare(*side, trial) for side, trial in zip(sides, trials, strict=True))
    return Verification(comparisons, study._answer(confidence, given).result(study._ledger.trials))


def _compare(side: Side, worst: WorstCase, trial: Trial) -> Comparison:
    value = trial.outputs[side.name] if trial.outputs and trial.status == "done" else None
    holds = None if value is None or side.limit is None else side.sign * (value - side.limit) <= 0
    return Comparison(side.name, worst.inputs, worst.value, worst.std, value, side.limit, holds)
