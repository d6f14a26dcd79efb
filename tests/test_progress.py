import contextlib
import os
import threading

import pytest

import rego_torch as rego
from rego_torch._progress import Progress
from rego_torch.strategies import Rego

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
    assert "best life 4 at width=1" in text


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
