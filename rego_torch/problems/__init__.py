"""Analytic test problems with known optima, and an oracle that scores a design on them."""

from ._benchmark import Benchmark
from ._catalogue import get, names
from ._oracle import true_worst_case
from ._ring import ring_spectrum
from ._score import Score, score

__all__ = [
    "Benchmark",
    "Score",
    "get",
    "names",
    "ring_spectrum",
    "score",
    "true_worst_case",
]
