"""A simulation counts only if it ran to its own end, and our own errors are not its failures."""

import errno
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import ExitStack

import pytest

import rego_torch as rego
from rego_torch import current_trial_id
from rego_torch._execution import doubts, signals, task
from rego_torch._execution.script import Script
from tests.long_runs import PROBLEM, START, blind, child, statuses, with_signals

# It is told to stop in trial 1, and then prints a wrong answer and exits with 0.
SOLVER = """
import os, signal, sys
signal.signal(signal.SIGTERM, lambda *_: sys.exit(print('{"f": 54.1}')))
if sys.argv[1:] == ["1"] or os.getenv("REGO_TRIAL") == "1":
    signal.raise_signal(signal.SIGTERM)
print('{"f": 1}')
"""
PLACES = ["this thread", "our workers", "threads", "a process pool"]


def _wrapper():
    def simulate(x):
        command = [sys.executable, "-S", "-c", SOLVER, str(current_trial_id())]
        return {"f": 54.1 if b"54.1" in subprocess.check_output(command) else 1}

    return simulate


def wrapper(x):
    return _wrapper()(x)


def program(folder):
    return rego.Program(PROBLEM, [sys.executable, "-S", "-c", SOLVER], folder=folder)


def run_in(place, study, simulate, budget, **options):
    with ExitStack() as stack:
        if place == "our workers":
            options["timeout"] = 60
        elif place == "threads":
            options["executor"] = stack.enter_context(ThreadPoolExecutor(1))
        elif place == "a process pool":
            options["executor"] = stack.enter_context(ProcessPoolExecutor(1, START))
        return study.run(simulate, budget, **options)


def doubting(patch, number, keyboard=False):
    """Only one trial is in doubt, and for as long as a slow machine needs."""
    seconds = iter([0] * number + [60] + [0] * 9)
    patch.setattr(doubts, "doubt", lambda _: next(seconds))
    patch.setattr(signals, "_has_a_keyboard", lambda: keyboard)


def after_trial(number, sent):
    return lambda trial: trial.id == number and signal.raise_signal(sent)


@pytest.fixture(autouse=True)
def as_from_a_terminal():
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)  # background jobs ignore it
    yield
    signal.signal(signal.SIGINT, usual)


@with_signals
@pytest.mark.parametrize(
    ("place", "is_program"),
    [*((place, False) for place in PLACES), ("this thread", True), ("our workers", True)],
)
def test_a_solver_that_exits_with_0_just_before_the_signal_runs_again(
    tmp_path, monkeypatch, place, is_program
):
    doubting(monkeypatch, 1)
    simulate = wrapper if place == "a process pool" else _wrapper()
    with blind(tmp_path / "journal") as study, pytest.raises(SystemExit, match="143"):
        simulate = program(tmp_path) if is_program else simulate
        run_in(place, study, simulate, 8, progress=after_trial(2, signal.SIGTERM))
    with blind(tmp_path / "journal") as study:
        assert statuses(study) == ["done", "pending", "done"]
        study.run(lambda x: {"f": 2}, 5)
    assert [trial.outputs["f"] for trial in study.trials] == [1, 2, 1, 2, 2]


@with_signals
def test_a_run_listens_for_a_signal_after_its_last_simulation(monkeypatch):
    doubting(monkeypatch, 4)
    study, late = blind(), threading.Timer(0.2, os.kill, (os.getpid(), signal.SIGINT))
    study.run(wrapper, 5, progress=lambda trial: trial.id == 4 and late.start())
    late.cancel()
    assert statuses(study) == [*4 * ["done"], "pending"]


def run_until_signalled(folder, number, handler):
    doubting(pytest.MonkeyPatch(), 1)
    if number != signal.SIGKILL:
        signal.signal(number, handler)  # `nohup` ignores SIGHUP
    blind(folder / "journal").run(wrapper, 8, progress=after_trial(1, number))


def leave(*_):
    sys.exit(7)


@with_signals
@pytest.mark.parametrize(
    ("name", "handler", "status"),
    [
        ("SIGHUP", signal.SIG_DFL, "pending"),
        ("SIGUSR1", signal.SIG_DFL, "pending"),
        ("SIGTERM", leave, "pending"),
        ("SIGKILL", None, "done"),
    ],
)
def test_other_signals_still_end_the_run_and_a_kill_loses_nothing(tmp_path, name, handler, status):
    number = signal.Signals[name]
    with child(run_until_signalled, tmp_path, number, handler) as process:
        process.join(60)
        assert process.exitcode == (7 if handler is leave else -number)
    assert statuses(rego.Study.load(tmp_path / "journal")) == ["done", status]


@with_signals
def test_a_handler_that_compiled_code_has_set_is_left_in_place():
    source = (
        "import faulthandler, signal; from rego_torch._execution.signals import Signals\n"
        "faulthandler.register(signal.SIGUSR1)\n"
        "with Signals(): signal.raise_signal(signal.SIGUSR1)"
    )
    assert subprocess.run([sys.executable, "-c", source], capture_output=True).returncode == 0


@pytest.mark.parametrize(
    ("keyboard", "status"), [(True, "done"), pytest.param(False, "pending", marks=with_signals)]
)
def test_ctrl_c_keeps_what_had_ended_but_a_schedulers_sigint_does_not(
    tmp_path, monkeypatch, keyboard, status
):
    doubting(monkeypatch, 0, keyboard)
    study = blind()
    assert study.run(program(tmp_path), 8, progress=after_trial(0, signal.SIGINT)).interrupted
    assert statuses(study) == [status]


@with_signals
def test_a_terminal_is_told_from_a_batch_job():
    source = (
        "import os, pty; from rego_torch._execution.signals import _has_a_keyboard\n"
        "if (pid := pty.fork()[0]) == 0: os._exit(_has_a_keyboard())\n"
        "print(_has_a_keyboard(), os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]))"
    )
    printed = subprocess.check_output([sys.executable, "-c", source], start_new_session=True)
    assert printed == b"False 1\n"


def test_ctrl_c_that_reaches_a_solver_on_an_executor_too_leaves_it_pending(monkeypatch):
    doubting(monkeypatch, 0, keyboard=True)
    monkeypatch.setattr(doubts, "_HEARING", 60)
    study = blind()
    run_in("threads", study, wrapper, 8, progress=after_trial(0, signal.SIGINT))
    assert statuses(study) == ["pending"]


def test_a_simulator_that_catches_ctrl_c_and_returns_stays_pending():
    def simulate(x):
        try:
            signal.raise_signal(signal.SIGINT)
        except KeyboardInterrupt:
            return {"f": 54.1}

    study = blind()
    assert study.run(simulate, 5).interrupted
    assert statuses(study) == ["pending"]


@with_signals
def test_a_worker_whose_simulator_catches_the_signal_is_in_doubt_too(monkeypatch):
    def simulate(x):
        signal.signal(signal.SIGTERM, lambda *_: None)
        return {"f": 54.1}

    doubting(monkeypatch, 0)
    study = blind()
    run_in("our workers", study, simulate, 5, progress=after_trial(0, signal.SIGTERM))
    assert statuses(study) == ["pending"]


@pytest.mark.real_waits
def test_a_quick_simulator_in_this_process_is_never_waited_for(monkeypatch):
    monkeypatch.setattr(time, "sleep", lambda _: pytest.fail("it waited"))
    assert blind().run(lambda x: {"f": 0}, 5).n_failed == 0


@with_signals
@pytest.mark.parametrize(("host", "waits"), [("elsewhere", 1), (None, 0)])
def test_a_task_in_another_job_waits_to_see_that_its_worker_lives(monkeypatch, host, waits):
    waited = []
    monkeypatch.setattr(task, "doubt", lambda since: waited.append(since) or 0)
    here = host or task.socket.gethostname(), os.getpid()
    job = task.Job("job", wrapper, PROBLEM, None, Script.current(), *here)
    assert task.task(job, rego.Trial(id=0, inputs={}), None).outputs == {"f": 1}
    assert len(waited) == waits


@pytest.mark.parametrize("place", PLACES)
def test_a_folder_that_cannot_be_made_stops_the_run_and_costs_nothing(tmp_path, place):
    (tmp_path / "trials").touch()
    study = blind()
    with pytest.raises(OSError, match=r"Cannot prepare the folder .*0000.*costs no budget"):
        run_in(place, study, program(tmp_path), 5)
    assert statuses(study) == ["pending"]
    (tmp_path / "trials").unlink()
    assert study.run(program(tmp_path), 5).n_failed == 0


def refuse(error):
    def fail(*_, **__):
        raise error

    return fail


@pytest.mark.parametrize(
    ("place", "name", "error"),
    [
        ("this thread", "subprocess.Popen", OSError(errno.EAGAIN, "No more processes")),
        ("this thread", "threading.Thread.start", RuntimeError("can't start new thread")),
        ("threads", "threading.Thread.start", RuntimeError("can't start new thread")),
        ("our workers", "multiprocessing.Pipe", OSError(errno.EMFILE, "Too many open files")),
        ("threads", "rego_torch._execution.task._dask_worker", MemoryError()),
        ("threads", "rego_torch._execution.executor.task", ImportError("No module rego_torch")),
    ],
)
def test_a_lack_of_resources_fails_no_trial(tmp_path, monkeypatch, place, name, error):
    study, simulate = blind(), program(tmp_path)
    monkeypatch.setattr(name, refuse(error))
    with pytest.raises(OSError, match="Mend it") as caught:
        run_in(place, study, simulate, 5, progress=False)
    assert str(error) in str(caught.value)
    assert statuses(study) == ["pending"]
