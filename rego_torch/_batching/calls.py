"""What a study asks of its batch. With no batch, each of these simply does its job."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from functools import wraps
from typing import Any, NamedTuple, ParamSpec, TypeVar

import numpy as np
import torch
from torch import Tensor

P = ParamSpec("P")
R = TypeVar("R")


class Call(NamedTuple):
    function: Callable[..., Any]
    args: tuple[Any, ...]
    kwargs: dict[str, Any]
    widest: int | None = None  # the most studies that a stack may hold


class Read(NamedTuple):
    tensors: tuple[Tensor, ...]


class Meeting(NamedTuple):
    rank: int


Request = Call | Read | Meeting


class Situation(NamedTuple):
    """Where the running code is. `submit` waits for the batch to answer a request."""

    has_company: bool = False
    is_stacked: bool = False
    submit: Callable[[Request], Any] | None = None


SITUATION = ContextVar("situation", default=Situation())  # noqa: B039 - it is immutable


def batched(function: Callable[P, R], *, widest: int | None = None) -> Callable[P, R]:
    """Let the calls that the studies of a batch make to `function` run as one, under `torch.vmap`.

    It must leave its arguments unchanged, and neither branch on a tensor's values nor make a shape
    depend on them. If it does, each study runs it alone, and a log line says so. No stack holds
    more than `widest` studies.
    """

    @wraps(function)
    def call(*args: P.args, **kwargs: P.kwargs) -> R:
        if (submit := SITUATION.get().submit) is None:
            return function(*args, **kwargs)
        return submit(Call(function, args, kwargs, widest))

    return call


def read(*tensors: Tensor) -> list[Any]:
    """The `tolist()` of each tensor. See `read_arrays`."""
    return [array.tolist() for array in read_arrays(*tensors)]


def read_arrays(*tensors: Tensor) -> list[np.ndarray]:
    """Copies on the host, from one transfer for all the studies of a batch."""
    if (submit := SITUATION.get().submit) is None or not tensors:
        return [tensor.detach().cpu().numpy().copy() for tensor in tensors]
    return submit(Read(tensors))


def meet(rank: int) -> None:
    """Wait until every study of the batch has come to a meeting. The lowest rank goes on first.

    Here the studies share the global generators, so meet in no block that has seeded them.
    """
    if (submit := SITUATION.get().submit) is not None:
        submit(Meeting(rank))


@contextmanager
def situated(situation: Situation) -> Iterator[None]:
    token = SITUATION.set(situation)
    try:
        yield
    finally:
        SITUATION.reset(token)


def alone() -> AbstractContextManager[None]:
    """Run the block at once, for this study only. No other takes a turn meanwhile."""
    return situated(SITUATION.get()._replace(submit=None))


def outside() -> Callable[[], AbstractContextManager[None]]:
    """Call this before a batch. It gives blocks in which the user's code knows of no batch, and is
    back in the caller's inference mode, which the studies had to leave."""
    situation, is_inference = SITUATION.get(), torch.is_inference_mode_enabled()

    @contextmanager
    def block() -> Iterator[None]:
        with situated(situation), torch.inference_mode() if is_inference else nullcontext():
            yield

    return block


def has_company() -> bool:
    """Whether this study is one of a batch, even if it is alone in this call."""
    return SITUATION.get().has_company


def is_stacked() -> bool:
    """Whether the tensors at hand have a hidden leading dimension of studies."""
    return SITUATION.get().is_stacked
