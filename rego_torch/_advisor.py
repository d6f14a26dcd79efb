"""Between trials in the user's units and a strategy in tensors."""

import inspect
import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import torch

from ._checks import brief
from ._evidence import confronted
from ._problem import Problem
from ._records import Incumbent, Trial, outside, within_reach, without_bugs
from ._result import Result, WorstCase
from ._space import Space
from .strategies import Estimate, Fitted, ModelBased, Observations, Recommendation, Strategy
from .strategies._assurance import CONFIDENCE, assess, at_least
from .strategies._names import name_of, resolve

Design = dict[str, float]

_THREADED_FROM = 500  # simulations; below this, threads cost more than they save


class Advisor:
    """Asks a strategy on behalf of one study."""

    def __init__(self, problem: Problem, strategy: Strategy | str | None, device: Any) -> None:
        self.space = Space(problem, _checked_device(device))
        self.strategy = resolve(strategy)
        if problem.noise:
            _check_takes_noise(getattr(self.strategy, "surrogate", None))
        self.strategy_name = name_of(self.strategy)
        self.seed = 0
        self._memory: Any = None
        self._last: tuple[object, Recommendation] | None = None

    def propose(self, trials: Sequence[Trial]) -> tuple[Trial, str | None]:
        """The next trial, and the strategy's reason to stop instead, if it has one."""
        space = self.space
        data = self.observations(trials, self._memory)
        with isolated(data):
            proposal = self.strategy.propose(data)
        parts = (proposal.design, space.design), (proposal.uncertainty, space.uncertainty)
        for point, region in parts:
            if point.shape != (region.dim,) or not point.isfinite().all():
                raise ValueError(
                    f"The strategy proposed {point.tolist()}. It must give {region.dim} finite "
                    "coordinates there."
                )
        design, uncertainty = (region.project(point.to(data.inputs)) for point, region in parts)
        self._memory = proposal.memory
        incumbent = None
        if best := proposal.incumbent:
            value = space._sides[0].sign * float(best.values[0])
            named = space.decode_design(best.design)
            hint = [] if proposal.hint is None else proposal.hint.flatten().tolist()
            incumbent = Incumbent(named, value, float(best.stds[0]), bool(best.feasible), hint)
        trial = Trial(
            id=len(trials),
            inputs=space.decode(design, uncertainty),
            design=space.decode_design(design),
            incumbent=incumbent,
        )
        return trial, proposal.stop

    def recommend(
        self, trials: Sequence[Trial], confidence: float | None, design: Design | None = None
    ) -> Recommendation:
        """The strategy's answer from the finished trials, or its models' verdict on one `design`.
        It leaves later proposals alone."""
        finished = [trial for trial in trials if trial.status != "pending"]
        design = design or _checked_last(trials)
        key = len(finished), confidence, design
        if self._last is None or self._last[0] != key:
            data = self.observations(finished)
            if len(data.inputs) < 2:
                return _no_answer(self.space)
            with isolated(data):
                answer = self.strategy.recommend(data, confidence)
                if design is not None:
                    answer = self._judge(answer, data, design, confidence)
                named = design or self.space.decode_design(answer.estimate.design)
                own = [t.design == named for t in self._usable(finished) if t.status == "done"]
                self._last = key, confronted(answer, data, self.space._tensor(own) > 0)
        return self._last[1]

    def sides(self, answer: Recommendation) -> list[WorstCase]:
        """The worst case of the objective, then of each side of each limit."""
        space, best = self.space, answer.estimate
        sides = []
        for side, value, std, place in zip(
            space._sides, best.values.tolist(), best.stds.tolist(), best.uncertainties, strict=True
        ):
            margin = None if side.limit is None else side.sign * side.limit - value
            inputs = space.decode(best.design, place)
            sides.append(WorstCase(side.sign * value, std, inputs, side.limit, margin))
        return sides

    def result(
        self, trials: Sequence[Trial], confidence: float | None, design: Design | None = None
    ) -> Result:
        space = self.space
        answer = self.recommend(trials, confidence, design)
        best, sides = answer.estimate, self.sides(answer)
        design = design or _checked_last(trials)
        limits: dict[str, WorstCase] = {}
        for side, worst in zip(space._sides[1:], sides[1:], strict=True):
            limits[side.name] = min(
                limits.get(side.name, worst), worst, key=lambda w: w.margin or 0
            )
        objective = {space.problem.objective: sides[0]}
        return Result(
            design=dict(design or space.decode_design(best.design)),
            worst_case=objective | limits | objective,
            limits=limits,
            feasible=bool(best.feasible),
            probability=float(answer.probability),
            n_evaluations=sum(trial.status != "pending" for trial in trials),
            n_failed=sum(trial.status == "failed" for trial in trials),
            warnings=tuple(self._warnings(trials, answer, limits)),
            _minimized=space.problem.minimize is not None,
            _constraints=dict(space.problem.constraints),
        )

    def observations(self, trials: Sequence[Trial], memory: Any = None) -> Observations:
        space = self.space
        usable = self._usable(trials)
        done, pending, failed = (
            [trial for trial in usable if trial.status == status]
            for status in ("done", "pending", "failed")
        )
        incumbents = [trial.incumbent for trial in trials if trial.incumbent]
        sign = space._sides[0].sign
        return Observations(
            space=space,
            inputs=space.encode([trial.inputs for trial in done]),
            values=space.values([trial.outputs or {} for trial in done]),
            pending=space.encode([trial.inputs for trial in pending]),
            failed=space.encode([trial.inputs for trial in failed]),
            incumbents=space.encode_designs([best.design for best in incumbents]),
            bests=space._tensor([sign * b.value if b.feasible else math.inf for b in incumbents]),
            n_asked=sum(trial.design is not None for trial in trials),
            study_seed=self.seed,
            memory=memory,
            hint=space._tensor(incumbents[-1].hint) if incumbents else None,
        )

    def _usable(self, trials: Sequence[Trial]) -> list[Trial]:
        return within_reach(self.space.problem, without_bugs(trials))

    def _judge(
        self, answer: Recommendation, data: Observations, design: Design, confidence: float | None
    ) -> Recommendation:
        fitted = answer.fitted or Fitted.to(data, ModelBased.surrogate)
        point = self.space.encode_designs([design])[0]
        return at_least(assess(fitted, data, point, 0.0), confidence or CONFIDENCE)

    def _warnings(
        self, trials: Sequence[Trial], answer: Recommendation, limits: dict[str, WorstCase]
    ) -> Iterator[str]:
        broken = [name for name, worst in limits.items() if (worst.margin or 0.0) < 0]
        if broken:
            yield (
                f"This design breaks the limit on {', '.join(broken)}. "
                "Run more simulations, or relax the limits or the tolerances."
            )
        elif not answer.estimate.feasible:
            yield "The simulations so far cannot support an answer. Run more simulations."
        if reasons := [trial.reason for trial in trials if trial.status == "failed"]:
            data = self.observations(trials)
            if len(data.inputs) < 2:
                yield f"{len(reasons)} simulations failed, the last with: {reasons[-1]}"
            elif share := data._failures.share(answer.estimate.design):
                yield (
                    "The design's uncertainty set reaches into a region where simulations failed "
                    f"(about {max(share, 0.01):.0%} of it). The worst case there is a guess."
                )
        if waiting := [t.id for t in trials if t.status == "pending" and t.source == "ask"]:
            yield f"Trials {brief(waiting)} were handed out by `ask`, and are not yet told."
        problem = self.space.problem
        if unused := [why for t in trials if not t.design and (why := outside(problem, t.inputs))]:
            yield f"The models leave out {len(unused)} added simulations. In one, {unused[0]}."


def _checked_last(trials: Sequence[Trial]) -> Design | None:
    """A design that was just checked stays the answer, whatever the check has shown."""
    last = next((trial for trial in reversed(trials) if trial.status != "pending"), None)
    return last.design if last and last.source == "check" else None


@contextmanager
def isolated(data: Observations) -> Iterator[None]:
    """Seed the global generators, which BoTorch draws from, and put everything back after."""
    device, threads = data.space.device, torch.get_num_threads()
    gpus = [device] if device.type == "cuda" else []
    with torch.random.fork_rng(gpus), torch.inference_mode(False), torch.no_grad():
        torch.default_generator.manual_seed(data.seed)
        for gpu in gpus:
            with torch.cuda.device(gpu):
                torch.cuda.manual_seed(data.seed)
        torch.set_num_threads(1 if len(data.inputs) < _THREADED_FROM else threads)
        try:
            yield
        finally:
            torch.set_num_threads(threads)


def _no_answer(space: Space) -> Recommendation:
    unknown = space._tensor([math.nan] * len(space._sides))
    estimate = Estimate(
        design=space.design.project(unknown.new_zeros(space.design.dim)),
        values=unknown,
        stds=unknown,
        uncertainties=unknown.new_zeros(len(unknown), space.uncertainty.dim),
        feasible=False,
    )
    return Recommendation(estimate, 0.0)


def _check_takes_noise(surrogate: Any) -> None:
    try:
        if callable(surrogate):
            inspect.signature(surrogate).bind(None, None, noise=None)
    except TypeError:
        raise ValueError(
            f"The problem states its noise, and the surrogate {brief(surrogate)} cannot take it. "
            "Give that function a keyword argument `noise`."
        ) from None


def _checked_device(device: Any) -> torch.device:
    try:
        chosen = torch.device("cpu" if device is None else device)
        torch.ones(1, dtype=torch.float64, device=chosen).item()
    except (RuntimeError, AssertionError, TypeError, ImportError) as error:
        raise ValueError(
            f"The device {device!r} is absent, or cannot compute in float64 "
            f'({str(error).splitlines()[0]}). Use device="cpu", or install PyTorch for that device.'
        ) from None
    return chosen
