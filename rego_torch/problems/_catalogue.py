"""Benchmarks by name."""

import copy

from . import _classic, _held_out, _paper, _ring, _tuning
from ._benchmark import Benchmark

_BENCHMARKS = {
    benchmark.name: benchmark
    for module in (_paper, _classic, _tuning, _held_out, _ring)
    for benchmark in module.BENCHMARKS
}


def names() -> tuple[str, ...]:
    """The names that `get` accepts."""
    return tuple(_BENCHMARKS)


def get(name: str) -> Benchmark:
    """The benchmark called `name`, as a copy that is safe to change."""
    if name not in names():
        raise ValueError(f"There is no benchmark {name!r}. Choose from {', '.join(names())}.")
    return copy.deepcopy(_BENCHMARKS[name])
