"""The benchmark harness, around a scripted study whose scores are known."""

import json
import os
import shutil
from types import SimpleNamespace

import pytest

from benchmarks.harness import records
from benchmarks.harness.__main__ import main
from benchmarks.harness.jobs import load_strategy, plan
from benchmarks.harness.plot import convergence
from benchmarks.harness.suites import SUITES

# By seed, on P3: the optimum, a false claim, and a feasible design that is not claimed.
ANSWERS = [(2.5, True, 1.0), (2.0, True, 0.95), (3.0, False, 0.3)]


class ScriptedStudy:
    def __init__(self, problem, seed, strategy, device):
        if strategy == "broken":
            raise RuntimeError("the strategy broke")
        assert os.environ["OMP_NUM_THREADS"] == "1"
        self.problem, self.seed, self.trials = problem, seed, ()

    def run(self, simulate, budget, progress):
        x2, feasible, probability = ANSWERS[self.seed]
        for count in range(len(self.trials), budget):
            inputs = dict.fromkeys(self.problem.inputs, float(min(count, 5)))
            simulate(inputs)
            design = {"x1": -0.35, "x2": count / 4}
            best = SimpleNamespace(design=design, value=1, std=1, feasible=True)
            trial = SimpleNamespace(
                inputs=inputs, status="done", incumbent=best if count > 2 else None
            )
            self.trials += (trial,)
        return SimpleNamespace(
            design={"x1": -0.35, "x2": x2},
            feasible=feasible and budget > 4,
            probability=probability,
            worst_case={"f": SimpleNamespace(value=1, std=1)},
            n_evaluations=budget,
        )


def run(folder, words):
    return main(["run", "--out", str(folder), *words.split()], ScriptedStudy)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("records")
    assert run(folder, "--problems P3:8 f1:8 --seeds 0-2 --jobs 2") == 0
    return folder


def test_the_tables_count_what_the_script_did(folder, capsys):
    main(["table", str(folder), "--calibration"])
    text = capsys.readouterr().out
    assert "| P3 | default | 4/8 | 3 | 0 | 0 | 3 |" in text
    assert "| P3 | default | 8/8 | 3 | 1 | 1 | 1 |" in text
    assert "| default | full | 3 | 1 (33.3%) | 1 (33.3%) |" in text
    assert "| default | half | 3 | 0 (0.0%) | 3 (100.0%) |" in text
    assert "| default | 0.1 to 0.5 | 2 | 0.3000 | 1.0000 |" in text
    assert "| default | 0.9 to 0.99 | 2 | 0.9500 | 0.0000 |" in text
    assert "| default | 0.999 to 1 | 2 | 1.0000 | 1.0000 |" in text


def test_a_record_counts_repeated_points(folder):
    assert json.loads((folder / "P3-8-default-0.json").read_text())["repeated_points"] == 2


def test_the_plot_scores_incumbents_on_the_true_function(folder, tmp_path):
    counts, scores = convergence(records.load([folder])["P3", 8, "default"], points=6)
    assert counts == [3, 4, 5, 6, 7, 8]
    # The worst h1 is 6.25 - x2^2, and the worst h2 is 5 - 2 x2.
    expected = [max((6.25 - (n / 4) ** 2) / 25.36, (5 - n / 2) / 10) for n in counts[:-1]]
    assert scores[0, :, 1] == pytest.approx([*expected, 0], abs=1e-9)
    main(["plot", str(folder), "--points", "2", "--out", str(tmp_path / "plot.png")])
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")


def test_resuming_makes_only_what_is_missing_and_failures_leave_no_record(folder, tmp_path, capsys):
    for seed in (0, 1):
        shutil.copy(folder / f"P3-8-default-{seed}.json", tmp_path)
    assert run(tmp_path, "--problems P3:8 --seeds 0-1") == 0
    assert "0 runs to make, 2 already" in capsys.readouterr().out
    assert run(tmp_path, "--problems P3:8 --seeds 1 --strategies broken default --checkpoints 6")
    assert "the strategy broke" in capsys.readouterr().err
    stored = {p.name: len(json.loads(p.read_text())["checkpoints"]) for p in tmp_path.iterdir()}
    assert stored == {"P3-8-default-0.json": 2, "P3-8-default-1.json": 3}


def test_plans_expand_suites_seeds_and_checkpoints():
    jobs = plan(["must", "P1:35"], ["default", "rego"], ["0-1", "7"], checkpoints=[0.8, 25, 99])
    assert len(jobs) == 5 * 2 * 3
    assert {job.seed for job in jobs} == {0, 1, 7}
    assert (jobs[0].problem, jobs[0].checkpoints) == ("P1", (17, 25, 28, 35))
    assert len({job.problem for job in plan(list(SUITES), ["default"], ["0"])}) == 27


@pytest.mark.parametrize(
    ("spec", "strategy"),
    [("default", None), ("rego", "rego"), ("builtins:dict", {}), ("os:sep", os.sep)],
)
def test_strategies_load(spec, strategy):
    assert load_strategy(spec) == strategy


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--problems P9", "no problem 'P9'"),
        ("--problems P1:many", "whole number"),
        ("--problems P1 --seeds 9-0", "names no seeds"),
        ("--problems P1 --checkpoints 2.5", "checkpoint 2.5"),
        ("--problems P1 --strategies os:absent", "Cannot import"),
        ("--problems P1 --jobs 0", "1 or more"),
    ],
)
def test_bad_arguments_are_refused(words, message, tmp_path, capsys):
    with pytest.raises(SystemExit):
        run(tmp_path, words)
    assert message in capsys.readouterr().err


def test_folders_that_would_mislead_are_refused(folder, tmp_path):
    with pytest.raises(ValueError, match="count twice"):
        records.load([folder, folder])
    with pytest.raises(ValueError, match="no records"):
        records.load([tmp_path])
    (tmp_path / "notes.json").write_text("{")
    with pytest.raises(ValueError, match="not a benchmark record"):
        records.load([tmp_path])
