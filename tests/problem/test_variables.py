"""Log, integer and listed variables, and relative tolerances, against closed forms."""

import copy
import dataclasses
import math
import pickle

import numpy as np
import pytest
import torch

import rego_torch as rego
from rego_torch.problems import true_worst_case
from rego_torch.solvers import Outputs, Region, worst_case
from rego_torch.strategies import Adaptive
from tests.support import assert_near, tensor


def solve(problem, simulate, budget, rtol=None, **options):
    study = rego.Study(problem, seed=0, **options)
    return study.run(simulate, budget, rtol=rtol), study.trials


def test_a_resistor_over_five_decades_with_a_five_percent_tolerance():
    problem = rego.Problem(
        {"r": rego.Log(10, 1e6)},
        environment={"volts": rego.Log(1, 10)},
        error=rego.Box({"r": 0.05}, relative=True),
        minimize="delay",
        constraints={"current": (None, 0.01)},
    )

    def simulate(x, xp=np):
        return {"delay": xp.log10(x["r"]), "current": x["volts"] / x["r"]}

    result, trials = solve(problem, simulate, 22, rtol=1e-3)
    assert result.feasible
    assert 1000 / 0.95 <= result.design["r"] <= 1.01 * 1000 / 0.95
    assert result.worst_case["current"].inputs["r"] == pytest.approx(0.95 * result.design["r"])
    assert all(abs(t.inputs["r"] / t.design["r"] - 1) <= 0.05 + 1e-12 for t in trials)
    # A linear range would put nine tenths of the first samples in the top decade.
    assert sum(t.design["r"] < 1e4 for t in trials[:6]) >= 3
    truth = true_worst_case(problem, simulate, result.design)
    assert truth["current"] == pytest.approx(10 / (0.95 * result.design["r"]))


def test_an_integer_is_chosen_with_the_continuous_variable_that_suits_it():
    # n * (t - 0.1) >= 10 makes the worst cost n + 22 / n + 0.44, which is least at n = 5.
    problem = rego.Problem(
        {"n": rego.Integer(1, 12), "t": (0.5, 6.0)},
        error=rego.Box({"t": 0.1}),
        minimize="cost",
        constraints={"strength": (10, None)},
    )

    def simulate(x):
        assert type(x["n"]) is int
        return {"cost": x["n"] + 2.2 * x["t"], "strength": x["n"] * x["t"]}

    result, _ = solve(problem, simulate, 14)
    assert result.feasible and result.n_failed == 0
    assert result.design == {"n": 5, "t": pytest.approx(2.1, abs=1e-3)}
    assert type(dataclasses.asdict(result)["design"]["n"]) is int


def test_a_stock_size_against_load_cases_ignores_what_lies_between_them():
    # The stress peaks at a load of 3, which is no load case: 8 / size <= 2.1 needs a size of 3.81.
    problem = rego.Problem(
        {"size": rego.Choice([1, 2.2, 3.3, 3.9, 4.7, 10])},
        environment={"load": rego.Choice([0, 2, 5.5])},
        minimize="mass",
        constraints={"excess": (None, 0)},
    )

    def simulate(x, xp=np):
        return {"mass": x["size"], "excess": x["load"] * (6 - x["load"]) - 2.1 * x["size"]}

    result, trials = solve(problem, simulate, 40, strategy=Adaptive(n_initial=12))
    assert result.feasible and result.design == {"size": 3.9}
    assert result.worst_case["excess"].inputs == {"size": 3.9, "load": 2}
    assert true_worst_case(problem, simulate, result.design)["excess"] == pytest.approx(-0.19)
    # There are only 18 inputs, and none is paid for twice.
    assert len({tuple(t.inputs.values()) for t in trials}) == len(trials) == 18
    assert "no input is left" in result.stopped


MIXED = rego.Problem(
    {"a": rego.Log(0.1, 100), "b": (-3, 2), "c": rego.Choice([1, 4, 5]), "d": (7, 7)},
    environment={"e": rego.Log(1e-3, 1), "k": rego.Integer(-2, 2)},
    error=[
        rego.Box({"a": 0.01, "b": (-0.1, 0.3)}),
        rego.Ball(0.1, relative=True),
        rego.Coupled({"a": 0.02, "b": -0.05}, relative=True),
    ],
    minimize="f",
    noise={"f": 0.5},
)


def test_model_inputs_are_the_simulator_inputs_encoded():
    space = rego.Space(MIXED)
    designs, places = space.design.sample(50, 1), space.uncertainty.scenarios(49, 2)
    rows = [space.decode(x, u) for x, u in zip(designs, places, strict=True)]
    assert_near(space.inputs(designs, places), space.encode(rows), 1e-12)
    assert_near(space.encode_designs([space.decode_design(x) for x in designs]), designs, 1e-12)
    assert space.encode(rows).min() >= 0 and space.encode(rows).max() <= 1
    assert {row["k"] for row in rows} == {-2, -1, 0, 1, 2}


def test_every_kind_survives_a_journal_and_a_copy(tmp_path):
    with rego.Study(MIXED, journal=tmp_path / "j") as study:
        trial = study.ask()
    loaded = rego.Study.load(tmp_path / "j")
    assert loaded.problem == MIXED == copy.deepcopy(MIXED) == pickle.loads(pickle.dumps(MIXED))
    assert loaded.trials == (trial,)
    assert rego.Log(1, 2) != (1, 2) and rego.Choice([1, 2, 3]) != rego.Choice([1, 3])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: rego.Log(0, 1), "positive"),
        (lambda: rego.Log(2, 1), "reversed"),
        (lambda: rego.Integer(0.5, 3), "whole"),
        (lambda: rego.Integer(0, 10**9), "limit"),
        (lambda: rego.Choice([]), "list of 1 to"),
        (lambda: rego.Choice(range(10**12)), "list of 1 to"),
        (lambda: rego.Choice(["steel"]), "steel"),
        (lambda: rego.Choice([math.nan]), "finite"),
        (lambda: rego.Box({"a": 1}, relative="yes"), "True or False"),
        (
            lambda: rego.Problem({"a": rego.Log(1, 9)}, error=rego.Ball(1), minimize="f"),
            "down to 0",
        ),
        (lambda: rego.Problem({"a": (0, 1)}, minimize="mass", noise={"Mass": 1}), "mean 'mass'"),
        (lambda: rego.Problem({"a": (0, 1)}, minimize="f", noise={"f": -1}), "0 or more"),
    ],
)
def test_bad_input_is_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_the_worst_of_a_million_listed_environments_is_found():
    levels = torch.linspace(-1, 1, 101, dtype=torch.float64).tolist()
    region = Region(4, levels=dict.fromkeys(range(3), levels))
    peak = tensor([0.313, -0.577, 0.049, 0.123])
    outputs = Outputs(lambda x, u: -(u - peak).square().sum(-1))
    found = worst_case(outputs, tensor([0.0]), region)
    assert_near(found.uncertainties[0], [0.32, -0.58, 0.04, 0.123], 1e-6)


def test_a_problem_of_two_inputs_is_settled_by_simulating_both():
    problem = rego.Problem({"n": rego.Choice([1, 2])}, minimize="n", constraints={"n": (1.5, None)})
    result = rego.optimize(problem, dict, 5, seed=0)
    assert result.feasible and result.design == {"n": 2} and result.n_evaluations == 2
