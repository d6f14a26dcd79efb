"""How runs ended, by problem and in total: what they claimed, and what was true."""

import math
import statistics
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from rego_torch import problems

from .records import Group, Record
from .table import markdown

_STORED_PRECISION = 1e-7  # optima are stored to eight digits


@dataclass(frozen=True)
class Ending:
    """One run's last result, judged. None stands for what its record does not hold."""

    good: bool
    called_feasible: bool
    falsely_feasible: bool
    verified: bool | None
    gap_holds: bool | None
    converged: bool | None
    within_rtol: bool | None  # of a run that converged
    simulations_an_input: float
    seconds: float | None
    cpu_seconds: float | None


def ending(record: Record, within: float) -> Ending:
    """Judge a record. A good run is feasible, called so and truly so, with a loss of `within`."""
    benchmark, last = problems.get(record["problem"]), record["checkpoints"][-1]
    result, score, size = last["result"], last["score"], abs(benchmark.optimum)
    sign = 1 if benchmark.problem.minimize else -1
    # Not the record's loss, which older records lack.
    shortfall = sign * (score["objective"] - benchmark.optimum) - _STORED_PRECISION * size
    sound = result["feasible"] and score["truly_feasible"]
    gap, status = record.get("gap"), record.get("status")
    converged = None if status is None else status == "converged"
    return Ending(
        good=sound and shortfall <= within * size,
        called_feasible=result["feasible"],
        falsely_feasible=score["falsely_feasible"],
        verified=record.get("verified"),
        gap_holds=None if gap is None else shortfall <= gap,
        converged=converged,
        within_rtol=(sound and shortfall <= record.get("rtol", 0) * size) if converged else None,
        simulations_an_input=len(record["incumbents"]) / len(benchmark.problem.inputs),
        seconds=record["seconds_per_iteration"],
        cpu_seconds=record.get("cpu_seconds_per_iteration"),
    )


def summary(groups: dict[Group, list[Record]], within: float) -> str:
    """For each strategy, a row for each problem and budget, and then their totals."""
    if not 0 <= within < math.inf:
        raise ValueError(f"--within is {within}. Give a share of the optimum, such as 0.01.")
    rows = []
    for strategy in dict.fromkeys(label for _, _, label in groups):
        own = {
            (problem, budget): [ending(record, within) for record in records]
            for (problem, budget, label), records in groups.items()
            if label == strategy
        }
        rows += [[name, strategy, budget, *_cells(runs)] for (name, budget), runs in own.items()]
        rows += [["total", strategy, b, *_cells(runs)] for b, runs in _totals(own).items()]
    header = (
        f"problem, strategy, budget, feasible and within {100 * within:g}%, called feasible, "
        "falsely feasible, verified, gap holds, converged, of those within rtol, "
        "median simulations an input, s/iteration, CPU s/iteration"
    )
    return markdown(header, rows)


def _totals(own: dict[tuple[str, int], list[Ending]]) -> dict[str, list[Ending]]:
    """All runs, after those of each budget an input if a problem was run at several budgets."""
    shares: dict[float, list[Ending]] = {}
    if len({name for name, _ in own}) < len(own):
        for (name, budget), runs in own.items():
            shares.setdefault(budget / len(problems.get(name).problem.inputs), []).extend(runs)
    totals = {f"{share:.3g}d": shares[share] for share in sorted(shares)}
    return totals | {"all": [run for runs in own.values() for run in runs]}


def _cells(runs: Sequence[Ending]) -> list[str]:
    return [
        _share(run.good for run in runs),
        _share(run.called_feasible for run in runs),
        _share(run.falsely_feasible for run in runs),
        _share(run.verified for run in runs),
        _share(run.gap_holds for run in runs),
        _share(run.converged for run in runs),
        _share(run.within_rtol for run in runs),
        _median((run.simulations_an_input for run in runs), 1),
        _median((run.seconds for run in runs), 3),
        _median((run.cpu_seconds for run in runs), 3),
    ]


def _share(flags: Iterable[bool | None]) -> str:
    known = [flag for flag in flags if flag is not None]
    return f"{sum(known)}/{len(known)}" if known else "-"


def _median(values: Iterable[float | None], decimals: int) -> str:
    known = [value for value in values if value is not None]
    return f"{statistics.median(known):.{decimals}f}" if known else "-"
