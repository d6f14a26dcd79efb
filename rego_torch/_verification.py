"""Real simulations at a design's predicted worst cases."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import compress
from typing import Any

from ._execution import Simulator
from ._records import Trial, checked_design
from ._result import Result, table
from ._study import Study, _checked_confidence, _same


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
    **options: Any,
) -> Verification:
    """Simulate the worst case of the objective and of each side of each limit, and record them.

    This may go past any budget. An input that the study has simulated is not paid for again.
    The study's result then stays with the verified design until it gets other simulations.

    Args:
        design: The nominal design to verify. None is that of the study's result, and only then
            does the result stay with it.
        options: `workers`, `executor`, `timeout` and `progress`, as for `optimize`.
    """
    confidence = _checked_confidence(confidence)
    advisor, own = study._advisor, design is None
    design = checked_design(
        study.problem, study.result(confidence=confidence).design if design is None else design
    )
    answer = advisor.recommend(study._ledger.trials, confidence, None if own else design)
    if answer.estimate.values.isnan().any():
        raise ValueError("There are too few simulations to predict a worst case. Run the study.")
    sides = list(zip(advisor.space._sides, advisor.sides(answer), strict=True))

    # Worst cases at one place share a simulation, so each trial carries all their predictions.
    points = advisor.space.encode([worst.inputs for _, worst in sides])
    trials = [
        Trial(
            id=0,
            inputs=worst.inputs,
            design=design,
            source="check" if own else "run",
            predicted={s.name: [w.value, w.std] for s, w in compress(sides, together)},
        )
        for (_, worst), together in zip(sides, _same(points, points).tolist(), strict=True)
    ]
    finished = study._simulate(simulate, trials, **options)
    comparisons = []
    for (side, worst), trial in zip(sides, finished, strict=True):
        value = trial.outputs[side.name] if trial.outputs and trial.status == "done" else None
        holds = (
            None if value is None or side.limit is None else side.sign * (value - side.limit) <= 0
        )
        comparisons.append(
            Comparison(side.name, worst.inputs, worst.value, worst.std, value, side.limit, holds)
        )
    result = advisor.result(study._ledger.trials, confidence, None if own else design)
    return Verification(tuple(comparisons), result)
