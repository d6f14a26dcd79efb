"""The benchmark harness, around a scripted study whose scores are known."""

import json
import os
import shutil
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import psutil
import pytest

from benchmarks.harness import records, shards
from benchmarks.harness.__main__ import main
from benchmarks.harness.jobs import batches, load_strategy, plan
from benchmarks.harness.measure import measure, measure_batch, simulator
from benchmarks.harness.plot import convergence
from benchmarks.harness.suites import SUITES
from rego_torch import problems

# By seed, on P3: the optimum, a false claim, and a feasible design that is not claimed.
ANSWERS = [(2.5, True, 1.0), (2.0, True, 0.95), (3.0, False, 0.3)]


class ScriptedStudy:
    def __init__(self, problem, seed, strategy, device):
        if strategy == "broken":
            raise RuntimeError("the strategy broke")
        if strategy == "endless":
            time.sleep(600)
        assert os.environ["OMP_NUM_THREADS"] == "1"
        self.problem, self.seed, self.trials, self.chosen = problem, seed, (), 0

    def run(self, simulate, budget, progress):
        assert not self.trials, "a run is one call"
        for count in range(len(self.trials), budget):
            inputs = dict.fromkeys(self.problem.inputs, float(min(count, 5)))
            self.chosen += 1
            simulate(inputs)
            design = {"x1": -0.35, "x2": count / 4}
            best = SimpleNamespace(design=design, value=1, std=1, feasible=True)
            trial = SimpleNamespace(
                inputs=inputs, status="done", incumbent=best if count > 2 else None
            )
            self.trials += (trial,)
            if progress:
                progress(trial)
        return ScriptedStudy.result(self)

    def result(self):
        x2, feasible, probability = ANSWERS[self.seed]
        return SimpleNamespace(
            design={"x1": -0.35, "x2": x2},
            feasible=feasible and len(self.trials) > 4,
            probability=probability,
            worst_case={"f": SimpleNamespace(value=1, std=1)},
            n_evaluations=len(self.trials),
        )


class AskedStudy(ScriptedStudy):
    """Logs asks as "a", tells as the trial's number, and results as "r"."""

    log = ""

    def ask(self):
        inputs = dict.fromkeys(self.problem.inputs, float(len(self.trials)))
        trial = SimpleNamespace(id=len(self.trials), inputs=inputs, status="done", incumbent=None)
        self.trials += (trial,)
        self.log += "a"
        return trial

    def tell(self, trial, outputs):
        self.log += str(trial.id)

    def result(self):
        self.log += "r"
        return super().result()


class StoppingStudy(AskedStudy):
    """Given `rtol`, it converges after 6 simulations, except on seed 3."""

    # By seed: x2, whose losses are 0, 3.6%, negative and 0.7%, and the gap.
    ENDINGS = ((2.5, 0.0), (2.543, 1.0), (2.0, 0.1), (2.508, 0.5))

    def run(self, simulate, budget, progress, rtol):
        x2, gap = self.ENDINGS[self.seed]
        stops, self.seed = self.seed != 3 and rtol == 0.02, 0
        result = super().run(simulate, 6 if stops else budget, progress)
        result.design["x2"], result.gap, result.verified = x2, gap, stops
        result.status = "converged" if stops else "budget"
        return result


def run(folder, words):
    return main(["run", "--out", str(folder), *words.split()], AskedStudy)


@pytest.fixture
def in_a_thread(monkeypatch):
    """For tests of what a sweep records. A fresh process would spend seconds on imports."""
    pool = "benchmarks.harness.sweep.ProcessPoolExecutor"
    monkeypatch.setattr(pool, lambda *_: ThreadPoolExecutor(1))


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


@pytest.mark.usefixtures("in_a_thread")
def test_the_summary_judges_how_runs_stopped(tmp_path, capsys):
    words = f"run --problems P3:4d --seeds 0-3 --rtol 0.02 --out {tmp_path}"
    assert main(words.split(), StoppingStudy) == 0
    record = records.read(tmp_path / "P3-16-default-1-rtol=0.02.json")
    stored = [record[key] for key in ("inputs", "simulations", "gap", "verified", "status")]
    assert stored == [4, 6, 1.0, True, "converged"]
    assert record["loss"] == pytest.approx(10 * (2.543**2 - 2.5**2) / 59.591876, rel=1e-5)
    assert [point["result"]["n_evaluations"] for point in record["checkpoints"]] == [6, 6]
    for within, good in (("0.01", 2), ("0.005", 1), ("0.04", 3)):
        main(["table", str(tmp_path), "--summary", "--within", within])
        cells = f"{good}/4 | 4/4 | 1/4 | 3/4 | 3/4 | 3/4 | 1/3 | 1.5 |"
        text = capsys.readouterr().out
        assert f"| P3 | default, rtol 0.02 | 16 | {cells}" in text
        assert f"| total | default, rtol 0.02 | all | {cells}" in text


def test_the_summary_reads_older_records_and_totals_each_budget(folder, tmp_path, capsys):
    added = ("inputs", "simulations", "loss", "gap", "verified", "status")
    for path in folder.glob("P3*"):
        record = {key: value for key, value in records.read(path).items() if key not in added}
        del record["cpu_seconds_per_iteration"]
        records.write(tmp_path / path.name, record)
    records.write(tmp_path / "longer.json", record | {"budget": 12})
    main(["table", str(tmp_path), "--summary"])
    text = capsys.readouterr().out
    assert "| total | default | 2d | 1/3 | 2/3 | 1/3 | - | - | - | - | 2.0 |" in text
    assert "| total | default | 3d |" in text
    with pytest.raises(SystemExit):
        main(["table", str(tmp_path), "--summary", "--within", "-1"])
    assert "share of the optimum" in capsys.readouterr().err


@pytest.mark.parametrize(("half", "log"), [(True, "r"), (False, "")])
def test_checkpoints_cost_a_result_each_and_are_not_timed(half, log, monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    study = AskedStudy(problems.get("P3").problem, 0, None, "cpu")
    # A trial takes 2 s to choose, half of it on the processor, and a result 100 times as long.
    clock = SimpleNamespace(process_time=lambda: study.chosen + 100 * len(study.log))
    clock.perf_counter = lambda: 2 * clock.process_time()
    monkeypatch.setattr("benchmarks.harness.measure.time", clock)
    record = measure(plan(["P3:8"], ["default"], ["0"], half=half)[0], lambda *_, **__: study)
    assert study.log == log
    assert (record["seconds_per_iteration"], record["cpu_seconds_per_iteration"]) == (2, 1)


@pytest.mark.parametrize(
    ("spec", "budgets"),
    [
        ("P4:5d", [50]),
        ("rough:3d", [9, 9, 21, 9]),
        ("paper:12", [12] * 4),
        ("push", [25, 35, 25, 30, 80]),
    ],
)
def test_budgets_by_input_and_for_a_suite(spec, budgets):
    assert [job.budget for job in plan([spec], ["default"], ["0"])] == budgets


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
    assert (
        len({job.problem for job in plan(list(SUITES), ["default"], ["0"])})
        == len(problems.names()) - 1
    )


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
        ("--problems rough:0d", "such as 5d"),
        ("--problems P1:", "whole number"),
        ("--problems P1 --rtol 0", "share of the objective"),
        ("--problems P1 --rtol 0.01 --workers 2", "cannot stop them"),
        ("--problems P1 --seeds 9-0", "names no seeds"),
        ("--problems P1 --checkpoints 2.5", "checkpoint 2.5"),
        ("--problems P1 --strategies os:absent", "Cannot import"),
        ("--problems P1 --jobs 0", "1 or more"),
        ("--problems P1 --batch 0", "1 or more"),
        ("--problems P1 --workers 0", "1 or more"),
        ("--problems P1 --noise -1", "share of the spread"),
        ("--problems P1 --noise nan", "share of the spread"),
        ("--problems P1 --shard 2/2", "from 0 to N - 1"),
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


def test_workers_keep_trials_pending_and_tell_the_oldest(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    study = AskedStudy(problems.get("P3").problem, 0, None, "cpu")
    measure(plan(["P3:6"], ["default"], ["0"], workers=3)[0], lambda *_, **__: study)
    assert study.log == "aaa0a1a2ra345r"


@pytest.mark.usefixtures("in_a_thread")
def test_conditions_are_stored_and_labelled_only_when_set(folder, tmp_path, capsys):
    assert run(tmp_path, "--problems P3:8 --seeds 0 --workers 4 --noise 0.01 --no-half") == 0
    record = records.read(tmp_path / "P3-8-default-0-workers=4-noise=0.01.json")
    assert (record["workers"], record["noise"], len(record["checkpoints"])) == (4, 0.01, 1)
    assert not {"workers", "noise"} & set(records.read(folder / "P3-8-default-0.json"))
    main(["table", str(folder), str(tmp_path)])
    text = capsys.readouterr().out
    assert "| P3 | default | 8/8 | 3 |" in text
    assert "| P3 | default, 4 workers, noise 0.01 | 8/8 | 1 | 1 |" in text
    assert "noise 0.01 | half" not in text


def test_noise_is_seeded_and_a_share_of_each_spread():
    benchmark = problems.get("P3")
    inputs = dict.fromkeys(benchmark.problem.inputs, 1.0)
    noisy, again, other = (simulator(benchmark, 0.01, seed) for seed in (0, 0, 1))
    assert noisy(inputs) == again(inputs) != other(inputs)
    draws = [noisy(inputs) for _ in range(2000)]
    for name, exact in benchmark.simulate(inputs).items():
        errors = np.array([draw[name] - exact for draw in draws]) / benchmark.spreads[name]
        assert (errors.mean(), errors.std()) == pytest.approx((0, 0.01), abs=1e-3)


@pytest.mark.parametrize(
    ("x2", "feasible", "solved"),
    [(2.55, True, True), (2.49, True, True), (2.45, True, False), (2.5, False, False)],
)
def test_noisy_runs_have_a_looser_standard(x2, feasible, solved, monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    monkeypatch.setitem(globals(), "ANSWERS", [(x2, feasible, 1.0)])
    for noise, expected in ((0.0, False), (0.01, solved)):
        (job,) = plan(["P3:8"], ["default"], ["0"], half=False, noise=noise)
        assert measure(job, ScriptedStudy)["checkpoints"][0]["score"]["solved"] is expected


@pytest.mark.parametrize(
    ("present", "variables", "device"),
    [
        (False, [], "cpu"),
        (True, [], "cuda"),
        (True, ["SLURM_JOB_ID"], "cpu"),
        (True, ["SLURM_JOB_ID", "SLURM_JOB_GPUS"], "cuda"),
    ],
)
def test_auto_takes_only_a_gpu_that_the_job_was_given(present, variables, device, monkeypatch):
    monkeypatch.setattr("torch.cuda.is_available", lambda: present)
    monkeypatch.setattr(os, "environ", dict.fromkeys(variables, "0"))
    assert plan(["P1"], ["default"], ["0"], "auto")[0].device == device


def test_shards_cover_a_sweep_once_and_share_each_problem():
    jobs = plan(["P1", "P4"], ["default"], ["0-3"])
    parts = [shards.select(jobs, index, 2) for index in range(2)]
    assert sorted(job.name for part in parts for job in part) == sorted(job.name for job in jobs)
    assert [sum(job.problem == "P4" for job in part) for part in parts] == [2, 2]


def test_batches_hold_the_seeds_of_one_problem_and_shards_keep_them_whole():
    jobs = plan(["P1", "P4"], ["default"], ["0-5"])

    def shown(parts):
        return [" ".join(sorted(f"{job.problem}:{job.seed}" for job in part)) for part in parts]

    halves = ["P1:0 P1:1 P1:2", "P4:0 P4:1 P4:2", "P1:3 P1:4 P1:5", "P4:3 P4:4 P4:5"]
    assert shown(batches(jobs, 4)) == shown(batches(jobs, 32, least=4)) == halves
    assert sorted(shown(shards.select(jobs, index, 4, 32) for index in range(4))) == sorted(halves)
    assert batches(jobs, 1) == [[job] for job in jobs]


def test_a_batch_makes_the_records_of_single_runs_and_shares_its_time(monkeypatch):
    # The scripted studies' processes import this file, and must not wait for torch.
    import torch

    from rego_torch.strategies import Estimate, SpaceFilling

    jobs = plan(["f8:5"], ["space-filling"], ["0-1"], noise=0.01, half=False)
    clock = SimpleNamespace(now=0)
    clock.process_time = clock.perf_counter = lambda: clock.now
    propose, failing = SpaceFilling.propose, []

    def slow(strategy, data):
        if data.study_seed in failing:
            raise RuntimeError("the strategy broke")
        clock.now += 1
        zeros = dict.fromkeys(["values", "stds", "uncertainties"], torch.zeros(1).double())
        best = Estimate(design=data.space.design.bounds[0], feasible=True, **zeros)
        return replace(propose(strategy, data), incumbent=best if data.n_asked else None)

    monkeypatch.setattr("benchmarks.harness.measure.time", clock)
    monkeypatch.setattr(SpaceFilling, "propose", slow)
    found = [make() for make in measure_batch(jobs)]
    assert [record["cpu_seconds_per_iteration"] for record in found] == [1, 1]
    single = measure(jobs[1])
    failing.append(0)
    broken, sound = measure_batch(jobs)
    with pytest.raises(RuntimeError, match="the strategy broke"):
        broken()
    for record in found[1], sound():
        assert record.keys() == single.keys()
        assert record["loss"] == pytest.approx(single["loss"], abs=1e-4)
        design = record["checkpoints"][0]["result"]["design"]
        assert design == pytest.approx(single["checkpoints"][0]["result"]["design"], abs=1e-3)


@pytest.mark.usefixtures("in_a_thread")
def test_merging_says_what_is_missing_or_duplicated(folder, tmp_path, capsys):
    shard, out = tmp_path / "shard", tmp_path / "merged"
    assert run(shard, "--problems P3:8 --seeds 0-2 --shard 0/2") == 0
    assert main(["merge", str(shard), "--out", str(out)]) == 1
    assert "missing: P3-8-default-1\n2 runs in" in capsys.readouterr().out
    assert main(["merge", str(shard), str(folder), "--out", str(out)]) == 0
    text = capsys.readouterr().out
    assert "duplicated: P3-8-default-2" in text
    assert "0 missing, 2 duplicated" in text
    assert len(records.load([out])["P3", 8, "default"]) == 3
    with pytest.raises(ValueError, match="not a folder"):
        shards.merge([tmp_path / "absent"], out)


@pytest.mark.parametrize(("number", "status"), [(signal.SIGTERM, 143), (signal.SIGKILL, -9)])
def test_a_stopped_sweep_ends_promptly_and_keeps_its_records(number, status, tmp_path):
    script = (
        "import sys; from tests.benchmarks.test_harness import run; "
        "run(sys.argv[1], '--problems P3:8 --seeds 0 --no-half --strategies default endless')"
    )
    command = [sys.executable, "-c", script, tmp_path]
    sweep = subprocess.Popen(command, cwd=Path(__file__).parents[2], stdout=subprocess.PIPE)
    try:
        assert any(line.startswith(b"[1/2]") for line in sweep.stdout)
        assert psutil.Process(sweep.pid).children()
        sweep.send_signal(number)
        sweep.communicate(timeout=20)  # the pipe stays open for as long as any worker lives
    finally:
        sweep.kill()
    assert sweep.returncode == status
    assert [path.name for path in tmp_path.iterdir()] == ["P3-8-default-0.json"]
