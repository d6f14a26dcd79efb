"""Stand-in values, mistyped values, and taking a trial back."""

import copy
import math
import pickle
import random

import pytest

import rego_torch as rego
from rego_torch._records.stand_ins import stand_ins
from rego_torch.report import write_report
from rego_torch.strategies import Adaptive
from tests import solved
from tests.long_runs import Blind, blind, statuses

PROBLEM = rego.Problem(
    design={"a": (0, 1), "b": (0, 1)},
    error=rego.Box({"a": 0.02, "b": 0.02}),
    minimize="f",
    constraints={"g": (None, 0)},
)
BEST = 1.0897


def sound(x):
    return {"f": 1 + (x["a"] - 0.3) ** 2 + (x["b"] - 0.4) ** 2, "g": 0.8 - x["a"] - x["b"] ** 2}


def marked(values, limit=None):
    """The places of the stand-ins among the values of one output."""
    problem = rego.Problem({"x": (0, 1)}, minimize="f", constraints=limit and {"f": (None, limit)})
    trials = [
        rego.Trial(id=i, inputs={"x": i}, status="done", outputs={"f": value})
        for i, value in enumerate(values)
    ]
    return list(stand_ins(problem, trials))


def with_stand_in(value):
    return lambda x: {"f": value, "g": value} if x["a"] > 0.8 else sound(x)


@pytest.fixture(scope="module")
def tempted():
    """A search among the stand-ins that would lure it most."""
    study = rego.Study(PROBLEM, seed=0)
    study.run(with_stand_in(-1e30), 25)
    return study


@pytest.mark.parametrize("value", [1e30, 1e10, -1e30])
def test_stand_ins_count_as_failures_stay_in_the_record_and_are_named(tempted, value):
    study, simulate = rego.Study(PROBLEM, seed=0), with_stand_in(value)
    for count, trial in enumerate(tempted.trials, 1):
        study.add(trial.inputs, simulate(trial.inputs))
        if trial.incumbent:  # the search would have seen the same failures with this value
            own, known = (stand_ins(PROBLEM, one.trials[:count]) for one in (study, tempted))
            assert list(own) == list(known)
    result = study.result()
    assert result.feasible
    assert result.worst_case["f"].value == pytest.approx(BEST, abs=1e-3)
    assert any(f"f = {value:g}" in warning for warning in result.warnings)
    kept = [trial for trial in study.trials if trial.inputs["a"] > 0.8]
    assert 0 < len(kept) < 6
    assert {(trial.status, trial.outputs["f"]) for trial in kept} == {("done", value)}


@pytest.mark.parametrize("value", [1e30, 9.99e99, -1e30, 3.4028235e38, 123456789012.5])
def test_a_repeated_absurd_number_is_a_stand_in_in_any_units(value):
    draw = random.Random(0)
    for _ in range(50):
        unit = 10 ** draw.uniform(-9, 3)
        values = [unit * draw.gauss(draw.choice([0, 5]), 1) for _ in range(draw.randint(3, 40))]
        assert marked([*values, value, value]) == [len(values), len(values) + 1]


def test_outputs_that_truly_span_many_decades_hold_no_stand_in():
    draw = random.Random(0)
    for _ in range(500):
        lowest, decades = draw.uniform(-20, 20), draw.uniform(0, 30)
        count = draw.randint(2, 60)
        assert marked([10 ** (lowest + decades * draw.random()) for _ in range(count)]) == []


def test_large_round_values_near_a_limit_or_each_other_are_real():
    assert marked([2e11, 2e11, 7e10, 1e11]) == []
    assert marked([0.0, 0.0, 1e9, 1e9], limit=4e8) == []


def test_an_objective_of_twelve_decades_is_still_minimised():
    problem = rego.Problem({"x": (0, 1)}, error=rego.Box({"x": 0.02}), minimize="f")
    result = rego.optimize(problem, lambda x: {"f": 10 ** (12 * x["x"])}, 12, seed=0)
    assert result.design["x"] == pytest.approx(0, abs=0.02)
    assert not any("mark of failure" in warning for warning in result.warnings)


def test_verify_and_yield_count_a_stand_in_as_a_failure():
    study = solved.filled(PROBLEM, sound, 10)
    broken = rego.verify(study, lambda x: {"f": 1.0, "g": -1e30}, {"a": 0.1, "b": 0.1})
    assert [c.holds for c in broken.comparisons] == [None, None]
    assert "-1e+30" in broken.comparisons[1].reason

    def half(x):
        return sound(x) if x["a"] < 0.9 else {"f": 1.0, "g": -1e30}

    found = rego.estimate_yield(PROBLEM, {"a": 0.9, "b": 0.9}, simulate=half, samples=40)
    assert 10 < found.n_failed < 30
    assert found.share == (40 - found.n_failed) / 40


def test_a_second_verification_pays_for_nothing():
    study = solved.filled(PROBLEM, sound, 9)
    for design in (None, {"a": 0.3, "b": 0.8}):
        first = rego.verify(study, sound, design)
        held = len(study.trials)
        second = rego.verify(study, pytest.fail, design)
        assert len(study.trials) == held
        assert [c.simulated for c in second.comparisons] == [c.simulated for c in first.comparisons]


def test_a_flipped_sign_is_named_and_discarding_it_mends_the_answer(tmp_path):
    path = tmp_path / "study.jsonl"
    with rego.Study(PROBLEM, seed=0, journal=path, strategy=Adaptive(n_initial=15)) as study:
        for _ in range(20):
            trial = study.ask()
            outputs = sound(trial.inputs)
            study.tell(trial, outputs | {"g": -outputs["g"]} if trial.id == 3 else outputs)
        (warning,) = [text for text in study.result().warnings if "contradicts" in text]
        assert warning.startswith("Trial 3 ")
        assert "study.discard(3," in warning
        study.discard(3, "a flipped sign")
    with rego.Study(PROBLEM, journal=path) as study:
        result = study.run(sound, 20)
    assert (study.trials[3].status, study.trials[3].reason) == ("discarded", "a flipped sign")
    assert (len(study.trials), result.n_evaluations) == (21, 20)
    assert result.worst_case["f"].value == pytest.approx(BEST, abs=1e-3)
    assert not any("contradicts" in text for text in result.warnings)
    write_report(study, tmp_path / "report.html")
    assert "a flipped sign" in (tmp_path / "report.html").read_text()


def test_only_finished_trials_of_this_study_can_be_discarded():
    study = blind()
    done, waiting = study.tell(study.ask(), {"f": 0}), study.ask()
    for wrong, message in [([done, waiting], "is pending"), (7, "not one of"), ("0", "whole")]:
        with pytest.raises(ValueError, match=message):
            study.discard(wrong)
    assert statuses(study) == ["done", "pending"]
    study.discard(done)
    with pytest.raises(ValueError, match="is discarded"):
        study.discard(done)


def test_a_discarded_simulation_is_neither_carried_over_nor_added_again():
    source, target = blind(), blind()
    source.run(lambda x: {"f": x["x"]}, 5)
    assert target.add_from(source) == 5
    target.discard(1)
    assert target.add_from(source) == 0
    assert blind().add_from(target) == 4


def test_discarding_the_failures_of_a_bug_gives_the_run_that_never_had_it():
    study = rego.Study(PROBLEM, seed=0)
    with pytest.raises(ZeroDivisionError):
        study.run(lambda x: 1 / 0, 20)
    study.discard(study.trials, "a bug")
    clean = rego.Study(PROBLEM, seed=0)
    assert study.run(sound, 8).n_failed == clean.run(sound, 8).n_failed == 0
    assert [t.inputs for t in study.trials[10:]] == [t.inputs for t in clean.trials]


def test_a_copy_has_no_journal_and_asks_what_the_original_would(tmp_path):
    path = tmp_path / "study.jsonl"
    with rego.Study(PROBLEM, seed=0, journal=path) as study:
        study.run(sound, 8)
        before = path.read_bytes()
        twins = copy.copy(study), copy.deepcopy(study), pickle.loads(pickle.dumps(study))
        asked = [twin.ask() for twin in twins]
        assert path.read_bytes() == before
        assert asked == 3 * [study.ask()]


def test_a_loaded_study_copies_into_one_that_can_go_on(tmp_path):
    blind(tmp_path / "study.jsonl").add({"x": 0.5, "y": 0.5, "e": 0.0}, {"f": math.pi})
    twin = copy.deepcopy(rego.Study.load(tmp_path / "study.jsonl", strategy=Blind()))
    assert twin.ask().id == 1
