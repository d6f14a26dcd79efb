"""How many simulations a run needed: the count from which its incumbent stayed good."""

from collections.abc import Callable

from rego_torch import problems

from ..harness.records import Record

# Late incumbents hardly differ, within a run or between seeds, so those that agree to this many
# decimals share one score. On P1 to P5 that moves a score by a fraction of the tolerance.
_DECIMALS = 3
_verdicts: dict[tuple, bool] = {}


def of_design(run: Record) -> int:
    """Good is a true regret and violation within the problem's tolerance."""
    benchmark = problems.get(run["problem"])

    def is_good(best: Record) -> bool:
        key = (benchmark.name, *(round(value, _DECIMALS) for value in best["design"].values()))
        if key not in _verdicts:
            _verdicts[key] = problems.score(benchmark, best["design"], True).solved
        return _verdicts[key]

    return _since(run, is_good)


def of_prediction(run: Record) -> int:
    """Good is a predicted worst objective within that tolerance of the result's."""
    benchmark = problems.get(run["problem"])
    name = benchmark.problem.objective
    final = run["checkpoints"][-1]["result"]["worst_case"][name]["value"]
    reach = benchmark.tolerance * benchmark.spreads[name]
    return _since(run, lambda best: best["feasible"] and abs(best["value"] - final) <= reach)


def _since(run: Record, is_good: Callable[[Record], bool]) -> int:
    """Incumbent n comes from n simulations. A run that never settles counts as its budget."""
    count = len(run["incumbents"])
    while count and (best := run["incumbents"][count - 1]) and is_good(best):
        count -= 1
    return count
