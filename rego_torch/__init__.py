"""Find the design that is best, and meets every limit, in the worst case."""

import importlib
from typing import TYPE_CHECKING, Any

from ._execution import current_trial_id
from ._journal_format import JournalError
from ._problem import Problem
from ._records import Incumbent, Trial
from ._result import Result, WorstCase
from ._sets import Ball, Box, Coupled, Ellipsoid
from ._variables import Choice, Integer, Log

if TYPE_CHECKING:
    from ._optimize import optimize
    from ._predictions import Predictions
    from ._space import Space
    from ._study import Study
    from ._verification import Comparison, Verification, verify
    from ._yield import Yield, estimate_yield

__all__ = [
    "Ball",
    "Box",
    "Choice",
    "Comparison",
    "Coupled",
    "Ellipsoid",
    "Incumbent",
    "Integer",
    "JournalError",
    "Log",
    "Predictions",
    "Problem",
    "Result",
    "Space",
    "Study",
    "Trial",
    "Verification",
    "WorstCase",
    "Yield",
    "current_trial_id",
    "estimate_yield",
    "optimize",
    "verify",
]

# These import torch, which takes seconds, so they load on first use.
_LAZY = {
    "Predictions": "_predictions",
    "Space": "_space",
    "Study": "_study",
    "optimize": "_optimize",
    "Comparison": "_verification",
    "Verification": "_verification",
    "verify": "_verification",
    "Yield": "_yield",
    "estimate_yield": "_yield",
}
_PACKAGES = ("acquisition", "problems", "solvers", "strategies", "surrogates", "testing")
# These need Matplotlib. `dir` leaves them out, or `help` would fail without it.
_EXTRAS = ("plots", "report")


def __getattr__(name: str) -> Any:
    if name in _LAZY:
        return getattr(importlib.import_module(f".{_LAZY[name]}", __name__), name)
    if name in _PACKAGES + _EXTRAS:
        return importlib.import_module(f".{name}", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted([*__all__, *_PACKAGES])
