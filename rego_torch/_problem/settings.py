"""The settings of a run, checked alike for Python calls, study files and flags."""

from typing import Any

from .checks import as_count, as_finite

MAX_SIMULATIONS = 4000
MAX_WORKERS = 1000


def as_budget(value: Any, dim: int) -> int:
    """A budget that can fit a model of `dim` inputs."""
    budget = as_count(value, "`budget`", least=1)
    if budget < dim + 2:
        raise ValueError(
            f"A budget of {budget} is too small to fit a model of {dim} inputs. Give at least "
            f"{dim + 2}; about {15 * dim} is a good start."
        )
    if budget > MAX_SIMULATIONS:
        raise ValueError(f"A budget of {budget} is past the limit. Give at most {MAX_SIMULATIONS}.")
    return budget


def as_workers(value: Any, what: str = "`workers`") -> int:
    if (count := as_count(value, what, least=1)) > MAX_WORKERS:
        raise ValueError(f"{what} is {count}. Give at most {MAX_WORKERS}.")
    return count


def as_timeout(value: Any, what: str = "`timeout`") -> float | None:
    if value is None:
        return None
    if (seconds := as_finite(value, what)) <= 0:
        raise ValueError(f"{what} is {value}. Give a positive number of seconds, or leave it out.")
    return seconds


def as_confidence(value: Any, what: str = "`confidence`") -> float | None:
    if value is None:
        return None
    if not 0.5 <= (probability := as_finite(value, what)) <= 0.9999:
        raise ValueError(f"{what} is {value}. Give a probability from 0.5 to 0.9999.")
    return probability
