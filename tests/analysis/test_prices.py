"""Prices against closed forms, and against differences of optima that SciPy finds."""

import math

import pytest

import rego_torch as rego
from benchmarks.tradeoff import changed
from rego_torch import problems
from rego_torch._problem.levers import levers_of
from tests import solved


def test_prices_of_a_maximised_plane_with_a_band_and_a_ball():
    # a = 1 and the lower limit sets b: b = limit / 100 + 0.3 + radius * sqrt(2) - 1.
    radius = -2 * math.sqrt(2) - math.sqrt(5)
    expected = {"band.lower": -0.02, "band.upper": 0.0, "a+b": radius}
    found = rego.prices(solved.plane())
    assert found == pytest.approx(expected, rel=2e-3)
    assert found["band.upper"] == 0


def test_prices_are_differences_of_true_optima():
    benchmark = problems.get("flywheel")
    found = rego.prices(solved.filled(benchmark.problem, benchmark.simulate, 16))
    for name, step in ("energy", 2.0), ("frequency", 2.0), ("stress", 2.0), ("radius", 0.05):
        value = levers_of(benchmark.problem)[name].value
        below, above = (changed(benchmark, name, value + h).optimum for h in (-step, step))
        assert found[name] == pytest.approx((above - below) / (2 * step), rel=0.01, abs=1e-8)


def test_a_kink_has_the_mean_slope_and_formulas_and_relative_errors_have_prices():
    # Both limits ask for 0.9 x >= 1.8. Loosening one gains nothing, and tightening it costs.
    problem = rego.Problem(
        {"x": (1, 4)},
        error=rego.Box({"x": 0.1}, relative=True),
        formulas={"twice": "2 * x"},
        minimize="f",
        constraints={"g": (None, -1.8), "twice": (3.6, None), "f": (None, 100)},
    )
    study = solved.filled(problem, lambda x: {"f": 3 * x["x"], "g": -x["x"]}, 12)
    slope = 3 * 1.1 / 0.9
    expected = {"g": -slope / 2, "twice": slope / 4, "f": 0, "x": 5.4 * 2 / 0.9**2}
    assert rego.prices(study) == pytest.approx(expected, rel=0.02)


def test_a_design_on_steps_keeps_its_place():
    problem = rego.Problem(
        {"x": (0, 4)},
        error=rego.Box({"x": (-0.1, 0.3)}),
        steps={"x": 0.5},
        minimize="f",
        constraints={"g": (1.2, None)},
    )
    study = solved.filled(problem, lambda x: {"f": 3 * x["x"], "g": x["x"]}, 12)
    assert rego.prices(study) == pytest.approx({"g": 0, "x": 3}, rel=1e-3)


def test_a_study_with_no_answer_has_no_prices():
    problem = rego.Problem({"x": (0, 1)}, error=rego.Ball(0.05), minimize="f")
    with pytest.raises(ValueError, match="no feasible design yet"):
        rego.prices(rego.Study(problem))
    with pytest.raises(ValueError, match="may still lie elsewhere"):
        rego.prices(solved.filled(problem, lambda x: {"f": math.sin(20 * x["x"])}, 4))


def test_every_kind_of_error_has_a_name_and_can_be_resized():
    errors = [
        rego.Box({"a": (0, 0.2), "b": 0}),
        rego.Ellipsoid({"a": 0.3, "b": 0.4}),
        rego.Coupled({"b": -0.2, "c": 0.1}),
        rego.Ball(0.5),
    ]
    design = dict.fromkeys("abc", (1, 2))
    problem = rego.Problem(design, error=errors, minimize="f", constraints={"b": (None, 1)})
    found = levers_of(problem)
    values = {"b": 1, "a.1": 0.1, "a.2": 0.3, "b.2": 0.4, "b+c": 0.2, "a+b+c": 0.5}
    assert {name: one.value for name, one in found.items()} == values
    assert found["a.1"].at(0.5).error[0].tolerances == {"a": (-0.4, 0.6), "b": (0, 0)}
    assert found["b.2"].at(0.1).error[1].semi_axes == {"a": 0.3, "b": 0.1}
    assert found["b+c"].at(0.4).error[2].shifts == {"b": -0.4, "c": 0.2}
    assert found["a+b+c"].at(0.1).error == (*errors[:3], rego.Ball(0.1))
