import math
import sys

import pytest

import rego_torch as rego
from rego_torch import current_trial_id
from tests import solved
from tests.long_runs import blind, statuses

PLANE = rego.Problem({"x": (0, 1), "y": (0, 1)}, error=rego.Ball(0.05), minimize="f")
LINE = rego.Problem({"x": (0, 1)}, environment={"e": (0, 1)}, minimize="f")


def bowl(x):
    return {"f": (x["x"] - 0.3) ** 2 + (x["y"] - 0.6) ** 2}


def valley(x):
    return {"f": (x["x"] - 0.3) ** 2 + 0.1 * x["e"]}


def reaches_failures(result):
    return any("reaches into a region where simulations failed" in w for w in result.warnings)


def test_each_kind_of_failure_keeps_its_reason():
    kinds = {
        1: lambda: 1 / 0,
        2: lambda: {"f": math.nan},
        3: lambda: {"f": -math.inf},
        4: lambda: sys.exit("no licence"),
        5: lambda: None,
    }
    study = blind()
    result = study.run(lambda x: kinds.get(current_trial_id(), lambda: {"f": 0})(), 7)
    assert (result.n_evaluations, result.n_failed) == (7, 5)
    words = ["ZeroDivisionError", "'f' is nan", "'f' is -inf", "no licence", "outputs are None"]
    for trial, word in zip(study.trials[1:6], words, strict=True):
        assert word in trial.reason


def test_outputs_of_the_wrong_form_stop_a_new_study_at_once():
    study = blind()
    with pytest.raises(ValueError, match="'f' is missing"):
        study.run(lambda x: {"F": 0}, 20)
    assert statuses(study) == ["pending"]


def test_a_half_failing_box_is_avoided_and_solved():
    result = rego.optimize(
        PLANE, lambda x: {"f": math.nan} if x["x"] > 0.5 else bowl(x), 30, seed=0
    )
    assert 0 < result.n_failed < 0.3 * 30
    assert result.design == pytest.approx({"x": 0.3, "y": 0.6}, abs=0.01)
    assert not reaches_failures(result)


def test_an_isolated_failure_near_the_optimum_does_not_hide_it():
    study = solved.filled(PLANE, bowl, 17)
    study.add({"x": 0.31, "y": 0.61}, {"f": math.nan})
    result = study.run(bowl, 25)
    assert result.design == pytest.approx({"x": 0.3, "y": 0.6}, abs=0.01)
    assert reaches_failures(result)


def test_failures_from_the_environment_alone_warn_and_rule_out_no_design():
    result = rego.optimize(
        LINE, lambda x: {"f": math.nan} if x["e"] > 0.8 else valley(x), 24, seed=0
    )
    assert 0 < result.n_failed < 12
    assert result.design["x"] == pytest.approx(0.3, abs=0.01)
    assert reaches_failures(result)


def test_a_run_resumed_after_a_bug_is_fixed_is_not_misled(tmp_path):
    options = {"budget": 24, "seed": 0, "journal": tmp_path / "journal"}
    with pytest.raises(KeyError, match="typo"):
        rego.optimize(LINE, lambda x: x["typo"], **options)
    result = rego.optimize(LINE, valley, **options)
    assert (result.n_evaluations, result.n_failed) == (24, 10)
    assert result.design["x"] == pytest.approx(0.3, abs=0.01)
    assert not reaches_failures(result)
