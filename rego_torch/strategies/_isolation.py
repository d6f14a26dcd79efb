"""A strategy's work, kept apart from the state of the user's own program."""

from collections.abc import Iterator
from contextlib import contextmanager

import torch

from ..solvers._ascent import is_alone_on_host
from ._types import Observations

_THREADED_FROM = 500  # simulations; below this, threads cost more than they save


@contextmanager
def isolated(data: Observations) -> Iterator[None]:
    """Seed the global generators, which BoTorch draws from, and put everything back after."""
    device, threads = data.space.device, torch.get_num_threads()
    gpus = [device] if device.type == "cuda" else []
    with torch.random.fork_rng(gpus), torch.inference_mode(False), torch.no_grad():
        torch.default_generator.manual_seed(data.seed)
        for gpu in gpus:
            with torch.cuda.device(gpu):
                torch.cuda.manual_seed(data.seed)
        # Threads are set for the whole process, and a stack of studies can use them all.
        if not is_alone_on_host(data.inputs) or len(data.inputs) >= _THREADED_FROM:
            yield
            return
        torch.set_num_threads(1)
        try:
            yield
        finally:
            torch.set_num_threads(threads)
