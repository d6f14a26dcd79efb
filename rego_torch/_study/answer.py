"""From a strategy's recommendation to a `Result`, in the user's names and units."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

from .._problem.checks import brief
from .._records.result import Result, WorstCase, broken_limits
from .._records.stand_ins import as_modelled, stand_ins
from .._records.trial import FINISHED, Trial, outside
from ..strategies import Observations, Recommendation
from ..strategies._isolation import isolated
from ..strategies._models.contradictions import Contradiction

_ENOUGH = 10  # simulations an input; on the tuning problems, false claims were made below this


@dataclass(frozen=True)
class Answer:
    """What was `found` from the `data`.

    Attributes:
        given: The design to judge, or None if the strategy searched for one.
        confidence: What the probability had to reach, or None for the strategy's own rule.
        first_samples: How many simulations the strategy spreads out before it searches.
        contradicted: By id, the trials that the others contradict.
    """

    found: Recommendation
    data: Observations
    given: dict[str, float] | None
    confidence: float | None
    first_samples: int
    contradicted: dict[int, Contradiction] = field(default_factory=dict)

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
            n_evaluations=sum(trial.status in FINISHED for trial in trials),
            n_failed=sum(trial.status == "failed" for trial in trials),
            warnings=(),
            _minimized=space.problem.minimize is not None,
            _constraints=dict(space.problem.constraints),
            _searched=self.given is None,
        )
        warnings = (
            *self._slips(trials),
            *self._verdict(result),
            *self._doubts(result),
            *self._gaps(trials),
        )
        return replace(result, warnings=warnings)

    def _slips(self, trials: Sequence[Trial]) -> Iterator[str]:
        """The recorded values that look wrong."""
        space = self.data.space
        for number, (_, column, expected) in self.contradicted.items():
            side = space._sides[column]
            yield (
                f"Trial {number} contradicts the others: its {side.name} is "
                f"{(trials[number].outputs or {})[side.name]:.6g}, and they predict "
                f"{side.sign * expected:.6g}. Check that simulation. If it is wrong, take it out "
                f"with `study.discard({number}, reason)` or `rego discard STUDY {number}`."
            )
        if found := stand_ins(space.problem, trials):
            values = ", ".join(
                sorted({f"{name} = {value:g}" for name, value in found.values()})[:4]
            )
            yield (
                f"Trials {brief(list(found))} gave {values}, far beyond all other values. The "
                "models take that for a solver's mark of failure, and count them as failed."
            )

    def _verdict(self, result: Result) -> Iterator[str]:
        if broken_limits(result):
            cure = "Run more simulations" if self.given is None else "Search on for another"
            yield (
                f"This design breaks the limit on {', '.join(broken_limits(result))}. "
                f"{cure}, or relax the limits or the tolerances."
            )
        elif not result.feasible:
            level = f" with a confidence of {self.confidence:g}" if self.confidence else ""
            yield f"The simulations so far cannot support an answer{level}. Run more simulations."

    def _doubts(self, result: Result) -> Iterator[str]:
        """What the probability does not allow for."""
        data, space, fitted = self.data, self.data.space, self.found.fitted
        if result.feasible and (count := data._n_distinct) < space._size:
            if count <= self.first_samples and self.given is None:
                yield (
                    f"The search has not begun: the first {self.first_samples} simulations are "
                    "only spread out. Run more simulations for a better design."
                )
            if result.limits and space.uncertainty.dim and count < _ENOUGH * space.dim:
                yield (
                    f"With fewer than {_ENOUGH * space.dim} simulations ({_ENOUGH} an input) a "
                    "peak can go unseen, so the probability may be too high."
                )
        if fitted is None or not result.limits:
            return
        with isolated(data):
            rows = zip(space._sides[1:], fitted._noise(data)[1:].tolist(), strict=True)
        noises = {side.name: size for side, size in rows if size}
        for name in (name for name in noises if name not in space.problem.noise):
            yield (
                f"The models take {name} to be noisy, by about {noises[name]:.2g}, and predict the "
                "smooth function beneath. A single simulation may pass the limit. If the roughness "
                "is real, tighten the limit; if not, state it as `noise`."
            )

    def _gaps(self, trials: Sequence[Trial]) -> Iterator[str]:
        """The trials that told the models nothing."""
        problem = self.data.space.problem
        trials = as_modelled(problem, trials)
        if reasons := [trial.reason for trial in trials if trial.status == "failed"]:
            if self.data._too_few:
                yield f"{len(reasons)} simulations failed, the last with: {reasons[-1]}"
            elif share := self.data._failures.share(self.found.estimate.design):
                yield (
                    "The design's uncertainty set reaches into a region where simulations failed "
                    f"(about {max(share, 0.01):.0%} of it). The worst case there is a guess."
                )
        if waiting := [t.id for t in trials if t.status == "pending" and t.source == "ask"]:
            yield f"Trials {brief(waiting)} were handed out by `ask`, and are not yet told."
        if unused := [why for t in trials if not t.design and (why := outside(problem, t.inputs))]:
            yield f"The models leave out {len(unused)} added simulations. In one, {unused[0]}."
