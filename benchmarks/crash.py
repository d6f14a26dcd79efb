"""Kill runs with SIGKILL at random moments, resume them, and audit the simulator's own log.

A simulation is *lost* if its record later changes or disappears, or if it returned before a kill
and is not in the journal. The exception is one *caught* between its return and the sync: it
returned less than 0.25 s before the kill, and its process began no other. A simulation is
*repeated* if it starts after it was recorded, or twice between two kills.
"""

import argparse
import json
import logging
import multiprocessing
import os
import random
import signal
import tempfile
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from rego_torch import JournalError, Study, Trial, current_trial_id, optimize, problems
from rego_torch.strategies import Strategy

INSTANT = 0.25
SLEEP = 0.2  # about as long as choosing a trial, so that kills fall in both
KILLS_A_STUDY = 25
WORKERS = {"in-thread": 1, "processes": 2, "Dask": 2}
STUDIES = (  # the problem, where it is simulated, and whether the simulator forks
    ("P1", "in-thread", True),
    ("P3", "processes", True),
    ("P5", "Dask", True),
    ("P3", "in-thread", False),
    ("P5", "processes", False),
    ("P1", "Dask", False),
    ("P5", "in-thread", True),
    ("P1", "processes", True),
)
COLUMNS = ("kills", "simulations", "interrupted", "caught", "lost", "repeated", "solved")


def live(
    name: str,
    journal: Path,
    log: Path,
    settings: dict[str, Any],
    forks: bool,
    scheduler: str | None,
) -> None:
    """One life of a run: the same call every time."""
    benchmark = problems.get(name)
    if forks:
        os.setpgrp()  # so that what is left of its pool can be ended

    def note(**event: Any) -> None:
        event |= {"id": current_trial_id(), "process": os.getpid(), "time": time.time()}
        with log.open("a") as file:
            file.write(json.dumps(event) + "\n")

    def simulate(inputs: dict[str, float]) -> dict[str, float]:
        note(inputs=inputs)
        if forks:
            quietly = (signal.SIGPIPE, signal.SIG_DFL)  # how the pool of a killed run ends
            with multiprocessing.get_context("fork").Pool(2, signal.signal, quietly) as pool:
                pool.map(time.sleep, [SLEEP, SLEEP])
        else:
            time.sleep(SLEEP)
        outputs = benchmark.simulate(inputs)
        note(inputs=inputs, outputs=outputs)
        return outputs

    # After each kill, the process that clears up for the workers would list what it found.
    os.environ["PYTHONWARNINGS"] = "ignore:resource_tracker"
    with ExitStack() as stack:
        if scheduler:
            from distributed import Client

            client = stack.enter_context(Client(scheduler))
            settings = {**settings, "executor": client.get_executor(pure=False)}
        optimize(benchmark.problem, simulate, journal=journal, progress=False, **settings)


@contextmanager
def cluster(folder: str) -> Iterator[str]:
    """The address of a local Dask scheduler. Like a real one, it outlives the runs on it."""
    from distributed import LocalCluster

    with LocalCluster(
        n_workers=WORKERS["Dask"],
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        local_directory=folder,
        silence_logs=logging.CRITICAL,
    ) as local:
        yield local.scheduler_address


def audit(
    events: list[dict[str, Any]], before: dict[int, Trial], after: dict[int, Trial], end: float
) -> Counter[str]:
    """Compare the log of a life that ended at `end` with the finished trials on either side."""
    starts = Counter(event["id"] for event in events if "outputs" not in event)
    returns = [event for event in events if "outputs" in event and event["time"] <= end]
    latest = {event["process"]: event["id"] for event in events}
    counts = Counter(
        repeated=sum(count - (number not in before) for number, count in starts.items()),
        lost=sum(after.get(number) != trial for number, trial in before.items()),
        interrupted=starts.total() - len(returns),
    )
    for event in returns:
        if trial := after.get(event["id"]):
            counts["lost"] += (trial.inputs, trial.outputs) != (event["inputs"], event["outputs"])
        else:
            caught = end - event["time"] < INSTANT and latest[event["process"]] == event["id"]
            counts["caught" if caught else "lost"] += 1
    return counts


def crash(
    name: str,
    folder: Path,
    kills: Sequence[tuple[int, float]],
    *,
    budget: int,
    seed: int,
    workers: int,
    strategy: Strategy | None = None,
    forks: bool = False,
    scheduler: str | None = None,
) -> Counter[str]:
    """Kill a run at each moment in turn, until it finishes or they run out.

    A moment is a number of lines in the log and a delay after them, so that it falls among the
    simulations however slow the machine is.
    """
    # Lives are forked from a server that has done the imports, so no kill is spent on those.
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["rego_torch._study.study", "distributed"])
    settings = {"budget": budget, "seed": seed, "workers": workers, "strategy": strategy}
    journal = folder / "study.jsonl"
    counts: Counter[str] = Counter()
    before: dict[int, Trial] = {}
    for life, (lines, delay) in enumerate([*kills, (0, None)]):
        log = folder / f"{life}.log"
        log.touch()
        arguments = (name, journal, log, settings, forks, scheduler)
        process = context.Process(target=live, args=arguments)
        process.start()
        while process.is_alive() and log.read_text().count("\n") < lines:
            time.sleep(0.005)
        process.join(delay)
        process.kill()
        end = time.time()
        process.join()
        if forks and process.pid:  # one of a killed pool may wait for ever on another's lock
            with suppress(OSError):
                os.killpg(process.pid, signal.SIGKILL)
        if process.exitcode not in (0, -9):
            raise RuntimeError(f"The run on {name} ended with status {process.exitcode}.")
        events = [json.loads(line) for line in log.read_text().split("\n")[:-1]]
        after = {}
        with suppress(JournalError):  # it has no header yet; damage would stop the next life
            after = {t.id: t for t in Study.load(journal).trials if t.status != "pending"}
        counts.update(audit(events, before, after, end))
        before = after
        if process.exitcode == 0:
            break
        counts["kills"] += 1
    result = Study.load(journal, strategy=strategy).result()
    counts["simulations"] = result.n_evaluations
    counts["solved"] = int(
        problems.score(problems.get(name), result.design, result.feasible).solved
    )
    return counts


def main(arguments: Sequence[str] | None = None) -> None:
    """Print a Markdown table, and fail unless every study is sound and solved."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks.crash", description=__doc__)
    parser.add_argument("--kills", type=int, default=50)
    parser.add_argument("--budget", type=int, default=50)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args(arguments)
    moments = random.Random(options.seed)
    print(f"| problem | path | forks | {' | '.join(COLUMNS)} |\n{'|---' * (3 + len(COLUMNS))}|")
    total: Counter[str] = Counter()
    studies = 0
    while (left := options.kills - total["kills"]) > 0:
        name, path, forks = STUDIES[studies % len(STUDIES)]
        kills = [
            (moments.randint(1, 3), moments.uniform(0, 2 * SLEEP))
            for _ in range(min(left, KILLS_A_STUDY))
        ]
        with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
            counts = crash(
                name,
                Path(folder),
                kills,
                budget=options.budget,
                seed=options.seed + studies,
                workers=WORKERS[path],
                forks=forks,
                scheduler=stack.enter_context(cluster(folder)) if path == "Dask" else None,
            )
        cells = [name, path, "yes" if forks else "no", *(str(counts[c]) for c in COLUMNS)]
        print(f"| {' | '.join(cells)} |", flush=True)
        total.update(counts)
        studies += 1
    print(f"| all | | | {' | '.join(str(total[c]) for c in COLUMNS)} |")
    if total["lost"] or total["repeated"] or total["solved"] < studies:
        raise SystemExit("A simulation was lost or repeated, or a problem was not solved.")


if __name__ == "__main__":
    main()
