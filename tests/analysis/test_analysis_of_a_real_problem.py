"""Predictions, verification and yield with categories, formulas, steps, units and a revision."""

import math
from copy import deepcopy

import pytest
from numpy.testing import assert_allclose

import rego_torch as rego
from rego_torch._analysis.places import worst_places
from rego_torch._analysis.shares import percent
from tests import solved
from tests.solved import STEEL, guarded_tube

# Between steps. Its wall is too thin where the errors differ by over 0.1: an eighth of them.
THIN = {"metal": STEEL, "inner": 3.3, "outer": 4.7}


@pytest.fixture
def study():
    return deepcopy(solved.tube())


def test_predictions_take_names_and_know_formulas_exactly():
    predictions = rego.Predictions(solved.tube())
    inputs = {"metal": [STEEL, "brass"], "case": [["wind"], ["snow"]], "heat": 3}
    found = predictions.predict(inputs | {"inner": 1.25, "outer": 5})
    assert_allclose(found["sag"].value, [[3.2, 4.2], [3.7, 4.7]], atol=1e-3)
    assert_allclose(found["slack"].value, found["sag"].value - 6, atol=1e-3)
    assert_allclose(found["wall"].value, 3.75, rtol=1e-14)
    assert not found["wall"].std.any() and found["sag"].std.all()
    assert predictions.worst_case(predictions.result.design).margins["wall"] == 0
    assert predictions.worst_case(THIN).margins["wall"] == pytest.approx(-0.1)
    assert predictions.drivers()["sag"]["case"] == pytest.approx(0.25, abs=1e-3)
    assert list(predictions.leave_one_out()) == ["sag", "slack"]
    with pytest.raises(ValueError, match="'metal' is a category"):
        predictions.outline("inner", "metal")


def test_a_formula_with_no_value_is_not_given_one():
    problem = rego.Problem({"x": (0, 4)}, formulas={"f": "sqrt(x - 1)"}, maximize="f")
    study = rego.Study(problem, seed=0)
    for x in 2, 3:
        study.add({"x": x}, {})
    predictions = rego.Predictions(study)
    assert_allclose(predictions.predict({"x": [0, 2]})["f"].value, [math.nan, 1])
    assert_allclose(predictions.worst_case({"x": [0, 2]}).objective, [math.nan, 1])


def test_a_worst_case_is_placed_only_by_the_inputs_that_move_it():
    problem = rego.Problem(
        {"x": (1, 2)},
        environment={"load": (0, 1), "heat": (0, 1)},
        minimize="mass",
        constraints={"g": (None, 9)},
    )

    def simulate(x):
        return {"mass": math.exp(x["x"]), "g": 3 * x["load"] / x["x"] + 0.1 * x["heat"]}

    study = solved.filled(problem, simulate, 14)
    predictions = rego.Predictions(study)
    places = worst_places(study, predictions, list(predictions.result.worst_case.items()))
    assert places == [{}, {"load": 1, "heat": 1}]


def test_verification_spends_nothing_on_exact_outputs(study):
    checked = rego.verify(study, guarded_tube, study.result().design)
    assert [(c.output, c.status, c.holds) for c in checked.comparisons] == [
        ("cost", "exact", None),
        ("wall", "exact", True),
        ("sag", "simulated", True),
        ("slack", "simulated", True),
    ]
    assert checked.comparisons[2].simulated == pytest.approx(4.8) and checked.result.verified
    assert [(t.source, *t.predicted) for t in study.trials[29:]] == [("check", "sag", "slack")]
    assert "sag (µm)" in str(checked).partition("Feasible")[0]


def test_verification_skips_an_input_that_a_formula_rules_out(study):
    checked = rego.verify(study, guarded_tube, THIN | {"inner": 3.7})
    assert [c.status for c in checked.comparisons] == ["exact", "exact", "skipped", "skipped"]
    assert checked.comparisons[1].holds is False and not checked.result.feasible
    assert "BROKEN" in str(checked) and "skipped, as the inputs there break" in str(checked)
    assert len(study.trials) == 30


def test_verification_does_not_reuse_a_place_that_a_revision_took_away(study):
    study.revise(solved.tube_problem(tolerance=0.08))
    sag = rego.verify(study, guarded_tube).comparisons[2]
    assert sag.inputs["outer"] == pytest.approx(3.92) and sag.simulated == pytest.approx(4.78)


def test_yield_counts_what_a_formula_rules_out_without_simulating_it(study):
    assert rego.estimate_yield(study, THIN).share == pytest.approx(7 / 8, abs=0.012)
    cheap = rego.estimate_yield(study.problem, THIN, simulate=guarded_tube, samples=1000)
    assert cheap.share == pytest.approx(7 / 8, abs=0.035) and not cheap.n_failed
    assert cheap.n_skipped == round(1000 * (1 - cheap.share))
    found = rego.estimate_yield(study, THIN, simulate=guarded_tube, samples=30)
    assert 0 < found.n_skipped == 30 - len(study.trials[30:]) == round(30 * (1 - found.share))
    assert f"metal = {STEEL}, inner = 3.3 mm" in str(found)
    assert f"from {30 - found.n_skipped} simulations, and {found.n_skipped} samples" in str(found)
    for source in study, study.problem:
        none = rego.estimate_yield(source, THIN | {"inner": 5}, simulate=guarded_tube, samples=5)
        assert (none.share, none.n_skipped, none.n_failed) == (0, 5, 0)


def test_yield_draws_each_name_of_a_category_equally():
    brass = {"metal": "brass", "inner": 1, "outer": 4.5}  # it sags too much under snow alone
    assert rego.estimate_yield(solved.tube(), brass).share == pytest.approx(0.5, abs=0.02)


@pytest.mark.parametrize(
    ("share", "text"),
    [(2e-5, "0.002%"), (-0.04567, "-4.6%"), (-0.0, "0%"), (1e-9, "under 0.0001%"), (12.5, "1250%")],
)
def test_a_share_has_no_exponent(share, text):
    assert percent(share) == text
