"""Benchmarks by name."""

import copy

from . import (
    _classic,
    _engineering,
    _engineering_held_out,
    _fresh,
    _held_out,
    _paper,
    _ring,
    _rough,
    _rough_held_out,
    _tuning,
)
from ._benchmark import Benchmark

_BENCHMARKS = {
    benchmark.name: benchmark
    for module in (
        _paper,
        _classic,
        _tuning,
        _held_out,
        _ring,
        _engineering,
        _engineering_held_out,
        _rough,
        _rough_held_out,
        _fresh,
    )
    for benchmark in module.BENCHMARKS
}


def names() -> tuple[str, ...]:
    """Return the name of every benchmark, as `get` accepts it."""
    return tuple(_BENCHMARKS)


def get(name: str) -> Benchmark:
    """Return a benchmark by name, as a copy that is safe to change.

    Args:
        name: One of `names()`.

    Raises:
        ValueError: If there is no such benchmark.

    Example:
        >>> ring = get("ring")
        >>> list(ring.problem.design)
        ['width', 'gap', 'length']
    """
    if name not in names():
        raise ValueError(f"There is no benchmark {name!r}. Choose from {', '.join(names())}.")
    return copy.deepcopy(_BENCHMARKS[name])
