import os
import sys
import time

import pytest

from rego_torch import Program, current_trial_id
from tests.long_runs import (
    AS_OUTSIDE,
    KILL,
    PROBLEM,
    blind,
    demanding,
    hold_the_gil,
    is_gone,
    statuses,
    until,
    with_forks,
)

distributed = pytest.importorskip("distributed")


@pytest.fixture(scope="module")
def executor(tmp_path_factory):
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            local_directory=str(tmp_path_factory.mktemp("dask")),
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client.get_executor(pure=False)


@pytest.mark.parametrize("victim", [os.getpid, os.getppid], ids=["ours", "Dask's"])
def test_a_worker_killed_in_mid_simulation_costs_no_trial(executor, tmp_path, victim):
    def simulate(x):
        if current_trial_id() == 3 and not (tmp_path / "killed").exists():
            (tmp_path / "killed").write_text(str(os.getpid()))
            os.kill(victim(), KILL)
            time.sleep(90)
        return {"f": x["x"], "pid": os.getpid()}

    with blind(tmp_path / "journal") as study:
        study.run(simulate, 8, workers=2, executor=executor)
    assert statuses(study) == 8 * ["done"]
    assert all(trial.outputs["f"] == trial.inputs["x"] for trial in study.trials)
    assert study.trials[3].outputs["pid"] != int((tmp_path / "killed").read_text())
    until(lambda: is_gone(int((tmp_path / "killed").read_text())))


def test_a_bug_comes_back_as_the_simulators_own_error(executor):
    study = blind()
    with pytest.raises(ZeroDivisionError):
        study.run(lambda x: {"f": 1 / 0}, 30, workers=4, executor=executor)
    assert statuses(study) == 10 * ["failed"]


def test_a_folder_that_cannot_be_made_fails_no_trial(executor, tmp_path):
    (tmp_path / "trials").touch()
    study = blind()
    with pytest.raises(OSError, match=r"^Cannot prepare the folder"):
        study.run(Program(PROBLEM, [sys.executable], folder=tmp_path), 5, executor=executor)
    assert statuses(study) == ["pending"]


@with_forks
def test_a_simulator_behaves_as_it_would_outside(executor):
    study = blind()
    study.run(demanding, 5, workers=2, executor=executor)
    assert [trial.outputs for trial in study.trials] == 5 * [AS_OUTSIDE]


def test_hangs_on_every_worker_and_a_crash_fail_no_other_trial(executor, tmp_path):
    def simulate(x):
        if current_trial_id() < 2:
            (tmp_path / str(os.getpid())).touch()
            hold_the_gil(90)
        if current_trial_id() == 4:
            os._exit(1)
        return {"f": 0}

    study = blind()
    study.run(simulate, 7, workers=7, executor=executor, timeout=1)  # five wait in the queue
    assert [trial.id for trial in study.trials if trial.status != "done"] == [0, 1, 4]
    assert "time limit of 1 s" in study.trials[0].reason
    assert [is_gone(int(file.name)) for file in tmp_path.iterdir()] == [True, True]


def test_a_simulator_that_uses_its_dask_worker_has_it_and_a_hang_frees_it(executor, tmp_path):
    def simulate(x):
        address = distributed.get_worker().address
        if current_trial_id() in (1, 2):
            until((tmp_path / "release").exists)
        return {"f": 0, "address": address}

    study = blind()
    try:
        study.run(simulate, 6, workers=3, executor=executor, timeout=1)
    finally:
        (tmp_path / "release").touch()
    assert statuses(study) == ["done", "failed", "failed", "done", "done", "done"]
    assert study.trials[5].outputs["address"].startswith("tcp://127.0.0.1")


def test_a_run_that_stops_ends_its_simulations(executor, tmp_path):
    def simulate(x):
        if current_trial_id() == 1:
            (tmp_path / str(os.getpid())).touch()
            time.sleep(90)
        return {"f": 0}

    def interrupt(trial):
        until(lambda: list(tmp_path.iterdir()))
        raise KeyboardInterrupt

    study = blind()
    assert study.run(simulate, 5, workers=2, executor=executor, progress=interrupt).interrupted
    until(lambda: all(is_gone(int(file.name)) for file in tmp_path.iterdir()))
    assert study.trials[1].status == "pending"
