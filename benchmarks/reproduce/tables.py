"""The counterparts of the paper's tables 2 and 3."""

from pathlib import Path

import numpy as np

import rego_torch as rego
from rego_torch import problems

from ..harness.records import Record
from ..harness.table import markdown
from .settling import of_design, of_prediction

Runs = dict[tuple[str, str], list[Record]]  # by problem and strategy

_NOMINAL_BUDGET = 65  # the least that the paper gives any problem


def objectives(runs: list[Record]) -> np.ndarray:
    """The true worst objective of each run's design."""
    return np.array([run["checkpoints"][-1]["score"]["objective"] for run in runs])


def outcomes(runs: Runs) -> str:
    """Two tables: where the runs ended, and how soon and how safely."""
    ends, costs = [], []
    for (name, strategy), group in sorted(runs.items()):
        last = [run["checkpoints"][-1] for run in group]
        designs = np.array([list(point["result"]["design"].values()) for point in last])
        where = ", ".join(_spread(column, 3) for column in designs.T)
        optimum = f"{problems.get(name).optimum:.4f}"
        ends.append([name, strategy, optimum, _spread(objectives(group), 4), where])
        scores = [point["score"] for point in last]
        broken = [score["violation"] for score in scores if not score["truly_feasible"]]
        counts = [[count(run) for run in group] for count in (of_design, of_prediction)]
        costs.append(
            [
                *(name, strategy, group[0]["budget"], len(group)),
                sum(score["solved"] for score in scores),
                *(f"{np.mean(column):.0f}" for column in counts),
                f"{len(broken) / len(group):.0%}",
                f"{max(broken):.0e}" if broken else "",
            ]
        )
    header = "problem, strategy, budget, runs, solved, design settles, prediction settles"
    return "\n\n".join(
        [
            markdown("problem, strategy, reference, true worst objective, design", ends),
            markdown(f"{header}, truly infeasible, largest violation", costs),
        ]
    )


def nominal(folder: Path, quick: bool) -> str:
    """Constrained EGO's optimum of P1 and P5 with no uncertainty, judged with it."""
    rows = []
    for benchmark in map(problems.get, ("P1", "P5")):
        problem, simulate = benchmark.problem, benchmark.simulate
        budget, samples = (8, 200) if quick else (_NOMINAL_BUDGET, 10_000)
        journal = folder / f"nominal-{benchmark.name}.jsonl"
        design = rego.optimize(
            problem.nominal(), simulate, budget, seed=0, strategy="ego", journal=journal
        ).design
        share = rego.estimate_yield(problem, design, simulate=simulate, samples=samples)
        rows.append(
            [
                benchmark.name,
                ", ".join(f"{value:.3f}" for value in design.values()),
                "no" if problems.score(benchmark, design, True).falsely_feasible else "yes",
                f"{share.share:.1%} ({share.low:.1%} to {share.high:.1%})",
            ]
        )
    return markdown("problem, nominal optimum, feasible in the worst case, yield", rows)


def _spread(values: np.ndarray, digits: int) -> str:
    return f"{values.mean():.{digits}f} ± {values.std():.{digits}f}"
