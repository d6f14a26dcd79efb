"""Values such as 1e30, which a solver writes in place of a result when it has failed."""

import math
import statistics
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from .._problem.problem import Problem, simulated_outputs
from .trial import Trial

# How many decades a stand-in lies above every ordinary value. The more that a number looks made
# up, the fewer it takes.
_GAP_IF_REPEATED, _GAP_IF_ROUND, _GAP_OTHERWISE = 2.5, 4.0, 12.0
_GAP_ABOVE_NOTHING = 20.0  # counted from 1, while no ordinary value or limit gives a scale
_SMALLEST = 999.0
_FEWEST_OTHERS = 5  # before a number that looks computed can be judged
_LARGEST_OF_TYPES = {f"{x:.4e}" for x in (2**31 - 1, 2**63 - 1, 3.4028235e38, 1.7976931e308)}


def stand_ins(problem: Problem, trials: Sequence[Trial]) -> dict[int, tuple[str, float]]:
    """By id, the successful trials that hold a stand-in, each with its output's name and value."""
    done = [trial for trial in trials if trial.status == "done"]
    found: dict[int, tuple[str, float]] = {}
    for name in simulated_outputs(problem):
        values = {trial.id: (trial.outputs or {})[name] for trial in done}
        if max(map(abs, values.values()), default=0.0) < _SMALLEST:
            continue
        # A simulation that was run twice is expected to repeat its value.
        sizes = {(tuple(trial.inputs.values()), abs(values[trial.id])) for trial in done}
        limits = [abs(limit) for limit in problem.constraints.get(name, ()) if limit]
        least = _least_stand_in(Counter(size for _, size in sizes), max(limits, default=0.0))
        found = {i: (name, value) for i, value in values.items() if abs(value) >= least} | found
    return dict(sorted(found.items()))


def as_modelled(problem: Problem, trials: Sequence[Trial]) -> list[Trial]:
    """The trials that are not discarded, with those that hold a stand-in as failed."""
    reasons = {
        number: f"the output {name!r} is {value:g}, which stands in for a failure"
        for number, (name, value) in stand_ins(problem, trials).items()
    }
    return [
        replace(trial, status="failed", reason=reasons[trial.id]) if trial.id in reasons else trial
        for trial in trials
        if trial.status != "discarded"
    ]


def _least_stand_in(counts: Counter[float], limit: float) -> float:
    """The size from which values are stand-ins, given how often each size occurs.

    Stand-ins lie beyond a gap that is wider than the range of the ordinary values. An output that
    really spans many decades fills them, and so leaves no such gap.
    """
    sizes = sorted(size for size in counts if size > 0)
    decades = [math.log10(size) for size in sizes]
    for at, size in enumerate(sizes):
        highest = max(sizes[at - 1] if at else 0.0, limit)
        gap = decades[at] - math.log10(highest or 1.0)
        if size < _SMALLEST or gap < _GAP_IF_REPEATED:
            continue
        # The median leaves out the tiny values of an output that passes through zero.
        reach = decades[at - 1] - statistics.median(decades[:at]) if at else 0.0
        needed = max(_gap_needed(above, counts[above], at, reach) for above in sizes[at:])
        if gap >= (needed if highest else max(needed, _GAP_ABOVE_NOTHING)):
            return size
    return math.inf


def _gap_needed(size: float, count: int, n_others: int, reach: float) -> float:
    """How many decades above the ordinary values a size must lie to count as a stand-in.

    It occurs `count` times, and the `n_others` ordinary sizes reach `reach` decades above their
    median.
    """
    digits = f"{size:.5e}".partition("e")[0].replace(".", "").rstrip("0")
    is_round = len(digits) == 1 or set(digits) == {"9"} or f"{size:.4e}" in _LARGEST_OF_TYPES
    if is_round:
        return (_GAP_IF_REPEATED if count > 1 else _GAP_IF_ROUND) + reach
    if count > 1:
        return _GAP_IF_ROUND + reach
    return _GAP_OTHERWISE + 4 * reach if n_others >= _FEWEST_OTHERS else math.inf
