"""Make one run, and its record."""

import dataclasses
import statistics
import time
from collections import deque
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

import rego_torch
from rego_torch import problems

from .jobs import Job, load_strategy
from .records import Record

StudyFactory = Callable[..., Any]
Simulator = Callable[[dict[str, float]], dict[str, float]]

# What a run on a noisy simulator must reach, in spreads.
NOISY_REGRET, NOISY_VIOLATION = 5e-2, 5e-3
_NOISE_STREAM = 0x6E6F6973  # keeps the noise apart from whatever the study draws from its seed


def measure(job: Job, make_study: StudyFactory | None = None) -> Record:
    """Run a job to its budget. `make_study` stands in for `rego_torch.Study`."""
    benchmark = problems.get(job.problem)
    study = (make_study or rego_torch.Study)(
        benchmark.problem, seed=job.seed, strategy=load_strategy(job.strategy), device=job.device
    )
    waits: list[float] = []
    drive = _serial if job.workers == 1 else _in_flight
    results = drive(study, simulator(benchmark, job.noise, job.seed), job, waits)
    checkpoints = []
    for count, result in zip(job.checkpoints, results, strict=True):
        score = problems.score(benchmark, result.design, result.feasible)
        if job.noise:
            close = score.regret < NOISY_REGRET and score.violation < NOISY_VIOLATION
            score = dataclasses.replace(score, solved=bool(result.feasible and close))
        checkpoints.append(
            {"simulations": count, "result": _result(result), "score": dataclasses.asdict(score)}
        )
    trials = study.trials
    iterations = [
        wait for wait, trial in zip(waits, trials, strict=True) if trial.incumbent is not None
    ]
    settings = dataclasses.asdict(job)
    del settings["workers"], settings["noise"]
    return settings | {
        **job.conditions,
        "constrained": bool(benchmark.problem.constraints),
        "checkpoints": checkpoints,
        "incumbents": [_incumbent(trial.incumbent) for trial in trials],
        "seconds_per_iteration": statistics.fmean(iterations) if iterations else None,
        "repeated_points": len(trials) - len({frozenset(t.inputs.items()) for t in trials}),
        "failed_simulations": sum(trial.status == "failed" for trial in trials),
    }


def simulator(benchmark: problems.Benchmark, noise: float, seed: int) -> Simulator:
    """The benchmark's simulator, with Gaussian noise of `noise` spreads on each output."""
    if not noise:
        return benchmark.simulate
    generator = np.random.default_rng([seed, _NOISE_STREAM])

    def simulate(inputs: dict[str, float]) -> dict[str, float]:
        outputs = benchmark.simulate(inputs)
        for name in benchmark.problem.outputs:
            outputs[name] += generator.normal(scale=noise * benchmark.spreads[name])
        return outputs

    return simulate


def _serial(study: Any, simulate: Simulator, job: Job, waits: list[float]) -> Iterator[Any]:
    """The result at each checkpoint. `waits` gains the seconds that each trial took to choose."""
    idle_since = time.perf_counter()

    def timed(inputs: dict[str, float]) -> dict[str, float]:
        # An iteration is the wait between simulations, so results and scores are not in it.
        nonlocal idle_since
        waits.append(time.perf_counter() - idle_since)
        outputs = simulate(inputs)
        idle_since = time.perf_counter()
        return outputs

    for count in job.checkpoints:
        idle_since = time.perf_counter()
        result = study.run(timed, count, progress=False)
        if getattr(result, "interrupted", False):
            raise KeyboardInterrupt  # half a run must leave no record
        yield result


def _in_flight(study: Any, simulate: Simulator, job: Job, waits: list[float]) -> Iterator[Any]:
    """As `_serial`, for workers whose simulations all take equally long: the oldest ends first."""
    pending: deque[Any] = deque()
    for told in range(job.budget):
        while len(pending) < min(job.workers, job.budget - told):
            start = time.perf_counter()
            pending.append(study.ask())
            waits.append(time.perf_counter() - start)
        trial = pending.popleft()
        study.tell(trial, simulate(trial.inputs))
        if told + 1 in job.checkpoints:
            yield study.result()


def _result(result: Any) -> Record:
    return {
        "design": dict(result.design),
        "feasible": bool(result.feasible),
        "probability": float(result.probability),
        "worst_case": {
            name: {"value": float(worst.value), "std": float(worst.std)}
            for name, worst in result.worst_case.items()
        },
        "n_evaluations": int(result.n_evaluations),
    }


def _incumbent(incumbent: Any) -> Record | None:
    if incumbent is None:
        return None
    return {
        "design": dict(incumbent.design),
        "value": float(incumbent.value),
        "std": float(incumbent.std),
        "feasible": bool(incumbent.feasible),
    }
