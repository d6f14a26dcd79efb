"""Values such as -9999 or 0, which a script writes in a table in place of a failed run's result."""

import math
import re
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

from .._problem.problem import Problem, simulated_outputs
from .._records.stand_ins import stand_ins
from .._records.trial import Trial

# A placeholder lies this many spacings beyond the other values, where honest ones that are clipped
# at 0 lie about one. Fewer are enough where no other output of its row looks sound.
_GAP, _GAP_IF_FILLED = 6.0, 3.0
_NEIGHBOURS = 11  # of the nearest values, which give the spacing
_REPEATS = 3  # before a value amid the others stands out


def suspects(
    problem: Problem, results: Sequence[Trial], vouched: Collection[int]
) -> dict[float, list[int]]:
    """By each value that looks like a placeholder, the ids of the results that hold it.

    Args:
        vouched: The ids of those whose status says that they succeeded.
    """
    names = simulated_outputs(problem)
    found = defaultdict(set)
    for number, (_, value) in stand_ins(problem, results).items():
        found[value].add(number)
    filled = _filled(results, names)
    for number, value in filled.items() if len(names) > 1 else ():
        if _is_made_up(value) and (value or number not in vouched):
            found[value].add(number)
    for name in names:
        holders = defaultdict(list)
        for trial in results:
            holders[(trial.outputs or {})[name]].append(trial)
        # A simulation that was run twice is expected to repeat its value.
        counts = {v: len({tuple(t.inputs.values()) for t in holders[v]}) for v in holders}
        odd = set(filter(_is_made_up, counts))
        odd -= {v for v in odd if v > 0 and counts[v] == 1 and v / 10 in counts}  # a sweep
        filling = {v for v in counts if all(trial.id in filled for trial in holders[v])}
        odd |= {v for v in filling if counts[v] > 1 and len(names) > 1}
        others = {v: count for v, count in counts.items() if v not in odd}
        for value in odd:
            is_all = value in filling and len(counts) == 1 < counts[value] and _is_made_up(value)
            gap = _GAP_IF_FILLED if value in filling else _GAP
            if is_all or _stands_out(value, counts[value], others, gap):
                found[value].update(trial.id for trial in holders[value])
    return {value: sorted(numbers) for value, numbers in sorted(found.items())}


def failures(problem: Problem, results: Sequence[Trial], values: Collection[float]) -> list[Trial]:
    """The results in which an output is one of these values, each as a failure."""
    names = simulated_outputs(problem)
    # A 0 is often honest. Where failures fill their rows with it, one among results is left.
    filled, honest = _filled(results, names), set()
    if 0 in values and 0 in filled.values():
        honest = {trial.id for trial in results} - set(filled)
        honest -= set(suspects(problem, results, ()).get(0, ()))
    failed = []
    for trial in results:
        outputs = {name: (trial.outputs or {})[name] for name in names}
        for name, value in outputs.items():
            if any(_is_same(value, given) for given in values) and (
                value or trial.id not in honest
            ):
                reason = f"the table has {written(value)} for {name!r}, which marks a failure"
                failed.append(replace(trial, status="failed", outputs=None, reason=reason))
                break
    return failed


def written(value: float) -> str:
    """The shortest text that reads as exactly this value."""
    spellings = repr(value + 0.0).removesuffix(".0"), f"{value:g}"
    return min((text for text in spellings if float(text) == value), key=len)


def _is_same(value: float, given: float) -> bool:
    """In single precision, 1e30 is written as 1.00000002e30."""
    return math.isclose(value, given, rel_tol=1e-7 if abs(given) > 1e9 else 0.0)


def _filled(results: Sequence[Trial], names: Sequence[str]) -> dict[int, float]:
    """By id, the value of each result whose outputs are all the same."""
    values = {trial.id: {(trial.outputs or {})[name] for name in names} for trial in results}
    return {number: same.pop() for number, same in values.items() if len(same) == 1}


def _is_made_up(value: float) -> bool:
    """Whether it is 0, -1, or a large number of only nines or a power of ten."""
    is_round = re.match(r"-?(9\.9+0*|1\.0+)e", f"{value:.6e}") is not None
    return value in (0, -1) or (is_round and not -99 < value < 999)


def _stands_out(value: float, count: int, others: Mapping[float, int], gap: float) -> bool:
    """Whether a value that occurs `count` times is unlike the others, given with their counts."""
    nearest = sorted(others, key=lambda other: abs(other - value))[:_NEIGHBOURS]
    is_nines = f"{abs(value):e}".startswith("9.9")
    if not nearest:
        return is_nines
    are_counts = all(map(float.is_integer, others))
    if min(others) < value < max(others):  # a symmetric problem may repeat a 0
        return value != 0 and not are_counts and count >= _REPEATS * max(others.values())
    if value < 0 < min(others) and (count > 1 or not are_counts):
        return True
    if count == 1 and abs(value) > 1 and not is_nines and abs(value) <= 10 * abs(nearest[0]):
        return False  # one round value, such as 1000, in the next decade
    spacing = abs(nearest[-1] - nearest[0]) / (len(nearest) - 1) if len(nearest) > 1 else nearest[0]
    return abs(nearest[0] - value) > gap * abs(spacing)
