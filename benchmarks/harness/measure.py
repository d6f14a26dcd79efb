"""Make one run, and its record."""

import dataclasses
import statistics
import time
from collections.abc import Callable
from typing import Any

import rego_torch
from rego_torch import problems

from .jobs import Job, load_strategy
from .records import Record

StudyFactory = Callable[..., Any]


def measure(job: Job, make_study: StudyFactory | None = None) -> Record:
    """Run a job to its budget. `make_study` stands in for `rego_torch.Study`."""
    benchmark = problems.get(job.problem)
    study = (make_study or rego_torch.Study)(
        benchmark.problem, seed=job.seed, strategy=load_strategy(job.strategy), device=job.device
    )
    waits: list[float] = []
    idle_since = time.perf_counter()

    def simulate(inputs: dict[str, float]) -> dict[str, float]:
        # An iteration is the wait between simulations, so results and scores are not in it.
        nonlocal idle_since
        waits.append(time.perf_counter() - idle_since)
        outputs = benchmark.simulate(inputs)
        idle_since = time.perf_counter()
        return outputs

    checkpoints = []
    for count in job.checkpoints:
        idle_since = time.perf_counter()
        result = study.run(simulate, count, progress=False)
        if getattr(result, "interrupted", False):
            raise KeyboardInterrupt  # half a run must leave no record
        score = problems.score(benchmark, result.design, result.feasible)
        checkpoints.append(
            {"simulations": count, "result": _result(result), "score": dataclasses.asdict(score)}
        )
    trials = study.trials
    iterations = [
        wait for wait, trial in zip(waits, trials, strict=True) if trial.incumbent is not None
    ]
    return dataclasses.asdict(job) | {
        "constrained": bool(benchmark.problem.constraints),
        "checkpoints": checkpoints,
        "incumbents": [_incumbent(trial.incumbent) for trial in trials],
        "seconds_per_iteration": statistics.fmean(iterations) if iterations else None,
        "repeated_points": len(trials) - len({frozenset(t.inputs.items()) for t in trials}),
        "failed_simulations": sum(trial.status == "failed" for trial in trials),
    }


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
