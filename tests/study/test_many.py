"""A batch of studies, against the same studies alone."""

import math
import os
import signal
import tempfile
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import rego_torch as rego
from rego_torch._batching import batched, is_stacked
from rego_torch._storage.ledger import Ledger
from rego_torch._study import many, waves
from rego_torch.strategies import Estimate, Proposal, Recommendation

PROBLEM = rego.Problem(
    {"x": (1, 2)}, error=rego.Ball(0.1), minimize="f", constraints={"g": (None, 0.7)}
)
posix = pytest.mark.skipif(os.name != "posix", reason="it sends signals")


def simulate(x):
    return {"f": x["x"] ** 2, "g": 1 / x["x"]}


def running():
    """The seed and the trial that is being simulated."""
    return divmod(rego.current_trial_id(), 100_000)


class Quick:
    """Needs no model. It notes whether each proposal was stacked."""

    def __init__(self, before=lambda data: None):
        self.before, self.stacked = before, []

    def propose(self, data):
        stop = self.before(data)
        self.stacked.append(stacked(data.space, data.inputs))
        design = data.space.design.sample(1, data.seed)[0]
        return Proposal(design, 0 * design, stop=stop)

    def recommend(self, data, confidence):
        design, values = data.inputs[0, :1], data.values[0]
        zeros = {"stds": 0 * values, "uncertainties": 0 * values[:, None]}
        return Recommendation(Estimate(design=design, values=values, feasible=False, **zeros), 0.5)


@batched
def stacked(space, inputs):
    return is_stacked()


QUICK = Quick()


def run(budget=4, seeds=(0, 1, 2), simulate=simulate, strategy=QUICK, **options):
    """The results, each with the `trials` of its journal."""
    with tempfile.TemporaryDirectory() as scratch:
        folder = options.setdefault("journals", Path(scratch))
        results = rego.optimize_many(
            PROBLEM, simulate, budget, seeds=seeds, strategy=strategy, **options
        )
        return [
            SimpleNamespace(**vars(result), trials=journal(folder, seed))
            for seed, result in zip(seeds, results, strict=True)
        ]


def inputs(trials):
    return [trial.inputs["x"] for trial in trials]


def alone(seed):
    study = rego.Study(PROBLEM, seed=seed, strategy=QUICK)
    study.run(simulate, 4)
    return inputs(study.trials)


def journal(folder, seed):
    return rego.Study.load(folder / f"seed-{seed}.jsonl").trials


def statuses(trials):
    return "".join(trial.status[0] for trial in trials)


def never(_):
    pytest.fail("a simulation was spent")


@pytest.fixture(autouse=True)
def usual_ctrl_c():
    """A shell's background job, which pytest may be, ignores it."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.fixture
def waves_of_two(monkeypatch):
    monkeypatch.setattr(many, "widest_wave", lambda *_: 2)


def wavy(x):
    """Ordinary Kriging of a smoother function is nearly singular, and amplifies rounding."""
    wave = math.sin(9 * (x["x"] - 1 / 0.7))
    return {"f": x["x"] ** 2 + 0.2 * wave, "g": 1 / x["x"] + 0.02 * wave}


@pytest.mark.parametrize(
    ("strategy", "function"), [(None, simulate), (rego.strategies.Rego(n_initial=5), wavy)]
)
def test_a_study_ends_alike_alone_and_with_any_neighbours(strategy, function, caplog):
    study = rego.Study(PROBLEM, seed=1, strategy=strategy)
    single = study.run(function, 6)
    assert single.design["x"] == pytest.approx(1 / 0.7 + 0.1, abs=0.01)
    for seeds in [1, 0], [5, 1]:
        own = run(6, seeds, function, strategy=strategy)[seeds.index(1)]
        assert inputs(own.trials) == pytest.approx(inputs(study.trials), abs=1e-4)
        assert own.design == pytest.approx(single.design, abs=1e-4)
    assert "study by study" not in caplog.text


def test_results_come_in_the_order_of_the_seeds_also_in_waves(waves_of_two, capsys):
    seeds, strategy = [7, 0, 3, 9], Quick()
    results = run(seeds=np.array(seeds), strategy=strategy, progress=True)
    assert [inputs(result.trials) for result in results] == [alone(seed) for seed in seeds]
    assert strategy.stacked == [True] * 16
    assert "16/16" in capsys.readouterr().err


def test_a_batch_resumes_with_more_seeds_and_a_larger_budget(tmp_path):
    folder, spent, strategy = tmp_path / "new" / "runs", [], Quick()
    run(3, [0, 1], journals=folder)
    run(4, range(4), strategy=strategy, journals=folder, progress=lambda t: spent.append(t.id))
    assert spent == [0, 0, 1, 1, 2, 2, 3, 3, 3, 3]  # those behind catch up first
    assert all(strategy.stacked)
    assert [inputs(journal(folder, seed)) for seed in range(4)] == list(map(alone, range(4)))
    assert len(run(4, range(4), never, journals=folder)) == 4


def test_each_result_is_that_of_its_seed_with_no_journals():
    results = rego.optimize_many(PROBLEM, simulate, 3, seeds=iter([4, 2]), strategy=QUICK)
    singles = [rego.optimize(PROBLEM, simulate, 3, seed=seed, strategy=QUICK) for seed in (4, 2)]
    assert [result.design for result in results] == [result.design for result in singles]
    assert results[0].design != results[1].design


def test_the_start_is_simulated_first_in_every_study():
    assert [inputs(result.trials)[0] for result in run(start={"x": 1.25})] == [1.25] * 3


def test_failures_and_an_early_stop_leave_the_others_alone():
    def flaky(x):
        return 1 / 0 if running() == (0, 1) else simulate(x)

    strategy = Quick(lambda data: "enough" if (data.study_seed, data.n_asked) == (1, 2) else None)
    failing, stopping, *rest = run(seeds=range(4), simulate=flaky, strategy=strategy)
    assert (statuses(failing.trials), statuses(stopping.trials)) == ("dfdd", "dd")
    assert stopping.stopped == "enough"
    assert [inputs(result.trials) for result in rest] == [alone(2), alone(3)]


def test_the_studies_simulate_side_by_side_with_one_trial_each():
    barrier = threading.Barrier(3, timeout=20)

    def slow(x):
        barrier.wait()
        return simulate(x) | {"id": rego.current_trial_id()}

    with ThreadPoolExecutor(6) as executor:
        results = run(simulate=slow, executor=executor, workers=6)
    for seed, result in enumerate(results):
        assert inputs(result.trials) == alone(seed)
        assert [t.outputs["id"] - 100_000 * seed for t in result.trials] == [0, 1, 2, 3]


def test_the_studies_share_our_worker_processes():
    results = run(3, simulate=lambda x: {"f": 0, "g": 0, "pid": os.getpid()}, timeout=60)
    (pid,) = {trial.outputs["pid"] for result in results for trial in result.trials}
    assert pid != os.getpid()


@pytest.mark.parametrize("how", [pytest.param("signal", marks=posix), "raise"])
def test_ctrl_c_stops_every_study_and_the_batch_resumes(how, waves_of_two, tmp_path):
    def interrupted(x):
        if running() == (1, 2):
            if how == "signal":
                signal.raise_signal(signal.SIGINT)
            raise KeyboardInterrupt
        return simulate(x)

    results = run(seeds=range(4), simulate=interrupted, journals=tmp_path)
    assert [statuses(journal(tmp_path, seed)) for seed in range(4)] == ["ddd", "ddp", "", ""]
    assert all(result.interrupted for result in results)
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    results = run(seeds=range(4), journals=tmp_path)
    assert [inputs(result.trials) for result in results] == list(map(alone, range(4)))


@posix
def test_a_signal_waits_for_a_record_while_other_studies_may_be_interrupted(monkeypatch):
    record = Ledger.record

    def signalled(ledger, trials, state=None):
        if (ledger.seed, trials[0].id, trials[0].status) == (0, 1, "done"):
            signal.raise_signal(signal.SIGINT)
        record(ledger, trials, state)

    monkeypatch.setattr(Ledger, "record", signalled)
    assert [statuses(result.trials) for result in run()] == ["dd", "d", "d"]


@posix
def test_sigterm_gives_up_hung_simulations_and_exits(tmp_path):
    release = threading.Event()

    def hung(x):
        if running() == (0, 1):
            os.kill(os.getpid(), signal.SIGTERM)
            release.wait(20)
        return simulate(x)

    with ThreadPoolExecutor(1) as executor:
        with pytest.raises(SystemExit, match="143"):
            run(simulate=hung, executor=executor, journals=tmp_path)
        release.set()
    assert [statuses(journal(tmp_path, seed)).rstrip("p") for seed in range(3)] == ["d"] * 3
    assert signal.getsignal(signal.SIGTERM) is signal.SIG_DFL


def test_an_error_names_its_seed_and_simulations_in_flight_are_kept():
    both, raised = threading.Barrier(2, timeout=20), threading.Event()

    def slow(x):
        both.wait()
        if running() == (0, 1):
            raised.wait(20)
        return simulate(x)

    def report(trial):
        if trial.id == 1 and not raised.is_set():
            threading.Timer(0.2, raised.set).start()
            raise LookupError

    with ThreadPoolExecutor(2) as executor, pytest.raises(LookupError) as caught:
        run(seeds=[0, 5], simulate=slow, executor=executor, workers=2, progress=report)
    error = caught.value
    assert "the seed 5" in error.__notes__[0]
    assert error.study.seed == 5
    assert [statuses(study.trials) for study in error.studies] == ["dd", "dd"]


def test_a_simulator_that_never_works_raises_its_own_error():
    with pytest.raises(ZeroDivisionError) as caught:
        run(12, simulate=lambda _: 1 / 0)
    assert statuses(caught.value.study.trials) == "f" * 10


def test_a_simulator_that_never_works_is_not_tried_on_every_wave(waves_of_two):
    with pytest.raises(ZeroDivisionError) as caught:
        run(12, range(8), lambda _: 1 / 0)
    assert len(caught.value.studies) == 4


def test_a_seed_whose_simulator_never_works_is_reported_and_the_rest_finish(waves_of_two, caplog):
    failed, *rest = run(12, range(4), lambda x: 1 / 0 if running()[0] == 0 else simulate(x))
    assert [statuses(result.trials) for result in rest] == ["d" * 12] * 3
    assert (failed.n_failed, failed.feasible) == (10, False)
    assert "all failed" in failed.stopped
    assert "ZeroDivisionError" in failed.warnings[0]
    assert "the seed 0 stopped" in caplog.text


def test_what_one_study_raises_waits_until_the_rest_have_finished(waves_of_two):
    strategy = Quick(lambda data: {}["lost"] if (data.study_seed, data.n_asked) == (1, 2) else None)
    with pytest.raises(KeyError, match="lost") as caught:
        run(seeds=range(4), strategy=strategy)
    assert caught.value.study.seed == 1
    assert [len(study.trials) for study in caught.value.studies] == [4, 2, 4, 4]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"seeds": []}, "`seeds` is"),
        ({"seeds": 100}, "range"),
        ({"seeds": "12"}, "`seeds` is"),
        ({"seeds": [1, 2, 1]}, r"repeats \[1\]"),
        ({"seeds": [0, -1]}, "A seed"),
        ({"seeds": [0, None]}, "A seed"),
        ({"budget": 0}, "budget"),
        ({"rtol": -1}, "rtol"),
        ({"confidence": 2}, "confidence"),
        ({"start": {"x": 9}}, "x"),
        ({"workers": 0}, "workers"),
        ({"device": "abacus"}, "abacus"),
        ({"strategy": "guess"}, "guess"),
    ],
)
def test_bad_arguments_spend_and_write_nothing(options, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        run(simulate=never, journals=tmp_path / "runs", **options)
    assert not list(tmp_path.iterdir())


def test_a_bad_journal_of_a_later_wave_is_refused_at_once(waves_of_two, tmp_path):
    def refused(message, folder=tmp_path):
        with pytest.raises(rego.JournalError, match=message):
            run(seeds=range(4), simulate=never, journals=folder)

    path = tmp_path / "seed-3.jsonl"
    rego.Study(PROBLEM.nominal(), seed=3, journal=path).close()
    refused("another problem")
    refused("path of a folder", path)
    path.unlink()
    with rego.Study(PROBLEM, seed=3, journal=path) as study, study._ledger.running():
        refused("in use")
    assert not (tmp_path / "seed-0.jsonl").exists()


def test_waves_fit_the_memory_and_the_open_files(monkeypatch):
    space = rego.Space(PROBLEM)
    monkeypatch.setattr(waves, "_free_memory", lambda _: 8e9)
    monkeypatch.setattr(waves, "_free_files", lambda: 20)
    assert waves.widest_wave(space, 20, False) > 100 > waves.widest_wave(space, 1000, False) > 1
    assert waves.widest_wave(space, 20, True) == 10
    monkeypatch.setattr(waves, "_free_memory", lambda _: 0)
    assert waves.widest_wave(space, 20, False) == 1
    assert waves.in_waves(list(range(7)), 3) == [[0, 1], [2, 3], [4, 5, 6]]


def test_the_memory_limit_of_a_clusters_job_counts(monkeypatch, tmp_path):
    (tmp_path / "own").write_text("3:cpu:/other\n0::/job/step\n")
    (tmp_path / "job" / "step").mkdir(parents=True)
    (tmp_path / "job" / "step" / "memory.max").write_text("max\n")
    monkeypatch.setattr(waves, "_OWN_GROUPS", tmp_path / "own")
    monkeypatch.setattr(waves, "_GROUPS", tmp_path)
    assert waves.widest_wave(rego.Space(PROBLEM), 20, False) > 1
    (tmp_path / "job" / "memory.max").write_text("1000000\n")
    assert waves.widest_wave(rego.Space(PROBLEM), 20, False) == 1
