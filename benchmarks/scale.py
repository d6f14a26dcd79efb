"""Time and memory of the default strategy as problems grow, and along a long run."""

import argparse
import itertools
import multiprocessing
import resource
import sys
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np
import torch
from scipy.stats import qmc

from rego_torch import Problem, Study

_T = TypeVar("_T")
_STATUS = Path("/proc/self/status")


class Cost(NamedTuple):
    """Seconds, and then peak megabytes on the host and on a GPU."""

    first_ask: float
    later_ask: float
    result: float
    memory: float
    gpu_memory: float


class Synthetic:
    """A bowl with a ripple, under wavy limits. Half of the inputs are the environment."""

    def __init__(self, inputs: int, constraints: int) -> None:
        dx = (inputs + 1) // 2
        self.problem = Problem(
            {f"x{i}": (-1, 1) for i in range(dx)},
            environment={f"e{i}": (-1, 1) for i in range(inputs - dx)},
            minimize="f",
            constraints={f"h{j}": (None, 1.5) for j in range(constraints)},
        )
        self._dx = dx
        self._weights = np.random.default_rng(0).normal(size=(2, 1 + constraints, inputs))
        self._weights /= np.sqrt(inputs)
        # The environment's total effect does not grow with its size, so the limits can be met.
        self._weights[..., dx:] /= np.sqrt(inputs)

    def simulate(self, inputs: Mapping[str, float]) -> dict[str, float]:
        point = np.array([inputs[name] for name in self.problem.inputs])
        slope, phase = self._weights @ point
        values = slope + 0.5 * np.sin(2 * phase)
        values[0] += 4 * np.mean((point[: self._dx] - 0.3) ** 2)
        return dict(zip(["f", *self.problem.constraints], values.tolist(), strict=True))


def measure(simulations: int, inputs: int, constraints: int, device: str) -> Cost:
    """Add a Latin hypercube, then time two asks and a result. The peaks are the process's."""
    torch.set_num_threads(1)
    case = Synthetic(inputs, constraints)
    study = Study(case.problem, seed=0, device=device)
    for row in 2 * qmc.LatinHypercube(inputs, seed=0).random(simulations) - 1:
        point = dict(zip(case.problem.inputs, row, strict=True))
        study.add(point, case.simulate(point))
    asks = []
    for _ in range(2):
        trial, seconds = _timed(study.ask)
        asks.append(seconds)
        study.tell(trial, case.simulate(trial.inputs))
    _, result = _timed(study.result)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss  # bytes on macOS, else kilobytes
    peak_mb = peak / (2**20 if sys.platform == "darwin" else 2**10)
    gpu = torch.cuda.max_memory_allocated(device) if device.startswith("cuda") else 0
    return Cost(asks[0], asks[1], result, peak_mb, gpu / 2**20)


def creep(iterations: int, device: str) -> Iterator[tuple[int, float]]:
    """The iteration and the resident megabytes, at up to ten places along one run."""
    torch.set_num_threads(1)
    case = Synthetic(inputs=4, constraints=1)
    study = Study(case.problem, seed=0, device=device)
    marks = {iterations * tenth // 10 for tenth in range(1, 11)}
    for iteration in range(1, iterations + 1):
        trial = study.ask()
        study.tell(trial, case.simulate(trial.inputs))
        if iteration in marks:
            yield iteration, int(_STATUS.read_text().split("VmRSS:")[1].split()[0]) / 2**10


def main(arguments: Sequence[str] | None = None) -> None:
    """Print a Markdown table, a row at a time."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks.scale", description=__doc__)
    parser.add_argument("--simulations", nargs="+", type=_count, default=[100, 1000])
    parser.add_argument("--inputs", nargs="+", type=_count, default=[4, 30])
    parser.add_argument("--constraints", nargs="+", type=_count, default=[1, 10])
    parser.add_argument("--device", default="cpu")
    parser.add_argument("--creep", type=_count, metavar="N", help="follow N iterations instead")
    options = parser.parse_args(arguments)
    try:
        Study(
            Synthetic(max(options.inputs), max(options.constraints)).problem, device=options.device
        )
    except ValueError as error:
        parser.error(str(error))

    if options.creep:
        if not _STATUS.exists():
            parser.error(f"--creep reads {_STATUS}, so it needs Linux.")
        _header(["iteration", "resident MB"])
        for iteration, memory in creep(options.creep, options.device):
            _row([str(iteration), f"{memory:.0f}"])
        return
    if min(options.simulations) < (least := 2 * max(options.inputs) + 2):
        parser.error(f"No model is fitted to fewer than {least} simulations. Give at least that.")

    peaks = ["peak MB", "peak GPU MB"][: 1 + options.device.startswith("cuda")]
    times = ["first ask, s", "later ask, s", "result, s"]
    _header(["simulations", "inputs", "constraints", *times, *peaks])
    for case in itertools.product(options.simulations, options.inputs, options.constraints):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
            cost = fresh.submit(measure, case[0], case[1], case[2], options.device).result()
        megabytes = [f"{size:.0f}" for size in cost[3:][: len(peaks)]]
        _row([*map(str, case), *(f"{seconds:.2f}" for seconds in cost[:3]), *megabytes])


def _timed(function: Callable[[], _T]) -> tuple[_T, float]:
    start = time.perf_counter()
    return function(), time.perf_counter() - start


def _count(word: str) -> int:
    if not word.isdecimal() or int(word) < 1:
        raise argparse.ArgumentTypeError(f"{word!r} must be a whole number, 1 or more")
    return int(word)


def _header(names: Sequence[str]) -> None:
    _row(names)
    print("|" + "--:|" * len(names), flush=True)


def _row(cells: Sequence[str]) -> None:
    print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
