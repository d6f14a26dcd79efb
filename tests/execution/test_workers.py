import math
import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import pytest
import torch

import rego_torch as rego
from benchmarks import crash
from rego_torch import current_trial_id
from tests.long_runs import (
    KILL,
    PATIENCE,
    PROBLEM,
    SLEEPER,
    Blind,
    blind,
    child,
    hold_the_gil,
    is_gone,
    statuses,
    until,
    with_forks,
    with_signals,
)


def test_workers_take_a_lambda_and_end_with_the_run():
    study, scale = blind(), 3
    study.run(lambda x: {"f": scale * x["x"], "pid": os.getpid()}, 6, workers=2)
    assert [t.outputs["f"] for t in study.trials] == [3 * t.inputs["x"] for t in study.trials]
    pids = {trial.outputs["pid"] for trial in study.trials}
    assert len(pids) == 2
    assert all(map(is_gone, pids))


def test_a_slow_simulation_holds_up_no_other(tmp_path):
    def simulate(x):
        if current_trial_id() == 0:
            until((tmp_path / "5").exists)
        (tmp_path / str(current_trial_id())).touch()
        return {"f": 0}

    assert blind().run(simulate, 6, workers=2).n_failed == 0


def test_workers_sets_how_many_are_in_flight_on_an_executor():
    study, together, counts = blind(), threading.Barrier(3, timeout=60), []

    def simulate(x):
        together.wait()
        counts.append(statuses(study).count("pending"))
        return {"f": 0}

    with ThreadPoolExecutor(8) as executor:
        assert study.run(simulate, 9, workers=3, executor=executor).n_failed == 0
        assert executor.submit(abs, -1).result() == 1
    assert max(counts) == 3


@pytest.mark.parametrize("strategy", [None, "rego"])
def test_pending_trials_get_different_points(strategy):
    benchmark = rego.problems.get("P5")
    study = rego.Study(benchmark.problem, seed=0, strategy=strategy)
    source = blind(problem=benchmark.problem)
    source.run(benchmark.simulate, 20)
    study.add_from(source)
    trials = [study.ask() for _ in range(4)]
    assert all(trial.incumbent for trial in trials)
    assert torch.pdist(rego.Space(study.problem).encode([t.inputs for t in trials])).min() > 1e-3


def test_a_process_executor_gives_the_simulators_outputs():
    benchmark = rego.problems.get("P1")
    study = blind(problem=benchmark.problem)
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as executor:
        study.run(benchmark.simulate, 8, workers=2, executor=executor)
    assert [t.outputs for t in study.trials] == [benchmark.simulate(t.inputs) for t in study.trials]


@pytest.mark.parametrize(("ending", "reason"), [("hang", "time limit of 1 s"), ("die", "Worker")])
def test_a_worker_that_hangs_or_dies_fails_one_trial_and_leaves_no_child(tmp_path, ending, reason):
    def simulate(x):
        if current_trial_id() == 1:
            (tmp_path / "pids").write_text(f"{os.getpid()} {subprocess.Popen(SLEEPER).pid}")
            if ending == "die":
                os._exit(1)
            time.sleep(90)
        return {"f": 0}

    study = blind()
    study.run(simulate, 5, timeout=1 if ending == "hang" else 60)
    assert statuses(study) == ["done", "failed", "done", "done", "done"]
    assert reason in study.trials[1].reason
    until(lambda: all(is_gone(int(pid)) for pid in (tmp_path / "pids").read_text().split()))


def test_a_worker_that_dies_while_idle_fails_no_trial():
    class Killing(Blind):
        def propose(self, data):
            if data.n_asked == 2:
                os.kill(study.trials[1].outputs["pid"], KILL)
            return super().propose(data)

    study = rego.Study(PROBLEM, strategy=Killing())
    assert study.run(lambda x: {"f": 0, "pid": os.getpid()}, 5, timeout=60).n_failed == 0
    assert len({trial.outputs["pid"] for trial in study.trials}) == 2


@pytest.mark.filterwarnings("ignore:A worker stopped")
def test_a_worker_that_loky_replaces_for_its_memory_still_has_the_simulator():
    def simulate(x):
        loky = sys.modules["loky.process_executor"]
        loky._MAX_MEMORY_LEAK_SIZE, loky._MEMORY_LEAK_CHECK_DELAY = -(10**9), 0
        return {"f": 0, "pid": os.getpid()}

    study = blind()
    assert study.run(simulate, 5, timeout=60).n_failed == 0
    assert len({trial.outputs["pid"] for trial in study.trials}) > 1


def test_an_overdue_trial_on_an_executor_is_failed_and_abandoned():
    study, release = blind(), threading.Event()
    with ThreadPoolExecutor(2) as executor:
        try:
            simulate = lambda x: {"f": 0, "late": current_trial_id() == 1 and release.wait(60)}  # noqa: E731
            study.run(simulate, 5, executor=executor, timeout=0.5)
        finally:
            release.set()
    assert statuses(study) == ["done", "failed", "done", "done", "done"]


def test_queueing_behind_other_trials_is_not_counted_against_the_limit():
    with ThreadPoolExecutor(1) as executor:
        options = {"workers": 10, "executor": executor, "timeout": 1}
        result = blind().run(lambda x: time.sleep(0.2) or {"f": 0}, 10, **options)
    assert result.n_failed == 0


@pytest.mark.parametrize("workers", [1, 2])
def test_ten_failures_at_the_start_raise_the_simulators_own_error(workers):
    with pytest.raises(KeyError, match="widht") as caught:
        rego.optimize(PROBLEM, lambda x: x["widht"], 50, strategy=Blind(), workers=workers)
    assert statuses(caught.value.study) == 10 * ["failed"]
    assert f"`study.discard({list(range(10))}, reason)`" in caught.value.__notes__[-1]


def test_nine_failures_at_the_start_do_not_stop_the_run():
    result = blind().run(lambda x: {"f": 0 if current_trial_id() == 9 else math.inf}, 25)
    assert (result.n_evaluations, result.n_failed) == (25, 24)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"workers": 0}, "`workers` is 0"),
        ({"workers": 2}, "cannot be sent to a worker"),
        ({"timeout": 0}, "`timeout` is 0"),
        ({"executor": "dask"}, "`executor` is 'dask'"),
    ],
)
def test_bad_options_are_refused_before_any_trial(options, message):
    study, lock = blind(), threading.Lock()
    with pytest.raises(ValueError, match=message):
        study.run(lambda x: {"f": lock.locked()}, 5, **options)
    assert study.trials == ()


def run_until_stuck(folder, workers, handler=None):
    """Three simulations finish. Later ones leave their process's id in a file, and hang."""

    def simulate(x):
        if current_trial_id() >= 3:
            if workers > 1:
                (folder / f"{subprocess.Popen(SLEEPER).pid}.solver").touch()
            (folder / f"{os.getpid()}.pid").touch()
            (hold_the_gil if workers > 1 else time.sleep)(90)
        return {"f": 0}

    if handler:
        signal.signal(signal.SIGTERM, handler)
    result = blind(folder / "journal").run(simulate, 8, workers=workers)
    assert (result.interrupted, result.n_evaluations) == (True, 3)


def leave(*_):
    sys.exit(7)


@pytest.mark.parametrize(
    ("number", "workers", "handler", "status"),
    [
        pytest.param(signal.SIGINT, 1, None, 0, marks=with_signals),
        pytest.param(signal.SIGINT, 2, None, 0, marks=with_signals),
        pytest.param(signal.SIGTERM, 1, None, 143, marks=with_signals),
        pytest.param(signal.SIGTERM, 2, None, 143, marks=with_signals),
        pytest.param(signal.SIGTERM, 1, leave, 7, marks=with_signals),
        (KILL, 2, None, -9 if os.name == "posix" else KILL),
    ],
)
def test_a_signal_keeps_finished_work_and_leaves_no_worker(
    tmp_path, number, workers, handler, status
):
    with child(run_until_stuck, tmp_path, workers, handler) as process:
        until(lambda: len(list(tmp_path.glob("*.pid"))) == workers)
        os.kill(process.pid, number)
        until(lambda: not process.is_alive())
        assert process.exitcode == status
    left = [*tmp_path.glob("*.pid"), *tmp_path.glob("*.solver")]
    until(lambda: all(is_gone(int(file.stem)) for file in left))
    with blind(tmp_path / "journal") as study:
        assert statuses(study) == 3 * ["done"] + workers * ["pending"]
        study.run(lambda x: {"f": 1}, 6)
    assert [trial.outputs["f"] for trial in study.trials] == [0, 0, 0, 1, 1, 1]


# Holds a worker's Python at its very start, until the file "go" exists.
SLOW_START = """
import os, pathlib, sys, time
if "popen_loky" in str(sys.orig_argv):
    pathlib.Path(__file__).with_name(f"{os.getpid()}.starting").touch()
    while not pathlib.Path(__file__).with_name("go").exists():
        time.sleep(0.01)
"""


def run_with_slow_starts(folder):
    (folder / "sitecustomize.py").write_text(SLOW_START)
    os.environ["PYTHONPATH"] = str(folder)
    run_until_stuck(folder, 2)


def test_a_worker_that_is_still_starting_does_not_outlive_a_killed_run(tmp_path):
    try:
        with child(run_with_slow_starts, tmp_path):
            until(lambda: len(list(tmp_path.glob("*.starting"))) == 2)
    finally:
        (tmp_path / "go").touch()
    until(lambda: all(is_gone(int(file.stem)) for file in tmp_path.glob("*.starting")))


def signalled_late(how):
    class Signalling(dict):
        def items(self):
            signal.raise_signal(signal.SIGTERM)
            return super().items()

    def simulate(x):
        if current_trial_id() < 2:
            return {"f": 0}
        if how == "after the return":
            return Signalling(f=0)
        try:
            signal.raise_signal(signal.SIGTERM)
        except BaseException:
            return {"f": math.nan}

    study = blind()
    assert study.run(simulate, 8).interrupted
    assert statuses(study) == ["done", "done", "done" if how == "after the return" else "pending"]
    assert signal.getsignal(signal.SIGTERM) is signal.SIG_DFL


@pytest.mark.parametrize("how", ["after the return", "swallowed by the simulator"])
def test_a_signal_neither_loses_a_result_nor_makes_a_failure(how):
    with child(signalled_late, how) as process:
        process.join(PATIENCE)
        assert process.exitcode == 0


@with_forks
@pytest.mark.parametrize(
    ("workers", "kills"), [(1, [(1, 0.05), (2, 0), (3, 0.19)]), (2, [(4, 0.1)])]
)
def test_killed_runs_lose_and_repeat_nothing(tmp_path, workers, kills):
    budget = 8
    counts = crash.crash(
        "P1", tmp_path, kills, budget=budget, seed=0, workers=workers, strategy=Blind(), forks=True
    )
    assert (counts["kills"], counts["simulations"]) == (len(kills), budget)
    assert (counts["lost"], counts["repeated"]) == (0, 0)


def test_the_crash_audit_sees_losses_and_repeats():
    def simulation(number, moment):
        start = {"id": number, "process": number, "time": moment, "inputs": {}}
        return [start, {**start, "outputs": {}}]

    done = rego.Trial(id=0, inputs={}, outputs={}, status="done")
    events = [*simulation(0, 1), *simulation(1, 2), *simulation(2, 9.9), *simulation(3, 9)[:1]]
    counts = crash.audit(events, {0: done}, {0: done}, end=10)
    assert counts == {"repeated": 1, "lost": 1, "caught": 1, "interrupted": 1}
    assert crash.audit([], {0: done}, {}, end=10)["lost"] == 1
