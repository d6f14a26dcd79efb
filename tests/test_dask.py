import os
import signal
import time

import pytest

from rego_torch import current_trial_id
from tests.long_runs import blind, statuses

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


def test_a_worker_killed_in_mid_simulation_costs_no_trial(executor, tmp_path):
    def simulate(x):
        if current_trial_id() == 3 and not (tmp_path / "killed").exists():
            (tmp_path / "killed").write_text(str(os.getpid()))
            os.kill(os.getpid(), signal.SIGKILL)
        return {"f": x["x"], "pid": os.getpid()}

    with blind(tmp_path / "journal") as study:
        study.run(simulate, 8, workers=2, executor=executor)
    assert statuses(study) == 8 * ["done"]
    assert all(trial.outputs["f"] == trial.inputs["x"] for trial in study.trials)
    assert study.trials[3].outputs["pid"] != int((tmp_path / "killed").read_text())


def test_a_bug_comes_back_as_the_simulators_own_error(executor):
    study = blind()
    with pytest.raises(ZeroDivisionError):
        study.run(lambda x: {"f": 1 / 0}, 30, workers=4, executor=executor)
    assert statuses(study) == 10 * ["failed"]


def test_an_overdue_trial_is_failed_and_abandoned(executor, tmp_path):
    def simulate(x):
        while current_trial_id() == 4 and not (tmp_path / "release").exists():
            time.sleep(0.05)
        return {"f": 0}

    study = blind()
    try:
        study.run(simulate, 5, executor=executor, timeout=0.5)
    finally:
        (tmp_path / "release").touch()
    assert "time limit of 0.5 s" in study.trials[4].reason
