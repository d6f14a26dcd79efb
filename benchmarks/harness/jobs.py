"""From the words on a command line to the list of runs that they ask for."""

import functools
import inspect
import math
import os
import pkgutil
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any
from urllib.parse import quote

from rego_torch import problems

from .suites import SUITES


@dataclass(frozen=True)
class Job:
    """One run, scored when it holds each of `checkpoints` simulations."""

    problem: str
    budget: int
    strategy: str
    seed: int
    device: str
    checkpoints: tuple[int, ...]
    workers: int = 1
    noise: float = 0.0

    @property
    def conditions(self) -> dict[str, float]:
        """What sets the run apart from a serial one on an exact simulator."""
        workers = {"workers": self.workers} if self.workers > 1 else {}
        return workers | ({"noise": self.noise} if self.noise else {})

    @property
    def name(self) -> str:
        """Unique to the run, and safe as a file's name."""
        plain = f"{self.problem}-{self.budget}-{quote(self.strategy, safe='')}-{self.seed}"
        return plain + "".join(f"-{key}={value}" for key, value in self.conditions.items())


def plan(
    specs: Sequence[str],
    strategies: Sequence[str],
    seeds: Sequence[str],
    device: str = "cpu",
    checkpoints: Sequence[float] = (),
    *,
    half: bool = True,
    workers: int = 1,
    noise: float = 0.0,
) -> list[Job]:
    """Every run, seed by seed, so that an unfinished sweep still covers every problem."""
    if not 0 <= noise < math.inf:
        raise ValueError(f"The noise is {noise}. Give a share of the spread, such as 0.01.")
    device = _available_device() if device == "auto" else device
    cases = [_case(spec) for word in specs for spec in SUITES.get(word, [word])]
    for strategy in strategies:
        load_strategy(strategy)  # a misspelt import fails once, here
    jobs = [
        Job(
            name,
            budget,
            strategy,
            seed,
            device,
            _checkpoints(budget, checkpoints, half),
            workers,
            noise,
        )
        for word in seeds
        for seed in _seeds(word)
        for name, budget in cases
        for strategy in strategies
    ]
    return list(dict.fromkeys(jobs))


def load_strategy(spec: str) -> Any:
    """None for "default", what `package.module:attribute` is or makes, or else the name."""
    if ":" not in spec:
        return None if spec == "default" else spec
    try:
        found = pkgutil.resolve_name(spec)
    except (ImportError, AttributeError) as error:
        raise ValueError(f"Cannot import the strategy {spec!r}: {error}.") from error
    # Not `callable`, as a strategy may itself be.
    is_factory = inspect.isroutine(found) or isinstance(found, type | functools.partial)
    return found() if is_factory else found


def _available_device() -> str:
    # Unless the cluster confines devices, a job that was given no GPU still sees the node's.
    granted = any(os.environ.get(name) for name in ("SLURM_JOB_GPUS", "SLURM_STEP_GPUS"))
    if "SLURM_JOB_ID" in os.environ and not granted:
        return "cpu"
    import torch  # slow, and otherwise needed only by the worker processes

    return "cuda" if torch.cuda.is_available() else "cpu"


def _case(spec: str) -> tuple[str, int]:
    name, colon, budget = spec.partition(":")
    if name not in problems.names():
        raise ValueError(
            f"There is no problem {name!r}. Choose from {', '.join(problems.names())}, or name a "
            f"suite, with no budget: {', '.join(SUITES)}."
        )
    if not colon:
        return name, problems.get(name).budget
    if not budget.isdecimal() or int(budget) < 2:
        raise ValueError(f"The budget in {spec!r} must be a whole number, 2 or more.")
    return name, int(budget)


def _seeds(word: str) -> range:
    match = re.fullmatch(r"(\d+)(?:-(\d+))?", word)
    seeds = range(int(match[1]), int(match[2] or match[1]) + 1) if match else range(0)
    if not seeds:
        raise ValueError(f"{word!r} names no seeds. Give a number, or a range such as 0-9.")
    return seeds


def _checkpoints(budget: int, extra: Sequence[float], half: bool) -> tuple[int, ...]:
    counts = {budget // 2, budget} if half else {budget}
    for value in extra:
        if not (0 < value < 1 or (1 <= value < math.inf and value == int(value))):
            raise ValueError(
                f"The checkpoint {value} is neither a number of simulations nor a fraction "
                "between 0 and 1."
            )
        # A count beyond this budget is meant for another problem of the sweep.
        counts.add(max(1, round(value * budget)) if value < 1 else min(int(value), budget))
    return tuple(sorted(counts))
