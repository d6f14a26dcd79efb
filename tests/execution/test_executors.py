"""On the user's executor, a hang or a death costs one trial at most."""

import multiprocessing
import os
import threading
import time
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial

import loky
import pytest

import rego_torch as rego
from rego_torch import current_trial_id
from rego_torch._execution import executor as _executor
from tests.long_runs import (
    KILL,
    PROBLEM,
    START,
    Blind,
    blind,
    hold_the_gil,
    statuses,
    until,
    with_forks,
    with_signals,
)


def quick(x):
    return {"f": 0}


def slow(x):
    time.sleep(0.6)
    return {"f": 0}


def hangs_once(x):
    time.sleep(90 if current_trial_id() == 1 else 0)
    return {"f": 0}


def dies_beside_another(folder, x):
    if current_trial_id() == 1:
        until((folder / "bystander").exists)
        os.kill(os.getpid(), KILL)
    if current_trial_id() == 2 and not (folder / "bystander").exists():
        (folder / "bystander").touch()
        time.sleep(90)
    return {"f": 0}


def dies_and_leaves_a_fork(folder, x):
    if current_trial_id() == 1:
        if os.fork() == 0:
            until((folder / "release").exists)
        os._exit(1)
    return {"f": 0}


def test_queueing_behind_the_users_other_work_is_not_counted():
    with ThreadPoolExecutor(1) as executor:
        executor.submit(time.sleep, 1.2)
        assert blind().run(quick, 5, executor=executor, timeout=0.5).n_failed == 0


def test_a_process_pools_queue_is_not_counted_though_it_calls_it_running():
    with ProcessPoolExecutor(1, START) as executor:
        assert blind().run(slow, 5, workers=5, executor=executor, timeout=1).n_failed == 0


@with_signals
def test_a_hang_gives_a_process_pool_its_slot_back():
    study = blind()
    with ProcessPoolExecutor(1, START) as executor:
        study.run(hangs_once, 5, workers=2, executor=executor, timeout=0.5)
    assert statuses(study) == ["done", "failed", "done", "done", "done"]


def test_a_run_ends_when_hung_threads_hold_every_slot(monkeypatch):
    monkeypatch.setattr(_executor, "_LEAST_PATIENCE", 0)
    study, release = blind(), threading.Event()

    def simulate(x):
        return {"f": 0, "late": current_trial_id() == 1 and release.wait(60)}

    with ThreadPoolExecutor(1) as executor:
        try:
            for _ in range(2):  # and so does the next run on that executor
                with pytest.raises(RuntimeError, match="every slot"):
                    study.run(simulate, 5, executor=executor, timeout=0.3)
                assert statuses(study) == ["done", "failed", "pending"]
        finally:
            release.set()
    assert study.run(simulate, 5).n_failed == 1


def test_a_thread_that_holds_the_gil_fails_no_other():
    started = threading.Event()

    def simulate(x):
        if current_trial_id() == 0:
            started.wait(60)
            time.sleep(0.2)
            hold_the_gil(2)
        if current_trial_id() == 1:
            started.set()
            for _ in range(4):
                time.sleep(0.1)
        return {"f": 0}

    study = blind()
    with ThreadPoolExecutor(2) as executor:
        study.run(simulate, 5, workers=2, executor=executor, timeout=1.5)
    assert study.trials[1].status == "done"


def test_a_process_that_breaks_its_pool_fails_only_its_own_trial(tmp_path):
    study, simulate = blind(), partial(dies_beside_another, tmp_path)
    with ProcessPoolExecutor(2, START) as executor, pytest.raises(BrokenExecutor) as caught:
        study.run(simulate, 6, workers=4, executor=executor)
    assert "Resume with a new one" in caught.value.__notes__[0]
    assert statuses(study)[:3] == ["done", "failed", "pending"]
    with ProcessPoolExecutor(2, START) as executor:
        study.run(simulate, 6, workers=4, executor=executor)
    assert statuses(study) == ["done", "failed", *4 * ["done"]]


@with_forks
def test_a_death_that_the_pool_does_not_notice_fails_one_trial(tmp_path):
    study = blind()
    with ProcessPoolExecutor(2, START) as executor:
        try:
            study.run(partial(dies_and_leaves_a_fork, tmp_path), 5, executor=executor)
        finally:
            (tmp_path / "release").touch()
    assert statuses(study) == ["done", "failed", "done", "done", "done"]


def test_a_simulator_that_a_process_pool_cannot_take_fails_no_trial():
    study = blind()
    with ProcessPoolExecutor(1, START) as executor, pytest.raises(Exception, match="local object"):
        study.run(lambda x: {"f": 0}, 5, executor=executor)
    assert statuses(study) == ["pending"]


def test_an_executor_on_another_host_times_the_simulation_itself(monkeypatch):
    def simulate(x):
        time.sleep(90 if current_trial_id() == 1 else 0)
        return {"f": 0}

    study = blind()
    monkeypatch.setattr("socket.gethostname", lambda: "the run's own host")
    with loky.ProcessPoolExecutor(1) as executor:
        study.run(simulate, 5, workers=3, executor=executor, timeout=1)
    assert [trial.id for trial in study.trials if trial.status != "done"] == [1]


@with_forks
def test_a_forking_pool_has_its_processes_before_the_strategy_runs():
    others, counts = set(multiprocessing.active_children()), []

    class Counting(Blind):
        def propose(self, data):
            counts.append(len(set(multiprocessing.active_children()) - others))
            return super().propose(data)

    with ProcessPoolExecutor(3, START) as executor:
        rego.optimize(PROBLEM, quick, 5, strategy=Counting(), executor=executor)
    assert counts == 5 * [3]
