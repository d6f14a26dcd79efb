"""SLSQP on the bad corners, against closed forms and the problems' optima."""

import dataclasses
import math

import numpy as np
import pytest

from benchmarks import corners
from rego_torch import Ball, Box, Problem, problems


def benchmark_of(function, optimum=1.0, **settings):
    problem = Problem(minimize="f", **settings)
    spreads = dict.fromkeys(problem.outputs, 1.0)
    return problems.Benchmark("test", problem, function, optimum, {}, spreads)


@pytest.mark.parametrize(
    ("error", "expected"),
    [
        (Box({"a": 0.1, "b": 0.1}), [[1, 1, -1], [0, -1, 0]]),
        (Ball(0.1), [[1, 0.6, -0.8], [0, -1, 0]]),
    ],
)
def test_sides_share_a_corner_unless_they_pull_apart(error, expected):
    benchmark = benchmark_of(
        lambda x: {"f": 3 * x["a"] - 4 * x["b"], "g": x["e"], "h": x["a"]},
        design={"a": (0, 1), "b": (0, 1)},
        environment={"e": (0, 1)},
        error=error,
        constraints={"g": (None, 1), "h": (0, None)},
    )
    found = corners.bad_corners(corners.Bench(benchmark), np.full(2, 0.5))
    assert np.array(found) == pytest.approx(np.array(expected))


@pytest.mark.parametrize("name", ["two-bar", "pressure-vessel", "shaft"])
def test_it_ends_feasible_and_counts_every_simulation_once(name):
    benchmark, calls = problems.get(name), []

    def function(inputs):
        if all(type(value) is np.float64 for value in inputs.values()):
            calls.append(tuple(inputs.values()))
        return benchmark.function(inputs)

    search = corners.Search(dataclasses.replace(benchmark, function=function))
    search.run(np.full(len(benchmark.design), 0.5))
    outcome = corners.solve(benchmark)
    assert len(calls) == len(set(calls)) == outcome.simulations
    assert outcome.good
    assert 0 < outcome.score.loss < 0.01
    assert outcome.first_good < outcome.simulations < 30 * len(benchmark.problem.inputs)


def test_a_corner_that_changes_on_the_way_is_found_again():
    # The worst e is 1 in the middle of the box, and -1 where the limit is met, at x = 1.5.
    benchmark = benchmark_of(
        lambda x: {"f": x["x"], "g": 3 - x["x"] + x["e"] * (x["x"] - 4) / 5},
        optimum=1.5,
        design={"x": (0, 10)},
        environment={"e": (-1, 1)},
        constraints={"g": (None, 2)},
    )
    outcome = corners.solve(benchmark)
    assert outcome.good
    assert outcome.design["x"] == pytest.approx(1.5, abs=0.005)


def test_a_worst_case_between_the_corners_is_reported_as_a_false_claim():
    benchmark = benchmark_of(
        lambda x: {"f": x["x"], "g": 3 - x["x"] - (x["e"] - 0.3) ** 2},
        optimum=2.0,
        design={"x": (0, 10)},
        environment={"e": (-1, 1)},
        constraints={"g": (None, 1)},
    )
    outcome = corners.solve(benchmark)
    assert outcome.score.falsely_feasible
    assert (outcome.good, outcome.first_good) == (False, math.inf)


def test_it_gives_up_when_its_simulations_are_spent(monkeypatch):
    monkeypatch.setattr(corners, "MOST_AN_INPUT", 5)
    outcome = corners.solve(problems.get("spring"))
    assert (outcome.simulations, outcome.good) == (15, False)


def test_a_seed_fixes_the_start():
    first, again, other = (corners.solve(problems.get("two-bar"), seed) for seed in (0, 0, 1))
    assert first == again != other


def test_the_table_has_a_row_for_each_problem(capsys):
    corners.main(["--problems", "two-bar", "--seeds", "0-1"])
    text = capsys.readouterr().out
    assert "| two-bar | 4 | 2/2 | 2/2 | 0/2 |" in text
    assert "| total |  | 2/2 | 2/2 | 0/2 |" in text


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--problems P9", "no problem 'P9'"),
        ("--problems spring:5d", "no budgets"),
        ("--seeds 9-0", "names no seeds"),
        ("--within nan", "share of the optimum"),
    ],
)
def test_bad_arguments_are_refused(words, message, capsys):
    with pytest.raises(SystemExit):
        corners.main(words.split())
    assert message in capsys.readouterr().err
