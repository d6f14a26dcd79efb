"""The settings of a run, checked alike for Python calls, study files and flags."""

from typing import Any, NamedTuple

from .checks import as_count, as_finite

MAX_SIMULATIONS = 4000
MAX_WORKERS = 1000


class Target(NamedTuple):
    """The gap at which a run may stop."""

    rtol: float
    atol: float

    def allowed(self, objective: float) -> float:
        return self.atol + self.rtol * abs(objective)


def as_target(rtol: Any, atol: Any) -> Target | None:
    rtol, atol = as_rtol(rtol), as_atol(atol)
    return None if rtol is None and atol is None else Target(rtol or 0.0, atol or 0.0)


def as_rtol(value: Any, what: str = "`rtol`") -> float | None:
    if value is None:
        return None
    if not 0 <= (share := as_finite(value, what)) < 1:
        raise ValueError(f"{what} is {value}. Give a share from 0 to below 1, such as 0.01 for 1%.")
    return share


def as_atol(value: Any, what: str = "`atol`") -> float | None:
    if value is None:
        return None
    if (amount := as_finite(value, what)) < 0:
        raise ValueError(f"{what} is {value}. Give 0 or more, in the objective's units.")
    return amount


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
