"""The oracle and the score, against closed forms."""

import math

import numpy as np
import pytest

from rego_torch import Ball, Box, Coupled, Ellipsoid, Problem
from rego_torch.problems import Benchmark, get, score, true_worst_case
from rego_torch.problems._oracle import Uncertainty, maximiser

DESIGN = {"a": (0, 2), "b": (0, 2), "c": (1, 1)}
AT = {"a": 1.0, "b": 0.5, "c": 1.0}


def plane(inputs, xp=np):
    value = 3 * inputs["a"] - 4 * inputs["b"] + 12 * inputs["c"] + inputs.get("e", 0)
    return {"f": value, "g": value}


@pytest.mark.parametrize(
    ("error", "down", "up"),
    [
        (None, 0, 0),
        (Ball(0), 0, 0),
        (Box({"a": 0.1, "b": (-0.2, 0.5), "c": (0.1, 0.1)}), 1.1, 2.3),
        (Ball(0.5), 6.5, 6.5),
        (Ball(0.5, on=["a", "b"]), 2.5, 2.5),
        (Ellipsoid({"a": 1, "c": 1 / 3}), 5, 5),
        (Coupled({"a": 0.1, "b": 0.1}), 0.1, 0.1),
        ([Ball(1), Ellipsoid({"a": 1, "b": 1}), Box({"a": 1}), Coupled({"b": -1})], 25, 25),
    ],
)
def test_a_plane_peaks_at_the_support_function(error, down, up):
    problem = Problem(DESIGN, error=error, maximize="f", constraints={"g": (None, 0)})
    expected = {"f": 13 - down, "g": 13 + up}
    assert true_worst_case(problem, plane, AT) == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize(
    ("error", "up"),
    [
        (Box({"a": (-0.1, 0.3), "b": (-0.1, 0.2)}, relative=True), 3.4),
        (Box({"a": (0.1, 0.1)}, relative=True), 0.6),
        (Ball(0.1, on=["a", "b"], relative=True), 1),
        ([Box({"a": 0.1}), Coupled({"a": 0.1, "b": 0.1}, relative=True), Box({"b": 1})], 5.7),
    ],
)
def test_relative_errors_scale_with_the_design(error, up):
    problem = Problem(DESIGN | {"b": (-2, -1)}, error=error, minimize="f")
    design, uncertainty = {"a": 2.0, "b": -2.0, "c": 1.0}, Uncertainty(problem)

    def height(points):
        return plane(uncertainty.inputs(design, points))["f"]

    assert height(maximiser(height, uncertainty.region)) == pytest.approx(26 + up)
    assert true_worst_case(problem, plane, design)["f"] == pytest.approx(26 + up)


@pytest.mark.parametrize(
    ("limits", "worst"), [((0, None), 11), ((10, 20), 11), ((0, 17), 16), ((12, 14), 16)]
)
def test_a_limit_reports_the_side_with_less_margin(limits, worst):
    problem = Problem(
        DESIGN,
        environment={"e": (-1, 2)},
        error=Box({"b": 0.25}),
        minimize="f",
        constraints={"g": limits},
    )
    assert true_worst_case(problem, plane, AT) == pytest.approx({"f": 16, "g": worst})


def test_a_narrow_peak_beats_a_broad_one_that_is_barely_lower():
    def peaks(inputs, xp=np):
        u, v = inputs["u"], inputs["v"]
        narrow = 1 - 200 * ((u - 0.81) ** 2 + (v - 0.33) ** 2)
        return {"f": xp.maximum(narrow, 0.9999 - 4 * ((u - 0.2) ** 2 + (v - 0.6) ** 2))}

    problem = Problem({"x": (0, 1)}, environment={"u": (0, 1), "v": (0, 1)}, minimize="f")
    assert true_worst_case(problem, peaks, {"x": 0})["f"] == pytest.approx(1, abs=1e-9)


@pytest.mark.parametrize("x", [0.0, 1e-3, 3.3, 9.99])
def test_a_maximum_at_a_kink(x):
    benchmark = get("f9")
    worst = true_worst_case(benchmark.problem, benchmark.function, {"x1": x})
    assert worst["f"] == pytest.approx(3 + 0.1 * x, abs=1e-9)


@pytest.mark.parametrize("past", [-1e-9, 1e-9, 0.1])
def test_a_jump_is_found_when_only_a_sliver_of_one_corner_is_past_it(past):
    benchmark = get("contact")
    gap = 6 / 7.9 - past  # the softest spring, under the greatest force, just reaches the stop
    design = {"gap": gap + 0.02, "stiffness": 8.0}
    stress = true_worst_case(benchmark.problem, benchmark.function, design)["stress"]
    free = 40 * 6 / math.sqrt(7.9)
    if past < 0.1:
        assert stress == pytest.approx(free + 60 * (past > 0), abs=1e-5)
    else:
        assert stress > free + 60


def test_a_worst_case_at_the_brink_of_a_drop():
    def ramp(inputs, xp=np):
        u, v = inputs["u"], inputs["v"]
        return {"f": xp.where(u < 0.637, u - (v - 0.4) ** 2, -1.0)}

    problem = Problem({"x": (0, 1)}, environment={"u": (0, 1), "v": (0, 1)}, minimize="f")
    assert true_worst_case(problem, ramp, {"x": 0})["f"] == pytest.approx(0.637, abs=1e-4)


@pytest.mark.parametrize("height", [0.035, 0.05, 0.064])
def test_the_top_of_a_resonance(height):
    benchmark = get("resonance")
    design = {"width": 0.03, "height": height}
    worst = true_worst_case(benchmark.problem, benchmark.function, design)
    assert worst["amplification"] == pytest.approx(1 / (0.06 * math.sqrt(1 - 0.03**2)), rel=1e-9)


def test_rounded_outputs_are_scored_before_rounding():
    benchmark = get("shaft")
    design = benchmark.design | {"wall": benchmark.design["wall"] - 1e-3}
    corner = {"bore": design["bore"] - 0.2, "wall": design["wall"] - 0.1, "torque": 900}
    assert benchmark.simulate(corner)["stress"] == 110
    assert score(benchmark, design, True).falsely_feasible


def test_a_disc_against_a_fine_polar_grid():
    benchmark = get("P5")
    radius, angle = np.linspace(0, 0.5, 101)[:, None], np.linspace(0, 2 * math.pi, 2001)
    for x, y in np.random.default_rng(0).uniform(-1, 4, (5, 2)):
        grid = benchmark.function(
            {"x": x + radius * np.cos(angle), "y": y + radius * np.sin(angle)}
        )
        worst = true_worst_case(benchmark.problem, benchmark.function, {"x": x, "y": y})
        for name, values in grid.items():
            assert -1e-9 < (worst[name] - values.max()) / benchmark.spreads[name] < 1e-4


def test_thirty_environment_variables():
    environment = {f"e{i}": (0, 1) for i in range(30)}

    def dome(inputs, xp=np):
        return {"f": -sum((inputs[f"e{i}"] - i / 28) ** 2 for i in range(30))}

    problem = Problem({"x": (0, 1)}, environment=environment, minimize="f")
    assert true_worst_case(problem, dome, {"x": 0})["f"] == pytest.approx(-(28**-2), abs=1e-9)


def test_bad_designs_are_refused():
    problem = Problem(DESIGN, error=Ball(1), minimize="f")
    with pytest.raises(ValueError, match="Give a value for each"):
        true_worst_case(problem, plane, {"a": 1})
    with pytest.raises(ValueError, match="not finite"):
        true_worst_case(problem, plane, AT | {"a": math.nan})


@pytest.mark.parametrize(
    ("a", "claim", "regret", "violation", "solved", "falsely_feasible"),
    [
        (1.0, True, 0, 0, True, False),
        (1.0, False, 0, 0, False, False),
        (0.9, True, 0.03, 0, False, False),
        (1.0001, True, -3e-5, 1e-4, True, True),
        (1.1, True, -0.03, 0.1, False, True),
        (1.1, False, -0.03, 0.1, False, False),
        (0.0, True, 0.3, 1 / 3, False, True),
    ],
)
def test_scores(a, claim, regret, violation, solved, falsely_feasible):
    problem = Problem(DESIGN, error=Box({"b": 0.25}), maximize="f", constraints={"g": (10, 14)})
    benchmark = Benchmark("plane", problem, plane, 12, AT, {"f": 10, "g": 3})
    found = score(benchmark, AT | {"a": a}, claim)
    assert (found.regret, found.violation) == pytest.approx((regret, violation), abs=1e-10)
    assert found.loss == pytest.approx(regret * 10 / 12, abs=1e-10)
    assert (found.solved, found.falsely_feasible) == (solved, falsely_feasible)


@pytest.mark.parametrize(("optimum", "loss"), [(10, 0.3), (-13, 2), (0, None)])
def test_the_loss_is_a_share_of_the_size_of_the_optimum(optimum, loss):
    benchmark = Benchmark("plane", Problem(DESIGN, minimize="f"), plane, optimum, AT, {"f": 2})
    assert score(benchmark, AT, True).loss == pytest.approx(loss)


def test_a_limit_on_the_objective_is_scored_on_its_own_side():
    problem = Problem(DESIGN, error=Box({"b": 0.25}), minimize="f", constraints={"f": (13, None)})
    found = score(Benchmark("plane", problem, plane, 15, AT, {"f": 2}), AT, True)
    assert (found.objective, found.violation) == pytest.approx((14, 0.5))
