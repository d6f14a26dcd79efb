"""Sure worst cases of exact formulas, against closed forms and dense sampling."""

import math

import numpy as np
import pytest
import torch

import rego_torch as rego
from rego_torch._problem.parser import _FUNCTIONS
from rego_torch._problem.problem import formulas_of
from rego_torch._space.bounds import exact_worst_cases
from rego_torch._space.space import Space
from rego_torch._space.variant import Variant

MANY = [f"x{i}" for i in range(14)]
ZIGZAG = " + ".join(f"x{i + 1} - x{i}" for i in range(0, 14, 2))


def posed(formula, limit, names=("x", "y"), **more):
    design, limits = dict.fromkeys(names, (1, 2)), {"g": (None, limit)}
    return rego.Problem(design, formulas={"g": formula}, minimize="f", constraints=limits, **more)


def at(space, design, places):
    inputs = space._layout.built_values(design, places)
    for name, variable in zip(space.problem.inputs, space._layout.variables, strict=True):
        if variable.names:
            inputs[name] = np.array(variable.names)[inputs[name].round().astype(int)]
    return formulas_of(space.problem).values(inputs)["g"]


def search(problem):
    """The value at the place found, the bound, and whether a value lacks, at the middle design."""
    space = problem if isinstance(problem, Space) else Space(problem)
    design, start = np.zeros(space.design.dim), space.uncertainty.scenarios(4, 0)[0]
    start = space.uncertainty.project(start).numpy()
    places, bounds, lacking = exact_worst_cases(space, design, np.stack([start, start]))
    assert np.isnan(bounds[0]) and not lacking[0] and (places[0] == start).all()
    member = space.uncertainty.project(torch.tensor(places[1])).numpy()
    assert places[1] == pytest.approx(member, abs=1e-12)
    return at(space, design, places[1:]).item(), bounds[1], lacking[1]


BOX, BALL = rego.Box(dict.fromkeys(MANY, 0.05)), rego.Ball(0.1, MANY)
RANGES = dict.fromkeys("abcdeh", (0, 1.3))
KNOWN = [
    (f"max(0, {ZIGZAG} - 0.61)", 0.09, {"names": MANY, "error": BOX}),
    (f"max(0, {ZIGZAG} - 0.3)", 0.1 * 14**0.5 - 0.3, {"names": MANY, "error": BALL}),
    (
        f"-min(0, 290 - {'*'.join(MANY)})",
        (1.5 + 0.1 / 14**0.5) ** 14 - 290,
        {"names": MANY, "error": BALL},
    ),
    ("*".join(MANY), (1.5 + 0.1 / 14**0.5) ** 14, {"names": MANY, "error": BALL}),
    (" + ".join(f"abs({x} - 1.49)" for x in MANY), 14 * 0.06, {"names": MANY, "error": BOX}),
    ("x*y/(x + y)", 0.825, {"error": rego.Box({"x": 0.1, "y": 0.1}, relative=True)}),
    ("sqrt(x - y + 0.01)", 0.1, {"error": rego.Coupled({"x": 0.3, "y": 0.3})}),
    ("x*(3.1 - x)", 1.55**2, {"error": [rego.Box({"x": 0.05}), rego.Ball(0.1, ["x", "y"])]}),
    (" + ".join(f"{e}*(1 - {e})" for e in RANGES), 1.5, {"environment": RANGES}),
    ("exp(-1e8*(e - 0.3137)^2)", 1.0, {"environment": {"e": (0, 1)}}),
    ("floor(e)*(5 - floor(e))", 6.0, {"environment": {"e": (0.3, 4.9)}}),
    ("ceil((x + 0.5)/0.7)", 3.0, {"error": rego.Box({"x": 0.05})}),
    ("n*(7 - n)", 12.0, {"environment": {"n": rego.Integer(0, 1000)}}),
    ("1/(n - 2.5)", 2.0, {"environment": {"n": rego.Integer(0, 9)}}),
    ("e/(1 + e*e)", 0.5, {"environment": {"e": rego.Log(1e-3, 1e4)}}),
    ("atan(x/e)", math.pi / 2, {"environment": {"e": (0, 1)}}),
    ("sqrt(e - e*e)", 0.5, {"environment": {"e": (0, 1)}}),
    ('x*(m == "b") - (m != "c")', 0.5, {"environment": {"m": rego.Category(["a", "b", "c"])}}),
    ("x + on", 2.5, {"environment": {"on": rego.Category([False, True])}}),
    ("x*y", 2.25, {}),
]


@pytest.mark.parametrize(("formula", "worst", "more"), KNOWN, ids=[k[0][:24] for k in KNOWN])
def test_a_limit_is_settled_on_either_side_of_the_worst_case(formula, worst, more):
    _, bound, lacks = search(posed(formula, worst * (1 + 1e-7), **more))
    assert worst * (1 - 1e-12) <= bound <= worst * (1 + 1e-7) and not lacks
    found, bound, lacks = search(posed(formula, worst * (1 - 1e-7), **more))
    assert worst * (1 - 1e-7) < found <= bound * (1 + 1e-12) and not lacks


def test_a_flat_formula_far_from_its_limit_still_gets_its_worst_case():
    problem = posed(f"max(0, {ZIGZAG} - 0.61)", 5, MANY, error=BOX)
    assert search(problem) == pytest.approx((0.09, 0.09, False))


def test_a_limit_may_be_met_with_equality():
    assert search(posed("x*1.1 - y", 0.36, error=rego.Box({"x": 0.1, "y": 0.1})))[1] == 0.36
    assert search(posed("x*1.1 + y", 3.15))[1] == 3.15


@pytest.mark.parametrize(
    "formula",
    [
        "1/(x - 1.5123)",
        "-1/abs(x*y - 2.3)",
        "-1/(x - 1.5123)^2",
        "tan(x)",
        "log(abs(x - 1.51))",
        "min(1, sqrt((x - 1.52)^2 + (y - 1.47)^2 - 1e-9))",
        "(x - 1.41)^y",
    ],
)
@pytest.mark.parametrize("error", [rego.Box({"x": 0.1, "y": 0.1}), rego.Ball(0.1, ["x", "y"])])
def test_a_pole_or_a_hole_is_found(formula, error):
    assert search(posed(formula, 1e30, error=error))[1:] == (math.inf, True)


def test_a_hole_outside_the_ball_does_not_count():
    problem = posed("-sqrt(3.15 - x - y)", 0, error=rego.Ball(0.1, ["x", "y"]))
    assert search(problem)[1:] == (pytest.approx(-math.sqrt(0.15 - 0.02**0.5)), False)


def test_a_variant_has_its_own_tolerances_and_limits():
    frame = Space(posed("x*y", 9, error=rego.Box({"x": 0.3, "y": 0.3})))
    variant = Variant(frame, posed("x*y", 2.4, error=rego.Box({"x": 0.1, "y": 0.0})))
    assert search(variant)[1] == 2.4


def test_an_objective_and_a_lower_limit_are_bounded_from_below():
    problem = rego.Problem(
        {"x": (1, 2)},
        environment={"e": (0, 1)},
        formulas={"g": "x + e*e - 0.6*e"},
        maximize="g",
        constraints={"g": (1, None)},
    )
    places, bounds, _ = exact_worst_cases(Space(problem), np.zeros(1), np.ones((2, 1)))
    assert bounds == pytest.approx([-1.41, -1.41], abs=1e-7)
    assert places[:, 0] == pytest.approx([-0.4, -0.4], abs=1e-3)


def random_formula(rng, depth, top=None):
    if depth == 0:
        return rng.choice(["x", "y", "e", "n", "(x - y)", '(m == "b")', "2", "0.7", "(e/3)"])
    name = top or rng.choice([*_FUNCTIONS, *"+-*/^" * 4])
    a, b = (random_formula(rng, rng.integers(depth)) for _ in range(2))
    if name not in _FUNCTIONS:
        return f"({a} {name} {b})"
    return f"{name}({a})" if _FUNCTIONS[name][1] == 1 else f"{name}({a}, {b})"


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("name", [*_FUNCTIONS, *"+-*/^"])
def test_the_bound_covers_dense_sampling(name, seed):
    rng = np.random.default_rng([seed, *name.encode()])
    errors = [
        [rego.Box({"x": 0.4, "y": (-0.1, 0.3)}, relative=True)],
        [rego.Ball(0.4, ["x", "y"])],
        [rego.Coupled({"x": 0.2, "y": -0.1}), rego.Ball(0.2, ["x", "y"])],
    ]
    environment = {"e": (-1, 2), "n": rego.Integer(1, 4), "m": rego.Category(["a", "b", "c"])}
    # A second term in the same names makes the answer rest on the slopes.
    term = rng.choice(["x*y/3", "e*x/2", "e*e/2 + y"])
    formula = f"{rng.choice(['', '-'])}{random_formula(rng, 3, name)} {rng.choice([*'+-'])} {term}"
    space = Space(posed(formula, 1e9, error=errors[rng.integers(3)], environment=environment))
    values = at(space, np.zeros(2), space.uncertainty.scenarios(8192, seed).numpy())
    _, bound, lacks = search(space)
    if np.isfinite(values).all():
        assert bound >= values.max() - 1e-11 * (1 + abs(values.max())), formula
    else:
        assert lacks and bound == math.inf, formula
