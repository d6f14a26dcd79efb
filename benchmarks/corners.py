"""What an engineer would do without us: SLSQP with finite differences on the bad corners.

`python -m benchmarks.corners --problems engineering`. Each uncertain input is moved in turn to
see which way each output worsens, and that names the output's corner. SLSQP then holds the limits
at those corners. The corners are found again at its answer, and it goes on if one of them is worse.
"""

import argparse
import contextlib
import math
import statistics
import sys
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from rego_torch import problems
from rego_torch.problems._oracle import Uncertainty

from .harness.jobs import cases, seed_range
from .harness.table import markdown

MARGIN = 1e-3  # aimed inside each limit, in its scale, since SLSQP arrives from the wrong side
PRECISION = 1e-4  # SLSQP's, as a share of the objective: more would only cost simulations
STEP = 1e-6  # of a forward difference, as a share of the design's range
ROUNDS = 6  # of SLSQP, each scaled afresh
MOST_AN_INPUT = 200  # simulations, after which the engineer gives up


class _Spent(Exception):
    """No simulations are left."""


class Bench:
    """A benchmark's simulator, which never runs the same inputs twice.

    A design is a point of the unit cube, and a corner a point of the uncertainty's region. A side
    is the objective, signed so that less is better, or an output's excess over one limit.
    """

    def __init__(self, benchmark: problems.Benchmark) -> None:
        self.benchmark, problem = benchmark, benchmark.problem
        self.uncertainty = Uncertainty(problem)
        self.sides = [(problem.objective, 1.0 if problem.minimize else -1.0, 0.0)] + [
            (name, sign, limit)
            for name, pair in problem.constraints.items()
            for sign, limit in zip((-1.0, 1.0), pair, strict=True)
            if limit is not None
        ]
        self.simulations: dict[tuple[float, ...], np.ndarray] = {}

    def design(self, unit: np.ndarray) -> dict[str, float]:
        bounds = zip(self.benchmark.problem.design.items(), unit.clip(0, 1), strict=True)
        return {name: float(low + (high - low) * u) for (name, (low, high)), u in bounds}

    def at(self, unit: np.ndarray, corner: np.ndarray) -> np.ndarray:
        """The value of each side."""
        inputs = {
            n: float(v) for n, v in self.uncertainty.inputs(self.design(unit), corner).items()
        }
        key = tuple(inputs.values())
        if key not in self.simulations:
            if len(self.simulations) >= MOST_AN_INPUT * len(key):
                raise _Spent
            outputs = self.benchmark.simulate(inputs)
            self.simulations[key] = np.array([s * (outputs[n] - c) for n, s, c in self.sides])
        return self.simulations[key]


def bad_corners(bench: Bench, unit: np.ndarray) -> list[np.ndarray]:
    """The corners at which the sides would be worst if they were linear.

    Sides share a corner where they differ only in inputs that one of them ignores.
    """
    region = bench.uncertainty.region
    centre = bench.at(unit, np.zeros(region.size))
    slopes = np.array([bench.at(unit, move) - centre for move in np.eye(region.size)])
    corners: list[np.ndarray] = []
    for slope in slopes.reshape(region.size, len(centre)).T:
        wanted = np.sign(slope)
        for start, stop in region.balls:
            wanted[start:stop] = slope[start:stop] / (np.linalg.norm(slope[start:stop]) or 1)
        for corner in corners:
            merged = np.where(corner == 0, wanted, corner)
            if (merged == wanted)[wanted != 0].all() and np.allclose(
                region.project(merged), merged
            ):
                corner[:] = merged
                break
        else:
            corners.append(wanted)
    return corners


@dataclass(frozen=True)
class Visit:
    """A design that was simulated at every corner known at the time."""

    unit: np.ndarray
    worst: np.ndarray  # by side
    simulations: int  # so far

    @property
    def passes(self) -> bool:
        # Strictly, as a rounded output that equals its limit may be over it.
        return bool((self.worst[1:] < 0).all())


class Search:
    """One run, which notes each design that it visits."""

    def __init__(self, benchmark: problems.Benchmark) -> None:
        self.bench = Bench(benchmark)
        self.corners: list[np.ndarray] = []
        self.visits: list[Visit] = []
        self._current = 0  # earlier visits were judged on fewer corners
        # Rounded outputs need a step that moves their last digit many times over.
        self._step = 10.0 ** (-benchmark.digits / 2) if benchmark.digits else STEP
        rounding = 10.0 ** (1 - benchmark.digits) / 2 if benchmark.digits else 0.0
        self._margin, self._precision = max(MARGIN, rounding), max(PRECISION, rounding / 2)

    def run(self, start: np.ndarray) -> Visit:
        """The best design that passes at its corners, or else the last that was tried."""
        with contextlib.suppress(_Spent):
            self.corners, unit = bad_corners(self.bench, start), start
            for _ in range(ROUNDS):
                unit, settled = self._descend(unit)
                if not self._add_corners(unit) and settled:
                    break
        passing = [visit for visit in self.visits[self._current :] if visit.passes]
        return min(passing, key=lambda visit: visit.worst[0], default=self.visits[-1])

    def _visit(self, unit: np.ndarray) -> np.ndarray:
        """The sides at each corner: (corners, sides)."""
        values = np.array([self.bench.at(unit, corner) for corner in self.corners])
        self.visits.append(Visit(unit.copy(), values.max(axis=0), len(self.bench.simulations)))
        return values

    def _slopes(self, unit: np.ndarray) -> np.ndarray:
        """Forward differences, which stay in the design box: (corners, sides, variables)."""
        steps = np.where(unit + self._step > 1, -self._step, self._step)
        moved = [[self.bench.at(unit + move, c) for c in self.corners] for move in np.diag(steps)]
        return np.moveaxis(np.array(moved) - self._visit(unit), 0, -1) / steps

    def _descend(self, start: np.ndarray) -> tuple[np.ndarray, bool]:
        """Where SLSQP ends, and whether another round from there would be wasted."""
        values, slopes = self._visit(start), self._slopes(start)
        # A side is measured against its limit, or against its slope where the limit is 0.
        sizes = np.abs([values[:, 0].max(), *(limit for _, _, limit in self.bench.sides[1:])])
        steepest = np.linalg.norm(slopes, axis=-1).max(axis=0)
        scales = np.where(sizes > 0, sizes, np.where(steepest > 0, steepest, 1))
        # The first variable is a ceiling on the objective, whose worst corner may change.
        is_objective = np.tile(np.arange(len(scales)) == 0, len(self.corners))

        def slack(z: np.ndarray) -> np.ndarray:
            scaled = self._visit(z[1:].clip(0, 1)) / scales
            return np.where(is_objective, z[0], -self._margin) - scaled.ravel()

        def slack_slopes(z: np.ndarray) -> np.ndarray:
            scaled = self._slopes(z[1:].clip(0, 1)) / scales[:, None]
            return np.column_stack([is_objective, -scaled.reshape(-1, len(start))])

        found = optimize.minimize(
            lambda z: z[0],
            np.r_[values[:, 0].max() / scales[0], start],
            jac=lambda z: np.eye(len(z))[0],
            method="SLSQP",
            bounds=[(None, None)] + [(0, 1)] * len(start),
            constraints={"type": "ineq", "fun": slack, "jac": slack_slopes},
            options={"ftol": self._precision, "maxiter": 30},
        )
        end = found.x[1:].clip(0, 1)
        # Once the objective has shrunk tenfold, its precision is too coarse to trust.
        settled = found.success and abs(found.fun) > 0.1
        return end, bool(settled or np.allclose(end, start, rtol=0, atol=self._step))

    def _add_corners(self, unit: np.ndarray) -> bool:
        """Keep each corner of this design that changes the verdict on it. True if any does."""
        known, count = self._visit(unit).max(axis=0), len(self.corners)
        bearable = np.r_[known[0] + MARGIN * abs(known[0]), known[1:].clip(min=0)]
        found = bad_corners(self.bench, unit)
        self.corners += [c for c in found if (self.bench.at(unit, c) > bearable).any()]
        if len(self.corners) > count:
            self._current = len(self.visits)
            self._visit(unit)
        return len(self.corners) > count


@dataclass(frozen=True)
class Outcome:
    """A run, judged on the true function. A good design is truly feasible and within the loss."""

    design: dict[str, float]
    score: problems.Score
    good: bool  # the design that it returns, which must also pass at its corners
    first_good: float  # simulations until it held a good design, unknowingly; inf if it never did
    simulations: int


def solve(benchmark: problems.Benchmark, seed: int | None = None, within: float = 0.01) -> Outcome:
    """Search from the middle of the design box, or from a random design if there is a `seed`."""
    size = len(benchmark.problem.design)
    search = Search(benchmark)
    answer = search.run(
        np.full(size, 0.5) if seed is None else np.random.default_rng(seed).random(size)
    )
    sign = search.bench.sides[0][1]
    ceiling = sign * benchmark.optimum + within * abs(benchmark.optimum)

    def is_good(visit: Visit) -> bool:
        if not visit.passes or visit.worst[0] > ceiling:
            return False
        score = problems.score(benchmark, search.bench.design(visit.unit), True)
        return score.truly_feasible and sign * score.objective <= ceiling

    design = search.bench.design(answer.unit)
    return Outcome(
        design=design,
        score=problems.score(benchmark, design, answer.passes),
        good=is_good(answer),
        first_good=next((v.simulations for v in search.visits if is_good(v)), math.inf),
        simulations=len(search.bench.simulations),
    )


def _cells(runs: Sequence[tuple[Outcome, int]]) -> list[str]:
    """A row for some outcomes, each with its problem's number of inputs."""
    first = statistics.median(run.first_good / inputs for run, inputs in runs)
    counts = [
        sum(run.good for run, _ in runs),
        sum(run.score.truly_feasible for run, _ in runs),
        sum(run.score.falsely_feasible for run, _ in runs),
    ]
    return [
        *(f"{count}/{len(runs)}" for count in counts),
        f"{first:.1f}" if first < math.inf else "never",
        f"{statistics.median(run.simulations / inputs for run, inputs in runs):.1f}",
    ]


def main(arguments: Sequence[str] | None = None) -> int:
    """Print a Markdown table, with a row for each problem."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks.corners", description=__doc__)
    add = parser.add_argument
    add("--problems", nargs="+", default=["engineering"], help="names, or the harness's suites")
    add("--seeds", nargs="+", help="of random starts, such as 0-9; else it starts in the middle")
    add("--within", type=float, default=0.01, help="the loss that is accepted")
    options = parser.parse_args(arguments)
    if not 0 <= options.within < math.inf:
        parser.error(f"--within is {options.within}. Give a share of the optimum, such as 0.01.")
    if any(":" in word for word in options.problems):
        parser.error("A run ends when SLSQP does. Give --problems no budgets.")
    seeds: Sequence[int | None] = [None]
    try:
        names = dict.fromkeys(name for name, _ in cases(options.problems))
        if options.seeds:
            seeds = [seed for word in options.seeds for seed in seed_range(word)]
    except ValueError as error:
        parser.error(str(error))
    rows, everything = [], []
    for benchmark in map(problems.get, names):
        inputs = len(benchmark.problem.inputs)
        runs = [(solve(benchmark, seed, options.within), inputs) for seed in seeds]
        rows.append([benchmark.name, inputs, *_cells(runs)])
        everything += runs
    header = (
        f"problem, inputs, feasible and within {100 * options.within:g}%, truly feasible, "
        "falsely feasible, median simulations an input until feasible and within it, at the end"
    )
    print(markdown(header, [*rows, ["total", "", *_cells(everything)]]))
    return 0


if __name__ == "__main__":
    sys.exit(main())
