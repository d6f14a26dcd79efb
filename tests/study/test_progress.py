import contextlib
import os
import re
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

import rego_torch as rego
from rego_torch._study.progress import Progress
from rego_torch.strategies import Rego
from tests.long_runs import blind, statuses, until

termios = pytest.importorskip("termios")


def run(**options):
    problem = rego.Problem({"width": (0, 1)}, maximize="life")
    strategy = Rego(n_initial=5)
    rego.optimize(problem, lambda x: {"life": 3 + x["width"]}, 6, strategy=strategy, **options)


def on_a_terminal(action, size=(24, 100)):
    """What `action` writes to standard error, when that is a terminal of this size."""
    master, slave = os.openpty()
    termios.tcsetwinsize(slave, size)
    chunks = []

    def read():
        with contextlib.suppress(OSError):
            while chunk := os.read(master, 4096):
                chunks.append(chunk)

    reader = threading.Thread(target=read, daemon=True)
    reader.start()
    with open(slave, "w", encoding="utf-8") as terminal, contextlib.redirect_stderr(terminal):
        action()
    reader.join()
    os.close(master)
    return b"".join(chunks).decode()


def one_step():
    bar = Progress("mass", 2, 9, None)
    bar.advance(rego.Incumbent({"width": 0.25}, 1.5, 0.1, feasible=False))
    bar.close()


def test_a_terminal_shows_the_count_and_the_best_design():
    text = on_a_terminal(lambda: run(seed=0))
    assert "6/6" in text
    assert re.search(r"gap 0\.0\d+, best life 4 at width=1", text)


@pytest.mark.parametrize("size", [(24, 100), (0, 0)], ids=["sized", "of unknown size"])
def test_the_bar_counts_earlier_simulations_and_marks_an_infeasible_design(size):
    text = on_a_terminal(one_step, size)
    assert "3/9" in text
    assert "best mass 1.5 (not feasible) at width=0.25" in text


def test_a_terminal_is_quiet_on_request():
    assert on_a_terminal(lambda: run(seed=0, progress=False)) == ""


@pytest.mark.filterwarnings("error")
def test_a_pipe_is_quiet(capfd):
    run(seed=0)
    assert tuple(capfd.readouterr()) == ("", "")


def test_a_pipe_shows_the_bar_on_request(capfd):
    run(seed=0, progress=True)
    out, err = capfd.readouterr()
    assert out == ""
    assert "6/6" in err


@pytest.mark.parametrize("workers", [1, 3])
def test_a_function_gets_a_copy_of_each_finished_trial_in_the_callers_thread(workers, capfd):
    study, seen = blind(), []

    def note(trial):
        seen.append((trial.id, trial.status, threading.current_thread()))
        trial.inputs.clear()

    with ThreadPoolExecutor(workers) as threads:
        options = {"workers": workers, "executor": threads if workers > 1 else None}
        study.run(lambda x: {"f": 1 / (rego.current_trial_id() - 2)}, 8, progress=note, **options)
    assert sorted(seen) == [(t.id, t.status, threading.current_thread()) for t in study.trials]
    assert statuses(study).count("failed") == 1
    assert all(trial.inputs for trial in study.trials)
    assert capfd.readouterr().err == ""


def test_a_function_that_raises_loses_no_simulation():
    study, seen = blind(), []

    def simulate(x):
        if rego.current_trial_id() < 2:
            until(lambda: seen)
        return {"f": 0}

    def broken(trial):
        seen.append(trial.id)
        raise KeyError("typo")

    with ThreadPoolExecutor(3) as threads, pytest.raises(KeyError, match="typo"):
        study.run(simulate, 8, workers=3, executor=threads, progress=broken)
    assert (statuses(study), seen) == (3 * ["done"], [2])


@pytest.mark.parametrize("progress", ["no", 2, 0.5, [print]])
def test_what_is_neither_a_switch_nor_a_function_is_refused(progress):
    study = blind()
    with pytest.raises(ValueError, match="`progress` is"):
        study.run(lambda x: {"f": 0}, 5, progress=progress)
    assert study.trials == ()


@pytest.mark.parametrize("progress", [0, 1])
def test_zero_and_one_are_switches(progress, capfd):
    blind().run(lambda x: {"f": 0}, 5, progress=progress)
    assert ("5/5" in capfd.readouterr().err) == progress
