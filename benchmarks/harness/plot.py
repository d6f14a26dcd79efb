"""Convergence plots: the true regret and violation of each run's incumbent."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from rego_torch import problems

from .records import Group, Record

FLOOR = 1e-8  # the oracle's accuracy; zero and negative values are drawn here


def convergence(records: Sequence[Record], points: int) -> tuple[list[int], np.ndarray]:
    """Up to `points` numbers of simulations, and (runs, counts, 2) regrets and violations."""
    benchmark, budget = problems.get(records[0]["problem"]), records[0]["budget"]
    # A trial's incumbent was chosen once the simulations before it had started, hence the index.
    designs = [
        {count: best["design"] for count, best in enumerate(record["incumbents"]) if best}
        | {budget: record["checkpoints"][-1]["result"]["design"]}
        for record in records
    ]
    shared = sorted(set(designs[0]).intersection(*designs))
    kept = np.linspace(len(shared) - 1, 0, min(points, len(shared))).round().astype(int)
    counts = [shared[index] for index in kept[::-1]]
    scores = [[problems.score(benchmark, run[count], True) for count in counts] for run in designs]
    return counts, np.array([[(s.regret, s.violation) for s in run] for run in scores])


def plot(groups: dict[Group, list[Record]], path: Path, points: int) -> None:
    """Draw medians and quartiles, with a row for each problem and a colour for each strategy."""
    names = list(dict.fromkeys(problem for problem, _, _ in groups))
    series = list(dict.fromkeys(strategy for _, _, strategy in groups))
    figure = Figure(figsize=(10, 3 * len(names)), layout="constrained")
    rows = dict(zip(names, figure.subplots(len(names), 2, squeeze=False), strict=True))
    for (problem, budget, strategy), records in groups.items():
        counts, scores = convergence(records, points)
        quartiles = np.quantile(scores, [0.25, 0.5, 0.75], axis=0).clip(min=FLOOR)
        colour = f"C{series.index(strategy)}"
        label = f"{strategy}, {len(records)} runs of {budget}"
        for axes, (lower, median, upper) in zip(
            rows[problem], quartiles.transpose(2, 0, 1), strict=True
        ):
            axes.plot(counts, median, ".-", color=colour, label=label)
            axes.fill_between(counts, lower, upper, color=colour, alpha=0.2, linewidth=0)
    for problem, row in rows.items():
        for axes, quantity in zip(row, ("regret", "violation"), strict=True):
            axes.axhline(problems.get(problem).tolerance, color="grey", linestyle=":")
            axes.set(title=problem, xlabel="simulations", ylabel=quantity, yscale="log")
        row[0].legend()
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=120)
