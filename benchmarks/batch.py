"""A batch of studies beside one study alone, and beside the published loop in stock BoTorch."""

import argparse
import time
import warnings
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from itertools import product

import torch
from botorch.exceptions import OptimizationWarning

from rego_torch import Study, optimize, optimize_many, problems
from rego_torch._batching import meet
from rego_torch._study.many import run_as_batch
from rego_torch.problems import Benchmark
from rego_torch.strategies import Strategy

from .baseline import Baseline
from .counting import Counts
from .speed import first_samples

_STRATEGIES = {"rego": "rego", "default": None}
_COLUMNS = (
    "problem | strategy | calls, alone | calls, batch | ratio | reads, alone | reads, batch "
    "| asks a second, alone | batch | stock loop | batch / stock loop"
)
_ASKED, _WITH_TOLERANCES = ["P1", "P3", "P4", "two-bar"], ["two-bar", "cold-plate"]
_SIMULATIONS_AN_INPUT = {"rego": 13, "default": 5}  # of a whole run; "rego" starts with 10


def _clock() -> Callable[[], float]:
    """On the CPU it is the process's, so other programs do not disturb it."""
    return time.perf_counter if torch.cuda.is_initialized() else time.process_time


def prepared(
    benchmark: Benchmark, strategy: Strategy | str | None, count: int, device: str
) -> list[Study]:
    """Studies with the seeds from 0, each with its own first samples."""
    studies = [
        Study(benchmark.problem, seed=seed, strategy=strategy, device=device)
        for seed in range(count)
    ]
    for study in studies:
        for inputs in first_samples(benchmark, study.seed):
            study.add(inputs, benchmark.simulate(inputs))
    return studies


def iterate(
    benchmark: Benchmark, studies: list[Study], iterations: int, counts: Counts | None = None
) -> float:
    """Ask and tell, in a batch if there are several studies. Returns the asks a second."""
    clock = _clock()
    simulating = 0.0

    def task(study: Study) -> None:
        nonlocal simulating
        for _ in range(iterations):
            meet(0)
            trial = study.ask()
            since = clock()
            with counts.paused() if counts else nullcontext():
                outputs = benchmark.simulate(trial.inputs)
            simulating += clock() - since
            study.tell(trial, outputs)

    start = clock()
    with counts or nullcontext():
        run_as_batch(studies, task) if len(studies) > 1 else task(studies[0])
    return len(studies) * iterations / (clock() - start - simulating)


def print_sites(counts: Counts, iterations: int, most: int) -> None:
    """Where an iteration's calls and reads come from."""
    stacked = Counter({name: counts.calls[name] for name in counts.stacks})
    print(f"\nIn stacks: {stacked.total() / iterations:.0f} calls an iteration")
    for name, calls in stacked.most_common():
        stacks, width = counts.stacks[name], counts.widths[name] / counts.stacks[name]
        print(f"{calls / iterations:9.1f}  {name}: {stacks / iterations:.1f} stacks of {width:.1f}")
    for title, sites in ("Calls outside stacks", counts.calls - stacked), ("Reads", counts.reads):
        print(f"{title}: {sites.total() / iterations:.0f} an iteration")
        for site, count in sites.most_common(most):
            print(f"{count / iterations:9.1f}  {site}")
    print(flush=True)


def _row(benchmark: Benchmark, name: str, stock: float | None, options: argparse.Namespace) -> None:
    iterations, sizes = options.iterations, (1, options.studies)

    def run(size: int, counts: Counts | None = None) -> float:
        studies = prepared(benchmark, _STRATEGIES[name], size, options.device)
        return iterate(benchmark, studies, iterations, counts)

    counted, timed = ["-"] * 5, ["-"] * 4
    alone, batch = Counts(), Counts(by_site=bool(options.sites))
    if options.only != "times":
        run(1, alone)
        run(options.studies, batch)
        totals = alone.calls, batch.calls, alone.reads, batch.reads
        counted = [f"{total.total() / iterations:,.0f}" for total in totals]
        counted.insert(2, f"{batch.calls.total() / alone.calls.total():.2f}")
    if options.only != "counts":
        rates = [run(size) for size in sizes]
        timed[:2] = (f"{rate:.1f}" for rate in rates)
        if stock:
            timed[2:] = f"{stock:.2f}", f"{rates[1] / stock:.1f}"
    print("|", " | ".join([benchmark.name, name, *counted, *timed]), "|", flush=True)
    if options.sites and options.only != "times":
        print_sites(batch, iterations, options.sites)


def _whole_runs(benchmark: Benchmark, name: str, options: argparse.Namespace) -> None:
    """From the first sample to the result. The loop runs the first few of the batch's seeds."""
    budget = _SIMULATIONS_AN_INPUT[name] * len(benchmark.problem.inputs)
    arguments = benchmark.problem, benchmark.simulate, budget
    settings = {"strategy": _STRATEGIES[name], "device": options.device, "progress": False}
    clock, looped = _clock(), min(options.looped, options.studies)
    start = clock()
    for seed in range(looped):
        optimize(*arguments, seed=seed, **settings)
    middle = clock()
    optimize_many(*arguments, seeds=range(options.studies), **settings)
    loop, batch = (middle - start) / looped, (clock() - middle) / options.studies
    cells = benchmark.name, name, budget, f"{loop:.2f}", f"{batch:.2f}", f"{loop / batch:.1f}"
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.batch", description=__doc__)
    add = parser.add_argument
    add("--problems", nargs="+")
    add("--strategies", nargs="+", choices=list(_STRATEGIES), default=list(_STRATEGIES))
    add("--studies", type=int, default=32)
    add("--iterations", type=int, default=10)
    add("--stock-iterations", type=int, default=3, help="0 skips the stock loop")
    add("--whole-runs", action="store_true", help="time optimize_many against a loop of optimize")
    add("--looped", type=int, default=4, help="how many seeds that loop runs")
    add("--only", choices=["counts", "times"])
    add("--sites", type=int, nargs="?", const=30, default=0, help="list this many source lines")
    add("--device", default="cpu")
    return parser


def main(arguments: Sequence[str] | None = None) -> None:
    """Print a Markdown table. Calls and reads are those of one iteration."""
    parser = _parser()
    options = parser.parse_args(arguments)
    lowest = {"studies": 1, "iterations": 1, "looped": 1, "stock_iterations": 0, "sites": 0}
    for name, least in lowest.items():
        if (given := getattr(options, name)) < least:
            parser.error(f"--{name.replace('_', '-')} is {given}. Give {least} or more.")
    try:
        names = options.problems or (_WITH_TOLERANCES if options.whole_runs else _ASKED)
        benchmarks = [problems.get(name) for name in names]
        Study(benchmarks[0].problem, device=options.device)
    except ValueError as error:
        parser.error(str(error))

    torch.set_num_threads(1)
    warnings.simplefilter("ignore", OptimizationWarning)
    # No row pays for what torch loads on first use.
    iterate(benchmarks[0], prepared(benchmarks[0], "rego", 2, options.device), 1)
    if options.whole_runs:
        print("| problem | strategy | budget | seconds a study, loop | batch | loop / batch |")
        print(f"|---|---|{'--:|' * 4}", flush=True)
        for benchmark, name in product(benchmarks, options.strategies):
            _whole_runs(benchmark, name, options)
        return
    print(f"| {_COLUMNS} |\n|---|---|{'--:|' * 9}", flush=True)
    for benchmark in benchmarks:
        stock = None
        if options.stock_iterations and options.only != "counts":
            studies = prepared(benchmark, Baseline(), 1, options.device)
            stock = iterate(benchmark, studies, options.stock_iterations)
        for name in options.strategies:
            _row(benchmark, name, stock, options)


if __name__ == "__main__":
    main()
