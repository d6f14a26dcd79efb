"""Wall-clock time with several workers, on a simulator that sleeps."""

import argparse
import time
from collections.abc import Sequence

from rego_torch import optimize, problems
from rego_torch.problems import Benchmark


def timed(benchmark: Benchmark, workers: int, budget: int, sleep: float) -> tuple[float, bool]:
    """The seconds that a run takes, its result included, and whether it solves the problem."""

    def simulate(inputs: dict[str, float]) -> dict[str, float]:
        time.sleep(sleep)
        return benchmark.simulate(inputs)

    start = time.perf_counter()
    result = optimize(benchmark.problem, simulate, budget, seed=0, workers=workers, progress=False)
    seconds = time.perf_counter() - start
    return seconds, problems.score(benchmark, result.design, result.feasible).solved


def main(arguments: Sequence[str] | None = None) -> None:
    """Print a Markdown table. The gain is against the first number of workers."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks.parallel", description=__doc__)
    parser.add_argument("--problem", default="P1")
    parser.add_argument("--workers", nargs="+", type=int, default=[1, 4, 8])
    parser.add_argument("--budget", type=int, default=40)
    parser.add_argument("--sleep", type=float, default=2.0, help="seconds a simulation")
    options = parser.parse_args(arguments)
    print("| workers | seconds | gain | solved |\n|---|---|---|---|")
    benchmark, first = problems.get(options.problem), None
    for workers in options.workers:
        seconds, solved = timed(benchmark, workers, options.budget, options.sleep)
        first = first or seconds
        verdict = "yes" if solved else "no"
        print(f"| {workers} | {seconds:.1f} | {first / seconds:.1f} | {verdict} |", flush=True)


if __name__ == "__main__":
    main()
