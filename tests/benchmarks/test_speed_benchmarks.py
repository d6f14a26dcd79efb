"""The timing commands run and print their tables. Nothing here depends on how long they take."""

import math
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
import torch

import rego_torch as rego
from benchmarks import baseline, batch, scale, speed
from benchmarks.counting import Counts


@pytest.fixture(autouse=True)
def keep_threads():
    threads = torch.get_num_threads()
    yield
    torch.set_num_threads(threads)


def rows(capsys):
    return [line.strip("| ").split(" | ") for line in capsys.readouterr().out.splitlines()[2:]]


def test_the_baseline_solves_a_problem_with_a_known_answer():
    problem = rego.Problem(
        {"x": (0, 1)}, environment={"e": (0, 0.2)}, minimize="f", constraints={"g": (None, 0.7)}
    )
    study = rego.Study(problem, seed=0, strategy=baseline.Baseline())
    for i in range(21):
        x, e = i / 20, i % 3 / 10
        study.add({"x": x, "e": e}, {"f": e - x, "g": x + e})
    result = study.result()
    assert result.feasible
    assert result.design["x"] == pytest.approx(0.5, abs=0.03)
    assert result.worst_case["f"].value == pytest.approx(-0.3, abs=0.03)


def test_speed_prints_a_row_for_a_problem(capsys, monkeypatch):
    monkeypatch.setattr(baseline, "_MOST_STEPS", 2)
    speed.main(["--problems", "P1", "--iterations", "1"])
    ((name, *figures),) = rows(capsys)
    assert (name, len(figures)) == ("P1", 5)
    assert all(math.isfinite(float(figure)) for figure in figures)


def test_whole_runs_are_timed_against_a_loop_on_problems_with_tolerances(capsys, monkeypatch):
    runs = []
    for name in "optimize", "optimize_many":
        monkeypatch.setattr(batch, name, lambda p, *_, **kw: runs.append((p, kw.get("seeds"))))
    monkeypatch.setattr(batch, "iterate", lambda *_: None)
    monkeypatch.setattr(batch, "_clock", lambda: lambda: len(runs))
    batch.main(["--whole-runs", "--strategies", "default", "--studies", "8", "--looped", "2"])
    assert [seeds for _, seeds in runs] == [None, None, range(8)] * 2
    assert all(problem.error for problem, _ in runs)
    assert "| two-bar | default | 20 | 1.00 | 0.12 | 8.0 |" in capsys.readouterr().out


def test_batch_prints_a_row_and_the_sites_of_its_calls(capsys):
    words = "--problems P1 --strategies rego --studies 2 --iterations 1 --stock-iterations 0"
    batch.main([*words.split(), "--sites", "3", "--only", "counts"])
    row, *sites = rows(capsys)
    assert (row[:2], len(row)) == (["P1", "rego"], 11)
    assert float(row[4]) < 1.8
    assert any("stacks of 2.0" in line[0] for line in sites)


def test_a_stack_counts_as_one_call_and_every_kind_of_read_counts():
    values = torch.ones(3, 2)
    with Counts() as counts:
        torch.vmap(torch.sin)(values)
        with counts.paused():
            values.sum().item()
    assert (counts.calls.total(), counts.reads.total()) == (1, 0)
    with Counts() as counts:
        values.tolist(), values.cpu().numpy(), float(values.sum()), bool(values.any())
        values[values > 0], values.nonzero(), values.unique(), torch.linalg.inv(torch.eye(2))
        values[torch.tensor([0])], torch.linalg.inv_ex(torch.eye(2))
    assert counts.reads.total() == 8


def test_scale_prints_a_row_for_a_case(capsys, monkeypatch):
    # A fresh process would spend seconds importing torch.
    monkeypatch.setattr(scale, "ProcessPoolExecutor", lambda *_: ThreadPoolExecutor(1))
    scale.main(["--simulations", "8", "--inputs", "2", "--constraints", "2"])
    (row,) = rows(capsys)
    assert (row[:3], len(row)) == (["8", "2", "2"], 7)
    assert float(row[-1]) > 0


@pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")
def test_creep_prints_memory_along_a_run(capsys):
    scale.main(["--creep", "3"])
    assert [iteration for iteration, _ in rows(capsys)] == ["1", "2", "3"]


@pytest.mark.parametrize(
    ("command", "arguments", "message"),
    [
        (speed, ["--problems", "P0"], "P0"),
        (speed, ["--iterations", "0"], "1 or more"),
        (speed, ["--device", "abacus"], "abacus"),
        (batch, ["--studies", "0"], "1 or more"),
        (scale, ["--device", "abacus"], "abacus"),
        (scale, ["--simulations", "10"], "fewer than 62"),
    ],
)
def test_bad_options_are_refused(command, arguments, message, capsys):
    with pytest.raises(SystemExit):
        command.main(arguments)
    assert message in capsys.readouterr().err
