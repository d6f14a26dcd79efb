import numpy as np
import pytest
import torch
from scipy.optimize import linprog

import rego_torch as rego
from rego_torch.solvers import Outputs, worst_case
from tests.support import assert_near, tensor

DESIGN = {"a": (0, 2), "b": (-30, 10), "fixed": (5, 5)}
ENVIRONMENT = {"e": (1, 3), "still": (7, 7)}
SLOPES = np.array([3.0, -4.0, 12.0])
# Each set, with the most that it can add to `SLOPES @ (a, b, fixed)`.
SETS = {
    "none": (None, 0.0),
    "box": (rego.Box({"a": 0.1, "b": (-0.02, 0.05)}), 0.38),
    "box off centre": (rego.Box({"a": (0.2, 0.2), "b": (0.1, 0.3)}), 0.2),
    "ball": (rego.Ball(0.5), 6.5),
    "ball on some": (rego.Ball(0.5, on=["b", "a"]), 2.5),
    "ball of no size": (rego.Ball(0), 0.0),
    "ellipsoid": (rego.Ellipsoid({"a": 2, "b": 2, "fixed": 0}), 10.0),
    "ellipsoid of unequal axes": (rego.Ellipsoid({"a": 4, "b": 1.25}), 13.0),
    "coupled": (rego.Coupled({"a": 0.1, "b": 0.2}), 0.5),
    "list": (
        [rego.Box({"a": 0.1}), rego.Ball(0.5), rego.Coupled({"a": 1, "b": -1}), rego.Ball(1, "b")],
        17.8,
    ),
}
sets = pytest.mark.parametrize("name", SETS)


def space_of(name):
    return rego.Space(
        rego.Problem(DESIGN, environment=ENVIRONMENT, error=SETS[name][0], minimize="f")
    )


@sets
def test_a_linear_function_has_the_sets_own_worst_case(name):
    space, design = space_of(name), tensor([0.5, -0.5])
    assert space.decode_design(design) == {"a": 1.5, "b": -20.0, "fixed": 5.0}

    def value(uncertainty):
        x = space.decode(design, uncertainty)
        return SLOPES @ [x["a"], x["b"], x["fixed"]] + x["e"] + x["still"]

    axes = torch.eye(space.uncertainty.dim, dtype=torch.float64)
    slopes = tensor([value(axis) - value(0 * axis) for axis in axes])
    found = worst_case(Outputs(lambda x, u: u @ slopes), design, space.uncertainty)
    assert value(found.uncertainties[0]) == pytest.approx(144.5 + 10 + SETS[name][1], abs=1e-8)


@sets
def test_model_inputs_are_the_encoded_simulator_inputs_and_fill_the_unit_cube(name):
    space = space_of(name)
    designs, uncertainties = space.design.scenarios(16, 0), space.uncertainty.scenarios(128, 1)
    inputs = space.inputs(designs[:, None], uncertainties).flatten(0, 1)
    turns = torch.arange(2 * max(len(designs), len(uncertainties)))
    rows, columns = turns % len(designs), turns % len(uncertainties)
    named = list(map(space.decode, designs[rows], uncertainties[columns]))
    assert_near(space.encode(named), inputs[rows * len(uncertainties) + columns], 1e-12)
    assert_near(inputs.amin(0), [0.0] * space.dim, 0.05)
    assert_near(inputs.amax(0), [1.0] * space.dim, 0.05)
    assert_near(space.encode_designs([space.decode_design(x) for x in designs]), designs, 1e-12)


def test_only_what_varies_has_a_coordinate():
    plain, loose = space_of("none"), space_of("ball")
    assert (plain.names, plain.design.dim, plain.uncertainty.dim) == (("a", "b", "e"), 2, 1)
    assert (loose.names, loose.uncertainty.dim) == (("a", "b", "fixed", "e"), 4)


def test_bounds_are_met_exactly():
    bounds = {"a": (0.1, 0.3), "b": (-1e9, 1e-9), "c": (1e9, 1e9 + 1e-3)}
    space = rego.Space(rego.Problem(bounds, minimize="f"))
    for end, corner in enumerate(space.design.bounds):
        assert space.decode(corner, tensor([])) == {n: pair[end] for n, pair in bounds.items()}


def test_values_are_signed_so_that_lower_is_better():
    constraints = {"g": (1, 2), "h": (3, None)}
    space = rego.Space(rego.Problem({"x": (0, 1)}, maximize="f", constraints=constraints))
    assert_near(space.values([{"f": 5, "g": 6, "h": 7}]), [[-5, -6, 6, -7]], 0.0)
    assert_near(space.limits, [-1, 2, -3], 0.0)
    assert space.values([]).shape == (0, 4)


def test_a_problem_in_which_nothing_varies_is_refused():
    with pytest.raises(ValueError, match=r"fixed.*Give one of them a range"):
        rego.Space(rego.Problem({"x": (1, 1)}, minimize="f"))


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("strategy", ["first samples", "rego", None])
def test_every_trial_is_a_design_in_its_bounds_plus_an_error_in_the_set(seed, strategy):
    random = np.random.default_rng(seed)
    scale = 10.0 ** random.integers(-6, 7)
    lower = scale * random.normal(size=2)
    upper = lower + scale * random.uniform(0.5, 2, size=2)
    p, q = scale * random.uniform(0.1, 1, size=2)

    def in_sum(d):
        columns = [[1.0, p / scale], [0.0, -q / scale]]
        bounds = [(-0.1 - 1e-9, 0.3 + 1e-9), (-1 - 1e-9, 1 + 1e-9)]
        return linprog([0, 0], A_eq=columns, b_eq=d / scale, bounds=bounds).success

    coupled, slack = rego.Coupled({"a": p, "b": -q}), 1 + 1e-9
    error, holds = [
        (rego.Ball(p), lambda d: np.hypot(*d) <= p * slack),
        (rego.Ball(p, on="b"), lambda d: d[0] == 0 and abs(d[1]) <= p * slack),
        (rego.Ellipsoid({"a": p, "b": q}), lambda d: np.hypot(d[0] / p, d[1] / q) <= slack),
        (rego.Box({"a": (p, 2 * p)}), lambda d: p / slack <= d[0] <= 2 * p * slack and d[1] == 0),
        (coupled, lambda d: abs(d[0]) <= p * slack and abs(d[0] / p + d[1] / q) < 1e-9),
        ([rego.Box({"a": (-0.1 * scale, 0.3 * scale)}), coupled], in_sum),
    ][seed]
    bounds = dict(zip("ab", zip(lower, upper, strict=True), strict=True))
    problem = rego.Problem(bounds, environment={"e": (2, 3)}, error=error, minimize="f")
    strategy, count = {
        "first samples": ("rego", 30),
        "rego": (rego.strategies.Rego(n_initial=6), 9),
        None: (None, 11),
    }[strategy]
    study = rego.Study(problem, seed=seed, strategy=strategy)
    for _ in range(count):
        trial = study.ask()
        design, built = (np.array([x["a"], x["b"]]) for x in (trial.design, trial.inputs))
        assert ((lower <= design) & (design <= upper)).all()
        assert holds(built - design)
        assert 2 <= trial.inputs["e"] <= 3
        # A slope sends the search to the edges, where a mistake would show.
        study.tell(trial, {"f": built.sum() / scale + trial.inputs["e"]})
