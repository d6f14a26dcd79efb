"""Seconds an iteration, beside the published loop in stock BoTorch."""

import argparse
import time
import warnings
from collections.abc import Sequence

import torch
from botorch.exceptions import OptimizationWarning
from scipy.stats import qmc

from rego_torch import Space, Study, problems
from rego_torch.problems import Benchmark
from rego_torch.strategies import Strategy

from .baseline import Baseline

SAMPLES_PER_DIMENSION = 10


def first_samples(benchmark: Benchmark, seed: int) -> list[dict[str, float]]:
    """The simulator inputs of a Latin hypercube over designs and uncertainties."""
    space = Space(benchmark.problem)
    dx, du = space.design.dim, space.uncertainty.dim
    cube = qmc.LatinHypercube(dx + du, seed=seed).random(SAMPLES_PER_DIMENSION * space.dim)
    rows = 2 * torch.tensor(cube) - 1
    return [space.decode(row[:dx], space.uncertainty.project(row[dx:])) for row in rows]


def seconds_an_iteration(
    benchmark: Benchmark, strategy: Strategy | str | None, iterations: int, device: str, seed: int
) -> float:
    """The mean time of an ask, the first included. An ask ends by reading its point back from
    the device, so the clock needs no synchronisation."""
    study = Study(benchmark.problem, seed=seed, strategy=strategy, device=device)
    for inputs in first_samples(benchmark, seed):
        study.add(inputs, benchmark.simulate(inputs))
    total = 0.0
    for _ in range(iterations):
        start = time.perf_counter()
        trial = study.ask()
        total += time.perf_counter() - start
        study.tell(trial, benchmark.simulate(trial.inputs))
    return total / iterations


def main(arguments: Sequence[str] | None = None) -> None:
    """Print a Markdown table, a row as each problem ends."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks.speed", description=__doc__)
    parser.add_argument("--problems", nargs="+", default=["P1", "P3", "P4"])
    parser.add_argument("--iterations", type=int, default=10)
    parser.add_argument("--device", default="cpu")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args(arguments)
    if options.iterations < 1:
        parser.error(f"--iterations is {options.iterations}. Give 1 or more.")
    try:
        benchmarks = [problems.get(name) for name in options.problems]
        Study(benchmarks[0].problem, seed=options.seed, device=options.device)
    except ValueError as error:
        parser.error(str(error))

    torch.set_num_threads(1)
    warnings.simplefilter("ignore", OptimizationWarning)
    print('| problem | baseline, s | "rego", s | default, s | "rego" speed-up | default speed-up |')
    print("|---|--:|--:|--:|--:|--:|", flush=True)
    for benchmark in benchmarks:
        # Ours go first, so that the baseline pays for nothing that torch loads on first use.
        rego, default, baseline = (
            seconds_an_iteration(
                benchmark, strategy, options.iterations, options.device, options.seed
            )
            for strategy in ("rego", None, Baseline())
        )
        print(
            f"| {benchmark.name} | {baseline:.2f} | {rego:.3f} | {default:.3f} "
            f"| {baseline / rego:.1f} | {baseline / default:.1f} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
