"""What every kind of variable answers, and that a plain range still passes for its tuple."""

import copy
import dataclasses
import json
import math
import pickle

import numpy as np
import pytest

import rego_torch as rego


def inside_a_problem(variable):
    return rego.Problem({"x": variable}, minimize="f").design["x"]


@pytest.mark.parametrize(
    ("given", "members", "others", "levels", "logarithmic"),
    [
        ((1, 5), [1, 2.5, np.float32(3), 5], [0.99, 5.01], [], False),
        (rego.Log(1, 5), [1, 2.5, 5], [0, 6], [], True),
        (rego.Integer(1, 5), [1, 3, 3.0, np.int64(4)], [0, 2.5, 6], [1, 2, 3, 4, 5], False),
        (rego.Choice([5, 2.5, 1]), [1.0, 2.5, 5], [2, 3], [1, 2.5, 5], False),
    ],
)
def test_a_variable_knows_its_values(given, members, others, levels, logarithmic):
    variable = inside_a_problem(given)
    assert all(value in variable for value in members)
    assert not any(value in variable for value in [*others, math.nan, math.inf, "1", None])
    assert (variable.lower, variable.upper) == tuple(variable) == (1, 5)
    assert list(variable.levels) == levels and variable.logarithmic is logarithmic
    for twin in copy.deepcopy(variable), pickle.loads(pickle.dumps(variable)):
        assert twin == variable and type(twin) is type(variable)


def test_a_plain_range_passes_for_its_tuple():
    plain, variable = (1.0, 5.0), inside_a_problem([1, 5])
    assert variable == plain and plain == variable and (variable != plain) is False
    assert variable != rego.Log(1, 5) and rego.Log(1, 5) != variable and variable != (1, 6)
    for view in repr, str, hash, json.dumps:
        assert view(variable) == view(plain)
    assert dataclasses.asdict(rego.Problem({"x": plain}, minimize="f"))["design"] == {"x": plain}
