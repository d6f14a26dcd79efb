"""Run the jobs that have no record yet, in parallel."""

import contextlib
import dataclasses
import multiprocessing
import os
import sys
import traceback
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from pathlib import Path

from . import records
from .jobs import Job
from .measure import StudyFactory, measure

THREAD_VARIABLES = ("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS")


def sweep(
    jobs: Sequence[Job], folder: Path, processes: int = 1, make_study: StudyFactory | None = None
) -> list[Job]:
    """Record each job in `folder`, and return those that raised."""
    folder.mkdir(parents=True, exist_ok=True)
    waiting = []
    for job in jobs:
        stored = records.stored_checkpoints(folder, job)
        if not stored.issuperset(job.checkpoints):
            checkpoints = tuple(sorted(stored.union(job.checkpoints)))
            waiting.append(dataclasses.replace(job, checkpoints=checkpoints))
    print(f"{len(waiting)} runs to make, {len(jobs) - len(waiting)} already in {folder}")
    failed = []
    with _pool(processes) as pool:
        futures = {pool.submit(measure, job, make_study): job for job in waiting}
        for count, future in enumerate(as_completed(futures), start=1):
            job = futures[future]
            label = f"[{count}/{len(waiting)}] {job.name}"
            try:
                record = future.result()
                records.write(folder, job, record)
            except Exception:
                failed.append(job)
                print(f"{label} FAILED\n{traceback.format_exc()}", file=sys.stderr, flush=True)
            else:
                print(f"{label} {_verdict(record)}", flush=True)
    return failed


@contextlib.contextmanager
def _pool(processes: int) -> Iterator[ProcessPoolExecutor]:
    # The libraries read these on import, so workers must inherit them and start afresh.
    before = {name: os.environ[name] for name in THREAD_VARIABLES if name in os.environ}
    os.environ.update(dict.fromkeys(THREAD_VARIABLES, "1"))
    pool = ProcessPoolExecutor(processes, mp_context=multiprocessing.get_context("spawn"))
    try:
        yield pool
    finally:
        pool.shutdown(cancel_futures=True)
        for name in THREAD_VARIABLES:
            del os.environ[name]
        os.environ.update(before)


def _verdict(record: records.Record) -> str:
    last = record["checkpoints"][-1]
    score = last["score"]
    words = ["solved" if score["solved"] else "unsolved"]
    if score["falsely_feasible"]:
        words.append("falsely feasible")
    if not last["result"]["feasible"]:
        words.append("declined")
    return f"{', '.join(words)}: regret {score['regret']:.1e}, violation {score['violation']:.1e}"
