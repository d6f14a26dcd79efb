"""Tools for testing journals and workers, where the search is beside the point."""

import ctypes
import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import time
from contextlib import contextmanager

import psutil
import pytest
import torch

import rego_torch as rego
from rego_torch.strategies import Estimate, Proposal, Recommendation

PROBLEM = rego.Problem({"x": (0, 1), "y": (0, 1)}, environment={"e": (-1, 1)}, minimize="f")
WINDOWS = sys.platform == "win32"
PATIENCE = 300 if WINDOWS else 60  # only so that a broken test ends; Wine imports torch slowly
KILL = signal.SIGTERM if WINDOWS else signal.SIGKILL  # on Windows, `os.kill` cannot be caught
START = multiprocessing.get_context("spawn" if WINDOWS else "fork")
SLEEPER = [sys.executable, "-S", "-c", "import time; time.sleep(90)"]

with_signals = pytest.mark.skipif(WINDOWS, reason="Windows cannot signal another process")
with_forks = pytest.mark.skipif(WINDOWS, reason="Windows cannot fork")


class Blind:
    """Random proposals, and the centre as its answer."""

    def propose(self, data):
        regions = data.space.design, data.space.uncertainty
        return Proposal(*(2 * torch.rand(region.dim).double() - 1 for region in regions))

    def recommend(self, data, confidence):
        values = data.values[0]
        estimate = Estimate(
            design=values.new_zeros(data.space.design.dim),
            values=values,
            stds=0 * values,
            uncertainties=values.new_zeros(len(values), data.space.uncertainty.dim),
            feasible=True,
            gap=0.0,  # or the study would search for it
        )
        return Recommendation(estimate, 1.0)


def blind(journal=None, problem=PROBLEM, seed=0):
    return rego.Study(problem, seed=seed, strategy=Blind(), journal=journal)


def statuses(study):
    return [trial.status for trial in study.trials]


def _waiter():
    # A closure is pickled by value, so a worker that uses it need not import torch.
    def until(condition):
        deadline = time.monotonic() + PATIENCE
        while not (value := condition()):
            assert time.monotonic() < deadline, "the condition never came true"
            time.sleep(0.01)
        return value

    return until


until = _waiter()


def _holder():
    def hold_the_gil(seconds):
        if sys.platform == "win32":
            ctypes.PyDLL("kernel32").Sleep(1000 * seconds)
        else:
            ctypes.PyDLL(None).sleep(seconds)

    return hold_the_gil


hold_the_gil = _holder()


def _demanding():
    def simulate(x):
        """Sets a signal handler, forks, starts a thread and a program, and holds the GIL."""
        heard = []
        usual = signal.signal(signal.SIGUSR1, lambda *_: heard.append(1))
        signal.raise_signal(signal.SIGUSR1)
        signal.signal(signal.SIGUSR1, usual)
        with multiprocessing.get_context("fork").Pool(2) as pool:
            blocked = pool.apply(signal.pthread_sigmask, (signal.SIG_BLOCK, []))
            handler = pool.apply(signal.getsignal, (signal.SIGTERM,))
        if (pid := os.fork()) == 0:
            sys.exit(3)
        code = os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])
        thread = threading.Thread(target=heard.append, args=(2,))
        thread.start()
        thread.join()
        program = subprocess.run(["sh", "-c", "kill -s TERM $$"]).returncode
        ctypes.PyDLL(None).usleep(10_000)
        return {"f": 0, "saw": [heard, sorted(blocked), handler == signal.SIG_DFL, code, program]}

    return simulate


demanding = _demanding()
AS_OUTSIDE = {"f": 0, "saw": [[1, 2], [], True, 3, -signal.SIGTERM]}


def is_gone(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@contextmanager
def child(function, *arguments):
    """A real process that runs the function, and starts with torch already imported."""
    context = START
    if not WINDOWS:
        context = multiprocessing.get_context("forkserver")
        context.set_forkserver_preload(["rego_torch._study.study", "rego_torch.cli", __name__])
    process = context.Process(target=_as_from_a_terminal, args=(function, *arguments))
    process.start()
    try:
        yield process
    finally:
        process.kill()
        process.join()


def _as_from_a_terminal(function, *arguments):
    signal.signal(signal.SIGINT, signal.default_int_handler)  # background jobs ignore it
    function(*arguments)
