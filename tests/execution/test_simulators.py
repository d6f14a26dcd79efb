"""A simulator behaves as it would outside a run, and no signal makes it fail."""

import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor

import pytest

from rego_torch import current_trial_id
from rego_torch._execution import doubts
from tests import long_runs
from tests.long_runs import (
    AS_OUTSIDE,
    blind,
    child,
    demanding,
    is_gone,
    statuses,
    until,
    with_forks,
    with_signals,
)

# The runs need no models, so the script leaves out the study, and with it torch.
SCRIPT = """
import multiprocessing, sys, threading
from dataclasses import dataclass
import rego_torch as rego
from rego_torch._execution.execution import Execution

@dataclass
class Cell:
    area: float

def mesh(side):
    return Cell(side * side)

def simulate(x):
    with multiprocessing.Pool(2) as pool:
        return {"f": sum(cell.area for cell in pool.map(mesh, [1, 2, 3]))}

if __name__ == "__main__":
    multiprocessing.set_start_method(sys.argv[1])
    pool = Execution(simulate, 2, None, None, None).pool(rego.Problem({"x": (0, 1)}, minimize="f"))
    outcome = pool(rego.Trial(id=0, inputs={}), threading.Event())
    pool.close()
    print(outcome.reason or outcome.outputs)
"""


def in_a_child(function, *arguments):
    with child(function, *arguments) as process:
        until(lambda: not process.is_alive())
        return process.exitcode


def by_name(x):
    return long_runs.demanding(x)


def run_demanding(place):
    doubts.doubt = lambda _: 0
    study = blind()
    if place == "a process pool":
        with ProcessPoolExecutor(2, multiprocessing.get_context("fork")) as executor:
            study.run(by_name, 5, workers=2, executor=executor, timeout=60)
    else:
        study.run(demanding, 5, workers=2 if place == "our workers" else 1)
    assert [trial.outputs for trial in study.trials] == 5 * [AS_OUTSIDE]
    assert signal.pthread_sigmask(signal.SIG_BLOCK, []) == set()


@with_forks
@pytest.mark.parametrize("place", ["this thread", "our workers", "a process pool"])
def test_a_simulator_behaves_as_it_would_outside(place):
    assert in_a_child(run_demanding, place) == 0


def run_forks_that_are_ended_at_once():
    doubts.doubt = lambda _: 0

    def simulate(x):
        if (pid := os.fork()) == 0:
            time.sleep(5)
            os._exit(0)
        os.kill(pid, signal.SIGTERM)
        return {"f": os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])}

    study = blind()
    study.run(simulate, 20)
    assert {trial.outputs["f"] for trial in study.trials} == {-signal.SIGTERM}


@with_forks
def test_a_fork_hears_a_signal_that_comes_at_once():
    assert in_a_child(run_forks_that_are_ended_at_once) == 0


@pytest.mark.parametrize("method", [pytest.param("fork", marks=with_forks), "spawn"])
def test_a_pool_in_our_worker_finds_the_functions_of_the_users_script(tmp_path, method):
    (tmp_path / "script.py").write_text(SCRIPT)
    command = [sys.executable, tmp_path / "script.py", method]
    ran = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert (ran.stdout, ran.stderr) == ("{'f': 14.0}\n", "")


def test_a_handler_that_the_simulator_sets_is_left_in_place():
    def simulate(x):
        signal.signal(signal.SIGTERM, print)
        return {"f": 0}

    usual = signal.getsignal(signal.SIGTERM)
    try:
        blind().run(simulate, 5)
        assert signal.getsignal(signal.SIGTERM) is print
    finally:
        signal.signal(signal.SIGTERM, usual)


@with_forks
def test_a_worker_that_dies_and_leaves_a_fork_fails_one_trial(tmp_path):
    def simulate(x):
        if current_trial_id() == 1:
            if (pid := os.fork()) == 0:
                time.sleep(90)
            else:
                (tmp_path / "pid").write_text(str(pid))
            os._exit(1)
        return {"f": 0}

    study = blind()
    study.run(simulate, 5, timeout=30)
    assert statuses(study) == ["done", "failed", "done", "done", "done"]
    assert "Worker process ended" in study.trials[1].reason
    until(lambda: is_gone(int((tmp_path / "pid").read_text())))


def test_a_simulator_that_a_worker_cannot_load_fails_no_trial():
    class Unloadable:
        def __call__(self, x):
            return {"f": 0}

        def __reduce__(self):
            return __import__, ("no_such_solver",)

    study = blind()
    with pytest.raises(RuntimeError, match=r"cannot load.*no_such_solver"):
        study.run(Unloadable(), 5, timeout=60)
    assert statuses(study) == ["pending"]


def run_whose_solver_is_signalled_first(journal, ending):
    def simulate(x):
        if current_trial_id() < 2:
            return {"f": 0}
        solver = subprocess.run(["sh", "-c", "kill -s TERM $$"])
        threading.Timer(0.05, os.kill, (os.getpid(), signal.SIGTERM)).start()
        if ending == "raises":
            solver.check_returncode()
        return {"f": float("nan")}

    blind(journal).run(simulate, 8)


@with_signals
@pytest.mark.parametrize("ending", ["raises", "returns NaN"])
def test_a_solver_that_is_signalled_just_before_the_run_stays_pending(tmp_path, ending):
    assert in_a_child(run_whose_solver_is_signalled_first, tmp_path / "journal", ending) == 143
    with blind(tmp_path / "journal") as study:
        assert statuses(study) == ["done", "done", "pending"]
