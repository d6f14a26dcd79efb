import math
import subprocess
import sys
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest
import torch

import rego_torch as rego
from rego_torch._problem.problem import MAX_CONSTRAINTS, MAX_ERROR_SETS, MAX_VARIABLES


def problem(**changes):
    return rego.Problem(**{"design": {"width": (0, 1)}, "minimize": "mass"} | changes)


def numbered(letter, count, value=(0, 1)):
    return {f"{letter}{i}": value for i in range(count)}


# Each pattern holds the culprit, then the cure.
BAD_PROBLEMS = [
    ({"design": {"width": (2, 1)}}, r"'width'.*\(2.0, 1.0\).*Swap"),
    ({"design": {"width": (0, math.inf)}}, r"upper.*'width'.*inf.*finite"),
    ({"design": {"width": (math.nan, 1)}}, r"lower.*'width'.*nan.*finite"),
    ({"design": {"width": (0, 10**400)}}, r"'width'.*inf.*finite"),
    ({"design": {"width": (-1e308, 1e308)}}, r"'width'.*1e\+308.*Narrow"),
    ({"design": {"width": (None, 1)}}, r"'width'.*None.*real number"),
    ({"design": {"width": ("0", 1)}}, r"'width'.*'0'.*real number"),
    ({"design": {"width": (False, True)}}, r"'width'.*False.*real number"),
    ({"design": {"width": (0, 1j)}}, r"'width'.*1j.*real number"),
    ({"design": {"width": 3}}, r"'width'.*3.*pair"),
    ({"design": {"width": (0, 1, 2)}}, r"'width'.*\(0, 1, 2\).*pair"),
    ({"design": {"width": {0, 1}}}, r"'width'.*\{0, 1\}.*pair"),
    ({"design": {}}, r"`design` is empty.*at least one"),
    ({"design": [(0, 1)]}, r"`design`.*\[\(0, 1\)\].*dict"),
    ({"design": {7: (0, 1)}}, r"`design` is 7.*name"),
    ({"design": {" ": (0, 1)}}, r"`design` is ' '.*name"),
    ({"environment": {"load": (5, 4)}}, r"'load'.*\(5.0, 4.0\).*Swap"),
    ({"environment": {"width": (0, 1)}}, r"'width' is both.*Rename"),
    ({"minimize": None}, r"minimize=None and maximize=None.*exactly one"),
    ({"maximize": "life"}, r"'mass'.*'life'.*exactly one"),
    ({"minimize": ["mass", "cost"]}, r"\['mass', 'cost'\].*Give a name"),
    ({"constraints": {"stress": 4}}, r"'stress'.*4.*pair"),
    ({"constraints": {"stress": (4, 3)}}, r"'stress'.*\(4.0, 3.0\).*Swap"),
    ({"constraints": {"stress": (3, 3)}}, r"'stress'.*3.0.*band"),
    ({"constraints": {"stress": (None, None)}}, r"'stress'.*None, None.*finite"),
    ({"constraints": {"stress": (None, math.nan)}}, r"'stress'.*nan.*finite"),
    ({"constraints": {"stress": (math.inf, None)}}, r"'stress'.*inf.*finite"),
    ({"error": {"width": 0.1}}, r"\{'width': 0.1\}.*Give a Box"),
    ({"error": [rego.Ball(1), 0.1]}, r"0.1.*Give a Box"),
    ({"error": rego.Box({"widht": 0.1})}, r"Box.*'widht'.*Did you mean 'width'"),
    ({"error": rego.Ball(0.1, on=["q"])}, r"Ball.*'q'.*one of \['width'\]"),
    ({"error": rego.Ellipsoid({"Width": 0})}, r"Ellipsoid.*'Width'.*Did you mean 'width'"),
    ({"error": rego.Coupled({"e": 1}), "environment": {"e": (0, 1)}}, r"'e'.*widen its bounds"),
    ({"error": [rego.Ball(1e308)] * 2}, r"'width' with its error.*inf.*finite"),
    ({"design": numbered("x", MAX_VARIABLES + 1)}, rf"variables.*{MAX_VARIABLES}.*fewer"),
    ({"environment": numbered("e", MAX_VARIABLES)}, rf"variables.*{MAX_VARIABLES}.*fewer"),
    ({"constraints": numbered("g", MAX_CONSTRAINTS + 1)}, rf"constraints.*{MAX_CONSTRAINTS}.*few"),
    ({"error": [rego.Ball(1)] * (MAX_ERROR_SETS + 1)}, rf"error sets.*{MAX_ERROR_SETS}.*fewer"),
]
BAD_SETS = [
    (lambda: rego.Ball(-0.5), r"radius.*-0.5.*0 or more"),
    (lambda: rego.Ball(math.inf), r"radius.*inf.*finite"),
    (lambda: rego.Ball({"w": 1}), r"radius.*\{'w': 1\}.*real number"),
    (lambda: rego.Ball(1, on=["w", "w"]), r"\['w', 'w'\].*no duplicates"),
    (lambda: rego.Ball(1, on=[]), r"\[\].*one or more"),
    (lambda: rego.Ball(1, on=3), r"`on` is 3.*name"),
    (lambda: rego.Box({"w": -0.1}), r"'w'.*-0.1.*0 or more"),
    (lambda: rego.Box({"w": (0.2, -0.1)}), r"'w'.*\(0.2, -0.1\).*Swap"),
    (lambda: rego.Box({"w": "0.1"}), r"'w'.*'0.1'.*Give"),
    (lambda: rego.Box(0.1), r"Box is 0.1.*dict"),
    (lambda: rego.Box({}), r"Box.*empty.*Name a design variable"),
    (lambda: rego.Ellipsoid({"w": -2}), r"'w'.*-2.0.*0 or more"),
    (lambda: rego.Coupled({"w": math.nan}), r"'w'.*nan.*finite"),
]


@pytest.mark.parametrize(("changes", "message"), BAD_PROBLEMS)
def test_a_bad_problem_is_refused_with_the_value_and_the_cure(changes, message):
    with pytest.raises(ValueError, match=message):
        problem(**changes)


@pytest.mark.parametrize(("make", "message"), BAD_SETS)
def test_a_bad_set_is_refused_with_the_value_and_the_cure(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_problems_at_the_limits_are_accepted():
    assert min(MAX_VARIABLES, MAX_CONSTRAINTS) >= 30
    large = problem(design=numbered("x", MAX_VARIABLES), constraints=numbered("g", MAX_CONSTRAINTS))
    assert (len(large.inputs), len(large.outputs)) == (MAX_VARIABLES, MAX_CONSTRAINTS + 1)


@pytest.mark.parametrize(
    "two",
    [2, np.int8(2), np.float32(2), np.array([2]), torch.tensor([[2.0]]), Decimal(2), Fraction(2)],
    ids=repr,
)
def test_any_type_of_number_becomes_a_float(two):
    made = problem(
        design={"width": (0, two)},
        error=[rego.Ball(two), rego.Box({"width": two})],
        constraints={"stress": (two, None)},
    )
    ball, box = made.error
    found = made.design["width"][1], made.constraints["stress"][0], ball.radius
    for value in (*found, box.tolerances["width"][1]):
        assert type(value) is float
        assert value == 2


@pytest.mark.parametrize("pair", [[-1, 2], np.array([-1, 2]), torch.tensor([-1, 2])], ids=repr)
def test_any_type_of_pair_is_taken(pair):
    assert problem(design={"width": pair}).design == {"width": (-1.0, 2.0)}
    assert rego.Box({"width": pair}).tolerances == {"width": (-1.0, 2.0)}


def test_an_infinite_limit_is_an_open_side():
    assert problem(constraints={"g": (-math.inf, 1)}).constraints == {"g": (None, 1.0)}


def test_a_ball_takes_one_name_whole():
    assert rego.Ball(1, on="width").on == ("width",)


def test_names_come_in_order_and_once():
    made = problem(environment={"load": (0, 1)}, constraints={"g": (0, 1), "mass": (0, None)})
    assert (made.inputs, made.outputs) == (("width", "load"), ("mass", "g"))


def test_describing_a_problem_does_not_import_torch():
    code = """
import sys
import rego_torch as rego
rego.Problem({"x": (0, 1)}, error=[rego.Ball(0.1), rego.Box({"x": 0.1})], minimize="f")
assert "torch" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", code], check=True)


def test_every_exported_name_exists_and_no_other():
    assert all(hasattr(rego, name) for name in dir(rego))
    assert not hasattr(rego, "optimise")
