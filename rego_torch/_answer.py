"""From a strategy's recommendation to a `Result`, in the user's names and units."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from ._checks import brief
from ._records import Trial, outside
from ._result import Result, WorstCase
from .strategies import Observations, Recommendation


@dataclass(frozen=True)
class Answer:
    """What was `found` from the `data`: for a `given` design, or else by the strategy's search."""

    found: Recommendation
    data: Observations
    given: dict[str, float] | None

    @property
    def design(self) -> dict[str, float]:
        return dict(self.given or self.data.space.decode_design(self.found.estimate.design))

    def sides(self) -> list[WorstCase]:
        """The worst case of the objective, then of each side of each limit."""
        space, best = self.data.space, self.found.estimate
        sides = []
        for side, value, std, place in zip(
            space._sides, best.values.tolist(), best.stds.tolist(), best.uncertainties, strict=True
        ):
            margin = None if side.limit is None else side.sign * side.limit - value
            inputs = space.decode(best.design, place)
            sides.append(WorstCase(side.sign * value, std, inputs, side.limit, margin))
        return sides

    def result(self, trials: Sequence[Trial]) -> Result:
        space, best, sides = self.data.space, self.found.estimate, self.sides()
        limits: dict[str, WorstCase] = {}
        for side, worst in zip(space._sides[1:], sides[1:], strict=True):
            other = limits.get(side.name, worst)
            limits[side.name] = min(other, worst, key=lambda w: w.margin or 0)
        objective = {space.problem.objective: sides[0]}
        result = Result(
            design=self.design,
            worst_case=objective | limits | objective,
            limits=limits,
            feasible=bool(best.feasible),
            probability=float(self.found.probability),
            n_evaluations=sum(trial.status != "pending" for trial in trials),
            n_failed=sum(trial.status == "failed" for trial in trials),
            warnings=(),
            _minimized=space.problem.minimize is not None,
            _constraints=dict(space.problem.constraints),
            _searched=self.given is None,
        )
        return replace(result, warnings=tuple(self._warnings(result, trials)))

    def _warnings(self, result: Result, trials: Sequence[Trial]) -> Iterator[str]:
        if result._broken:
            yield (
                f"This design breaks the limit on {', '.join(result._broken)}. "
                "Run more simulations, or relax the limits or the tolerances."
            )
        elif not result.feasible:
            yield "The simulations so far cannot support an answer. Run more simulations."
        if reasons := [trial.reason for trial in trials if trial.status == "failed"]:
            if len(self.data.inputs) < 2:
                yield f"{len(reasons)} simulations failed, the last with: {reasons[-1]}"
            elif share := self.data._failures.share(self.found.estimate.design):
                yield (
                    "The design's uncertainty set reaches into a region where simulations failed "
                    f"(about {max(share, 0.01):.0%} of it). The worst case there is a guess."
                )
        if waiting := [t.id for t in trials if t.status == "pending" and t.source == "ask"]:
            yield f"Trials {brief(waiting)} were handed out by `ask`, and are not yet told."
        problem = self.data.space.problem
        if unused := [why for t in trials if not t.design and (why := outside(problem, t.inputs))]:
            yield f"The models leave out {len(unused)} added simulations. In one, {unused[0]}."
