"""Contract checks for your own parts. Each raises AssertionError with what to mend.

They run the part on small problems with an error, an environment and a constraint, and with none
of these. Pass `device="cuda"` to check it there too.
"""

import functools
import math
from collections.abc import Callable, Iterator
from typing import Any

import torch
from botorch.acquisition import AcquisitionFunction
from torch import Tensor

from ._problem.error_sets import Ball
from ._problem.problem import Problem
from ._study.study import Study, engine_of
from .solvers import Region
from .strategies import Adaptive, Fitted, Observations, SpaceFilling, Step, Strategy
from .strategies._isolation import isolated
from .strategies._search.incumbent import find_incumbent
from .surrogates._protocols import believing

__all__ = [
    "check_design_acquisition",
    "check_strategy",
    "check_surrogate",
    "check_uncertainty_acquisition",
]

_PROBLEMS = (
    Problem(
        {"a": (0, 1), "b": (0, 1)},
        environment={"e": (0, 1)},
        error=Ball(0.1),
        minimize="f",
        constraints={"g": (None, 1.5)},
    ),
    Problem({"a": (0, 1), "b": (0, 1)}, minimize="f"),
)
_SAMPLES, _LONGEST_RUN = 12, 40


def check_design_acquisition(
    make: Callable[[Step], AcquisitionFunction], *, device: str = "cpu"
) -> None:
    """Check a design acquisition's shapes, batching, dtype, device, gradients and seeding.

    Args:
        make: Makes the acquisition function from a `Step`, which may have no `best`.
        device: Where to run it.
    """
    for step in _steps(device):
        _check_acquisition(functools.partial(make, step), step.data, step.space.design)


def check_uncertainty_acquisition(
    make: Callable[[Step, Tensor], AcquisitionFunction], *, device: str = "cpu"
) -> None:
    """Check an uncertainty acquisition's shapes, batching, dtype, device, gradients and seeding.

    Args:
        make: Makes the acquisition function from a `Step` and a design.
        device: Where to run it.
    """
    for step in _steps(device):
        bound = functools.partial(make, step, step.incumbent.design)
        _check_acquisition(bound, step.data, step.space.uncertainty)


def check_surrogate(make: Callable[..., Any], *, device: str = "cpu") -> None:
    """Check a surrogate's mean and variance, and that it can allow for pending trials.

    Args:
        make: Makes a BoTorch model of `n x d` inputs and `n x k` standardised values.
        device: Where to run it.
    """
    for problem in _PROBLEMS:
        data = _observations(problem, device)
        points = (Region(data.space.dim, device=device).sample(6, 0).unsqueeze(-2) + 1) / 2
        for moment in ("mean", "variance"):

            def build(
                data: Observations = data, moment: str = moment
            ) -> Callable[[Tensor], Tensor]:
                model = Fitted.fit(data, make).model
                return lambda x: getattr(model.posterior(x), moment)

            _check(f"posterior's {moment}", build, data, points, (6, 1, data.values.shape[1]))
        with isolated(data):
            try:
                believing(Fitted.fit(data, make).model, points[:2, 0])
            except (NotImplementedError, RuntimeError) as error:
                message = f"The model needs `condition_on_observations` for workers: {error}"
                raise AssertionError(message) from error


def check_strategy(strategy: Strategy, *, device: str = "cpu") -> None:
    """Check that a strategy runs with pending and failed trials, and repeats itself for a seed.

    Args:
        strategy: The strategy. Asking it for a result must not change its later trials.
        device: Where to run it.
    """
    for problem in _PROBLEMS:
        first, second = (_run(strategy, problem, device, peek) for peek in (False, True))
        _require(
            first == second, "The same seed, with a result asked for on the way, gave other trials."
        )
        _require(len({tuple(row.values()) for row in first}) == len(first), "It repeated an input.")


def _run(strategy: Strategy, problem: Problem, device: str, peek: bool) -> list[dict[str, float]]:
    study = Study(problem, seed=0, strategy=strategy, device=device)
    study.fail(study.ask())
    # Past the first samples, if it ever reports an incumbent.
    for count, trial in enumerate(study.ask() for _ in range(_LONGEST_RUN)):
        study.tell(trial, _simulate(trial.inputs))
        if trial.incumbent and count >= _SAMPLES - 3:
            break
    if peek:
        result = study.result()
        _require(0 <= result.probability <= 1, f"The probability is {result.probability}.")
        numbers = [*result.design.values(), *(w.value for w in result.worst_case.values())]
        _require(all(map(math.isfinite, numbers)), f"The result is not finite:\n{result}")
    study.ask(), study.ask()
    return [trial.inputs for trial in study.trials]


def _check_acquisition(make: Callable[[], Any], data: Observations, region: Region) -> None:
    _check("acquisition", make, data, region.sample(6, 0).unsqueeze(-2), (6,))


def _check(
    what: str, make: Callable[[], Any], data: Observations, points: Tensor, shape: tuple[int, ...]
) -> None:
    with isolated(data):
        again = make()(points)
    with isolated(data):
        function = make()
        values = function(points)
        given = f"For points of shape {tuple(points.shape)} the {what}"
        _require(values.shape == shape, f"{given} has shape {tuple(values.shape)}, not {shape}.")
        _require(values.dtype == torch.float64, f"{given} has dtype {values.dtype}, not float64.")
        _require(values.device == points.device, f"{given} is on the device {values.device}.")
        _require(values.isfinite().all(), f"{given} is not finite: {values}.")
        _require(torch.equal(values, again), f"The {what} is not the same for the same seed.")
        alone = torch.cat([function(point[None]) for point in points])
        close = torch.allclose(alone, values, rtol=1e-3, atol=1e-6)
        _require(close, f"The {what} at a point depends on the rest of its batch, or is random.")
    if points.shape[-1]:
        with torch.enable_grad():
            leaves = points.clone().requires_grad_()
            values = function(leaves)
            _require(values.requires_grad, f"The {what} has no gradient in its points.")
            (gradient,) = torch.autograd.grad(values.sum(), leaves, materialize_grads=True)
        _require(gradient.isfinite().all(), f"The gradient of the {what} is not finite.")


def _steps(device: str) -> Iterator[Step]:
    for problem in _PROBLEMS:
        data = _observations(problem, device)
        with isolated(data):
            fitted = Fitted.fit(data, Adaptive.surrogate)
            best = find_incumbent(fitted.outputs(1.0), data)
        yield Step(data, fitted, best)
        if problem.constraints:
            yield Step(data, fitted, best._replace(feasible=False))


def _observations(problem: Problem, device: str) -> Observations:
    study = Study(problem, seed=0, strategy=SpaceFilling(), device=device)
    for trial in (study.ask() for _ in range(_SAMPLES)):
        study.tell(trial, _simulate(trial.inputs))
    return engine_of(study).advisor.observations(engine_of(study).ledger.contents)


def _simulate(x: dict[str, float]) -> dict[str, float]:
    a, b, e = x["a"], x["b"], x.get("e", 0.5)
    return {"f": math.sin(5 * a) + math.cos(4 * b + e), "g": a + math.sin(3 * b) * e}


def _require(holds: Any, message: str) -> None:
    if not holds:
        raise AssertionError(message)
