"""What breaks optimisers for their users."""

import math

import numpy as np
import pytest
import torch

import rego_torch as rego

strategies = pytest.mark.parametrize("strategy", ["rego", None])


def problem(**changes):
    arguments = {"design": {"x": (0, 1)}, "error": rego.Box({"x": 0.1}), "minimize": "f"}
    return rego.Problem(**arguments | changes)


def bowl(x):
    return (x - 0.7) ** 2


def run(problem, simulate, strategy, budget=11):
    return rego.optimize(problem, simulate, budget, seed=0, strategy=strategy)


@strategies
def test_repeated_and_nearly_repeated_points(strategy):
    study = rego.Study(problem(), seed=0, strategy=strategy)
    for x in [0.0, 0.25, 0.75, 0.9, 1.1, *[0.5] * 5, *(0.5 + 10.0**-i for i in range(8, 16))]:
        study.add({"x": x}, {"f": bowl(x)})
    result = study.run(lambda x: {"f": bowl(x["x"])}, 20)
    assert result.design["x"] == pytest.approx(0.7, abs=1e-3)


@strategies
def test_repeats_that_disagree(strategy):
    study = rego.Study(problem(), seed=0, strategy=strategy)
    for x in np.linspace(-0.1, 1.1, 9):
        study.add({"x": x}, {"f": bowl(x)})
        study.add({"x": x}, {"f": bowl(x) + 1e-4})
    result = study.result()
    assert result.design["x"] == pytest.approx(0.7, abs=1e-2)
    assert result.worst_case["f"].value == pytest.approx(0.01, abs=2e-3)


@strategies
def test_constant_constraints_inside_and_on_their_limits(strategy):
    constraints = {"inside": (None, 4e9), "on": (0, None)}
    result = run(
        problem(constraints=constraints),
        lambda x: {"f": bowl(x["x"]), "inside": 3e9, "on": 0},
        strategy,
    )
    assert result.feasible
    assert result.design["x"] == pytest.approx(0.7, abs=1e-3)
    assert [(w.value, w.std) for w in result.limits.values()] == [(3e9, 0), (0, 0)]


@strategies
def test_every_output_constant_and_a_limit_broken(strategy):
    study = rego.Study(problem(constraints={"g": (None, 0)}), seed=0, strategy=strategy)
    result = study.run(lambda x: {"f": 0.1, "g": 1e-12}, 12)
    assert not result.feasible
    assert (result.worst_case["f"].value, result.worst_case["g"].value) == (0.1, 1e-12)
    assert len({trial.inputs["x"] for trial in study.trials}) == 12


@pytest.mark.parametrize(
    ("offset", "scale", "strategy"),
    [(0, 1e-9, "rego"), (0, 1e9, "rego"), (1e9, 1, "rego"), (0, 1e-9, None), (1e9, 1, None)],
)
def test_extreme_scales_give_the_answer_of_the_unit_scale(offset, scale, strategy):
    def simulate(inputs):
        x = (inputs["x"] - offset) / scale
        return {"f": offset + scale * bowl(x), "g": offset + scale * x}

    scaled = problem(
        design={"x": (offset, offset + scale)},
        error=rego.Box({"x": 0.1 * scale}),
        constraints={"g": (None, offset + 0.6 * scale)},
    )
    result = run(scaled, simulate, strategy)
    assert result.feasible
    assert (result.design["x"] - offset) / scale == pytest.approx(0.5, abs=1e-3)
    assert (result.worst_case["f"].value - offset) / scale == pytest.approx(0.09, abs=1e-3)


@strategies
def test_equal_bounds_fix_a_variable(strategy):
    def simulate(x):
        assert (x["fixed"], x["still"]) == (0.3, -2.0)
        return {"f": bowl(x["x"])}

    fixed = problem(design={"fixed": (0.3, 0.3), "x": (0, 1)}, environment={"still": (-2, -2)})
    design = run(fixed, simulate, strategy).design
    assert design == {"fixed": 0.3, "x": pytest.approx(0.7, abs=1e-3)}


@strategies
def test_a_design_that_is_all_fixed_gets_its_worst_case(strategy):
    result = run(problem(design={"x": (0.4, 0.4)}), lambda x: {"f": bowl(x["x"])}, strategy)
    assert result.design == {"x": 0.4}
    assert result.worst_case["f"].value == pytest.approx(0.16, abs=1e-4)


@strategies
def test_a_feasible_region_that_the_first_samples_miss_is_found(strategy):
    narrow = problem(error=rego.Box({"x": 0.002}), constraints={"g": (None, 0.005**2)})
    study = rego.Study(narrow, seed=0, strategy=strategy)
    result = study.run(lambda x: {"f": x["x"], "g": bowl(x["x"])}, 14)
    assert all(trial.outputs["g"] > 0.005**2 for trial in study.trials if not trial.incumbent)
    assert result.feasible
    assert 0.697 <= result.design["x"] < 0.699


@strategies
def test_with_no_feasible_design_it_gives_the_least_violating_one_and_says_so(strategy):
    # The nominal limit can be met, but not across the whole tolerance.
    tight = problem(constraints={"g": (None, 0.005)})
    result = run(tight, lambda x: {"f": x["x"], "g": bowl(x["x"])}, strategy)
    assert not result.feasible
    assert result.probability < 0.01
    assert result.design["x"] == pytest.approx(0.7, abs=1e-3)
    assert result.worst_case["g"].margin == pytest.approx(-0.005, abs=1e-3)
    assert str(result).startswith("NOT FEASIBLE: no design was found")


@pytest.mark.parametrize(
    "kind",
    [
        int,
        np.int64,
        np.float32,
        np.array,
        lambda v: np.array([[v]]),
        torch.tensor,
        lambda v: torch.tensor([v], dtype=torch.bfloat16),
        lambda v: torch.tensor([float(v)], requires_grad=True),
    ],
)
def test_any_type_of_value_is_kept_as_a_float(kind):
    study = rego.Study(problem(), seed=0)
    told = study.tell(study.ask(), {"f": kind(3)})
    added = study.add({"x": kind(1)}, {"f": kind(3)})
    values = told.outputs["f"], added.outputs["f"], added.inputs["x"]
    assert values == (3, 3, 1)
    assert {type(value) for value in values} == {float}


@strategies
def test_nan_is_a_failure_and_the_run_goes_on(strategy):
    result = run(problem(), lambda x: {"f": bowl(x["x"]) if x["x"] > 0.2 else math.nan}, strategy)
    assert result.n_evaluations == 11
    assert result.n_failed > 0
    assert result.design["x"] == pytest.approx(0.7, abs=1e-2)
