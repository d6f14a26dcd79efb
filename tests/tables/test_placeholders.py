import random

import pytest

import rego_torch as rego

ONE = rego.Problem({"a": (0, 999)}, minimize="y")
TWO = rego.Problem({"a": (0, 999)}, minimize="y", constraints={"z": (None, 1)})
STRESSES = [141.2, 163.9, 155.1, 210.4, 188.8, 176.3, 232.7, 149.5]


def table(*columns):
    rows = enumerate(zip(*columns, strict=True))
    lines = [",".join(map(str, [a, *outputs])) for a, outputs in rows]
    return "\n".join([",".join("ayz"[: 1 + len(columns)]), *lines])


def failed(found):
    return [row for row, trial in found.trials.items() if trial.status == "failed"]


@pytest.mark.parametrize("value", [0, -1, -99, -999, 9999, -9999, 1e6, 1e20, -1e30])
@pytest.mark.parametrize("count", [1, 3])
@pytest.mark.parametrize("layout", ["one output", "both outputs", "one of two"])
def test_a_placeholder_is_named_and_can_be_marked(read_runs, value, count, layout):
    y = [value] * count + STRESSES
    others = {"one output": [], "both outputs": [[value] * count + STRESSES[::-1]]}
    text = table(y, *others.get(layout, [[0.3 + n / 7 for n in range(len(y))]]))
    problem, rows = ONE if layout == "one output" else TWO, list(range(2, 2 + count))
    assert read_runs(text, problem).placeholders == {value: rows}
    marked = read_runs(text, problem, failed_values=[value])
    assert (failed(marked), marked.placeholders) == (rows, {})


@pytest.mark.parametrize(
    ("y", "value"),
    [
        ([-1, -1, -1, -3.2, 0.4, -0.7, 2.9], -1),
        ([-1, -1, -1, 0.4, 812.5, 77.1], -1),
        ([3.4028235e38] * 3 + STRESSES, 3.4028235e38),
        ([0, 0, 0], 0),
        ([0, 0, 0, 14.1, 18.7, 21.2, 26.9, 29.5], 0),
    ],
)
def test_placeholders_that_are_harder_to_see(read_runs, y, value):
    assert read_runs(table(y), ONE).placeholders == {value: [2, 3, 4]}


def test_any_value_that_fills_several_rows_and_stands_apart(read_runs):
    y = [-7, -7, *STRESSES]
    assert read_runs(table(y, y[:2] + y[:1:-1]), TWO).placeholders == {-7: [2, 3]}


@pytest.mark.parametrize(
    "y",
    [
        [0, 0, 0, 0.12, 0.31, 0.05, 1.4, 0.77],
        [0, 1, 2, 3, 0, 5, 2, -1],
        [-1, -0.93, -0.5, -1, 0.2, -1, -0.85, 1],
        [1, 10, 100, 1000, 10000],
        [-2.5, 0, 0, 0, 1.7, 3.1],
        [850, 999, 1000, 1130, 920],
        [0],
        [-3, -1, -1, -1, 2, 4],
    ],
)
def test_honest_values_raise_no_alarm(read_runs, y):
    assert not read_runs(table(y), ONE).placeholders


def test_outputs_that_are_clipped_at_zero_seldom_do(read_runs):
    draws = random.Random(0)
    columns = ([max(0, draws.gauss(0, 1)) for _ in range(40)] for _ in range(100))
    assert sum(bool(read_runs(table(y), ONE).placeholders) for y in columns) <= 10


def test_an_honest_zero_is_kept_beside_rows_of_zeros(read_runs):
    text = table([0, *STRESSES], [0, 0, 0.1, 0, 0.4, 0.2, 0.9, 0, 0.3])
    assert failed(read_runs(text, TWO, failed_values=[0])) == [2]


def test_a_value_is_matched_in_single_precision(read_runs):
    text = table([1.00000002e30, -1.00000002, 5])
    assert failed(read_runs(text, ONE, failed_values=[1e30, -1])) == [2]
