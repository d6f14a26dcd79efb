"""Recompute optima and spreads: `python -m tests.problems.reference [NAME ...]`.

Optima come from an exchange method, started from the best of a dense sample of designs.
Where an output may jump, its steps use differential evolution, which needs no gradients.
"""

import json
import sys
from collections.abc import Callable

import numpy as np
from scipy import optimize, stats

from benchmarks.harness.suites import SUITES
from rego_torch import problems
from rego_torch.problems._oracle import Uncertainty, maximiser, sample

ROUGH = SUITES["rough"] + SUITES["rough-held-out"]


class Reference:
    """A benchmark as a min-max over designs in the unit cube, with a row for each side."""

    def __init__(self, benchmark: problems.Benchmark, designs: int, scenarios: int) -> None:
        self.benchmark, problem = benchmark, benchmark.problem
        self.uncertainty = Uncertainty(problem)
        self.sides = [(problem.objective, 1.0 if problem.minimize else -1.0, 0.0)] + [
            (name, sign, limit)
            for name, pair in problem.constraints.items()
            for sign, limit in zip((-1.0, 1.0), pair, strict=True)
            if limit is not None
        ]
        self.designs = stats.qmc.Sobol(len(problem.design), seed=1).random(designs)
        points, _ = sample(self.uncertainty.region)
        # Those furthest from the centre, the vertices among them, are always kept.
        outer = np.argsort(-np.abs(points).sum(axis=1))[:32]
        points = np.concatenate([points[outer], points[:: max(1, len(points) // scenarios)]])
        chunks = np.array_split(self.designs, max(1, designs // 32))
        self.worst = np.hstack([self.excess(c[:, None], points).max(axis=-1) for c in chunks])

    def design(self, unit: np.ndarray) -> dict[str, np.ndarray]:
        bounds = self.benchmark.problem.design.items()
        return {name: lo + (hi - lo) * unit[..., i] for i, (name, (lo, hi)) in enumerate(bounds)}

    def excess(self, unit: np.ndarray, points: np.ndarray) -> np.ndarray:
        outputs = self.benchmark.function(self.uncertainty.inputs(self.design(unit), points))
        return np.stack([sign * (outputs[name] - limit) for name, sign, limit in self.sides])

    def spreads(self) -> dict[str, float]:
        rows = np.array([name for name, _, _ in self.sides])
        return {
            name: float(stats.iqr(self.worst[rows == name].max(axis=0)))
            for name in self.benchmark.problem.outputs
        }

    def optimum(self, starts: int) -> tuple[float, dict[str, float]]:
        """The best feasible worst case that is found, and its design."""
        spreads = self.spreads()
        scales = np.array([spreads[name] for name, _, _ in self.sides])[:, None]
        worst = self.worst / scales
        order = np.argsort(worst[0] + 10 * worst[1:].clip(min=0).sum(axis=0))
        candidates, found = self.designs[order], []
        while len(candidates) and len(found) < starts:
            found.append(self._exchange(candidates[0], scales))
            candidates = candidates[np.linalg.norm(candidates - candidates[0], axis=1) > 0.15]
        value, unit = min(found, key=lambda pair: pair[0])
        design = {name: float(v) for name, v in self.design(unit).items()}
        return float(value * scales[0, 0] * self.sides[0][1]), design

    def _exchange(self, unit: np.ndarray, scales: np.ndarray) -> tuple[float, np.ndarray]:
        def height(row: int) -> Callable[[np.ndarray], np.ndarray]:
            return lambda points: self.excess(unit, points)[row]

        def slack(z: np.ndarray) -> np.ndarray:
            values = self.excess(z[1:], np.array(kept)) / scales
            return np.concatenate([z[0] - values[0], -values[1:].ravel()])

        kept: list[np.ndarray] = []
        level, best = -np.inf, (np.inf, unit)
        for _ in range(40):
            kept += [maximiser(height(i), self.uncertainty.region) for i in range(len(scales))]
            worst = (self.excess(unit, np.array(kept)) / scales).max(axis=1)
            if worst[1:].max(initial=0) < 1e-9:
                best = min(best, (worst[0], unit), key=lambda pair: pair[0])
                if worst[0] < level + 1e-10:
                    break
            bounds = [(max(0, u - 0.05), min(1, u + 0.05)) for u in unit]
            if self.benchmark.name in ROUGH:
                step = self._evolve(unit, bounds, np.unique(kept, axis=0), scales)
            else:
                step = optimize.minimize(
                    lambda z: z[0],
                    np.r_[worst[0], unit],
                    method="SLSQP",
                    bounds=[(None, None), *bounds],
                    constraints={"type": "ineq", "fun": slack},
                    options={"ftol": 1e-13, "maxiter": 40},
                ).x
            moved = np.abs(step[1:] - unit).max()
            # A step to the edge of its bounds may have further to go, unless it gained nothing.
            settled = moved < 0.049 or abs(step[0] - worst[0]) < 1e-10
            level, unit = (step[0] if settled else -np.inf), step[1:]
        return best

    def _evolve(
        self, unit: np.ndarray, bounds: list, points: np.ndarray, scales: np.ndarray
    ) -> np.ndarray:
        """The best worst objective over `points` of a design that passes, then that design."""

        def merit(units: np.ndarray) -> np.ndarray:
            worst = self.excess(units.T[:, None], points).max(axis=-1) / scales
            violation = worst[1:].max(axis=0)
            return np.where(violation > 0, 1e3 + violation, worst[0])

        margins = 1e-8 * np.vstack([np.eye(len(unit)), -np.eye(len(unit))])[..., None]
        # The margin keeps a design on the safe side of a jump once it is printed.
        found = optimize.differential_evolution(
            lambda units: np.max([merit(units + m) for m in margins], axis=0),
            bounds,
            tol=1e-11,
            maxiter=400,
            seed=0,
            polish=False,
            vectorized=True,
            updating="deferred",
            recombination=0.95,
        )
        return np.r_[found.fun, found.x]


if __name__ == "__main__":
    for name in sys.argv[1:] or problems.names():
        reference = Reference(problems.get(name), designs=4096, scenarios=512)
        optimum, design = reference.optimum(starts=4)
        answer = {
            "optimum": float(f"{round(optimum, 9):.8g}"),
            "design": {key: float(f"{round(value, 9):.9g}") for key, value in design.items()},
            "spreads": {key: float(f"{value:.4g}") for key, value in reference.spreads().items()},
        }
        print(json.dumps({name: answer}), flush=True)
