"""A bowl with a narrow dip somewhere, which a model that is sure of the bowl does not expect.

    python -m benchmarks.dips --seeds 10 --budget 30

It counts the runs that find the dip, with the default strategy's exploring step and without it.
"""

import argparse
import math

import numpy as np

import rego_torch as rego
from rego_torch.strategies import Strategy

from .ablations import no_escape

_RADIUS = 0.2
_PROBLEM = rego.Problem({"a": (0, 1), "b": (0, 1)}, error=rego.Ball(0.01), minimize="f")


def finds_dip(strategy: Strategy | None, seed: int, budget: int) -> bool:
    bowl, dip = np.random.default_rng(seed).uniform(0.1, 0.9, (2, 2))

    def simulate(x: dict[str, float]) -> dict[str, float]:
        point = x["a"], x["b"]
        depth = max(0.0, 1 - (math.dist(point, dip) / _RADIUS) ** 2) ** 3
        return {"f": math.dist(point, bowl) ** 2 - 2 * depth}

    result = rego.optimize(_PROBLEM, simulate, budget, seed=seed, strategy=strategy, progress=False)
    return simulate(result.design)["f"] < -0.5


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--budget", type=int, default=30)
    options = parser.parse_args()
    for name, strategy in ("default", None), ("no_escape", no_escape):
        found = sum(finds_dip(strategy, seed, options.budget) for seed in range(options.seeds))
        print(f"{name}: {found}/{options.seeds}")


if __name__ == "__main__":
    main()
