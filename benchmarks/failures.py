"""The share of simulations that fail, and of runs solved, when half the design box fails."""

import argparse
from collections.abc import Callable, Sequence

from rego_torch import optimize, problems
from rego_torch.problems import Benchmark


def half_failing(benchmark: Benchmark, axis: int) -> Callable[[dict[str, float]], dict[str, float]]:
    """A simulator that raises in the half of one variable's range that lacks the optimum."""
    name, bounds = list(benchmark.problem.design.items())[axis]
    middle = sum(bounds) / 2

    def simulate(inputs: dict[str, float]) -> dict[str, float]:
        if (inputs[name] > middle) != (benchmark.design[name] > middle):
            raise RuntimeError("the mesh did not converge")
        return benchmark.simulate(inputs)

    return simulate


def main(arguments: Sequence[str] | None = None) -> None:
    """Print a Markdown table. Seeds take turns over the variable that is cut in half."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks.failures", description=__doc__)
    parser.add_argument("--problems", nargs="+", default=["P1", "P3", "P5"])
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--budget", type=int, default=80)
    options = parser.parse_args(arguments)
    print("| problem | failed, mean | failed, worst | solved |\n|---|---|---|---|")
    for name in options.problems:
        benchmark, shares, solved = problems.get(name), [], 0
        for seed in range(options.seeds):
            simulate = half_failing(benchmark, seed % len(benchmark.design))
            result = optimize(
                benchmark.problem, simulate, options.budget, seed=seed, progress=False
            )
            shares.append(result.n_failed / result.n_evaluations)
            solved += problems.score(benchmark, result.design, result.feasible).solved
        mean = sum(shares) / len(shares)
        print(f"| {name} | {mean:.0%} | {max(shares):.0%} | {solved}/{len(shares)} |", flush=True)


if __name__ == "__main__":
    main()
