"""The counterparts of the paper's tables 2 and 3."""

from pathlib import Path

import numpy as np

import rego_torch as rego
from rego_torch import problems

from ..harness.records import Record
from ..harness.table import markdown

Runs = dict[tuple[str, str], list[Record]]  # by problem and strategy

_NOMINAL_BUDGET = 40


def objectives(runs: list[Record]) -> np.ndarray:
    """The true worst objective of each run's design."""
    return np.array([run["checkpoints"][-1]["score"]["objective"] for run in runs])


def settled(run: Record) -> int:
    """The simulations after which the incumbent's predicted worst objective stays within the
    problem's tolerance of the result's."""
    benchmark = problems.get(run["problem"])
    name = benchmark.problem.objective
    final = run["checkpoints"][-1]["result"]["worst_case"][name]["value"]
    reach = benchmark.tolerance * benchmark.spreads[name]
    off = [
        count
        for count, best in enumerate(run["incumbents"])
        if not (best and best["feasible"] and abs(best["value"] - final) <= reach)
    ]
    return off[-1] + 1


def outcomes(runs: Runs) -> str:
    rows = []
    for (name, strategy), group in sorted(runs.items()):
        if strategy in ("rego", "default"):
            last = [run["checkpoints"][-1] for run in group]
            designs = np.array([list(point["result"]["design"].values()) for point in last])
            broken = [not p["score"]["truly_feasible"] for p in last]
            rows.append(
                [
                    *(name, strategy, group[0]["budget"], len(group)),
                    f"{problems.get(name).optimum:.4f}",
                    _spread(objectives(group), 4),
                    ", ".join(_spread(column, 3) for column in designs.T),
                    f"{np.mean([settled(run) for run in group]):.0f}",
                    sum(point["score"]["solved"] for point in last),
                    f"{np.mean(broken):.0%}",
                ]
            )
    header = "problem, strategy, budget, runs, reference, true worst objective, design"
    return markdown(f"{header}, simulations to settle, solved, truly infeasible", rows)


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
