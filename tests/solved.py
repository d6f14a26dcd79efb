"""Small studies with closed-form answers, which the tests of plots and reports share."""

import math
from functools import cache

import numpy as np
import pytest
from scipy.stats import qmc

import rego_torch as rego
from rego_torch._problem.problem import input_bounds


def filled(problem, simulate, count, strategy=None):
    """A study of `count` simulations spread over the inputs, with no search."""
    study = rego.Study(problem, seed=0, strategy=strategy)
    bounds = input_bounds(problem)
    lower, upper = np.array(list(bounds.values()), dtype=float).T
    for share in qmc.Halton(len(bounds), seed=0).random(count):
        inputs = dict(zip(bounds, (lower + share * (upper - lower)).tolist(), strict=True))
        study.add(inputs, simulate(inputs))
    return study


def plane_outputs(x):
    return {
        "gain": 10 - x["a"] - 2 * x["b"] - 0.5 * x["t"],
        "band": 100 * (x["a"] + x["b"] + 0.3 * x["t"]),
    }


def plane_gain(a, b):
    """The worst gain: the error's disc costs its radius times the slope."""
    return 10 - a - 2 * b - 0.5 - 0.05 * math.sqrt(5)


def plane_margin(a, b):
    swing = 0.05 * math.sqrt(2) + 0.3
    return 100 * (np.minimum(a + b - 1, 3 - a - b) - swing)


@cache
def plane():
    """Maximised, with a two-sided limit, a fixed variable and a failure. Do not add to it."""
    problem = rego.Problem(
        design={"a": (0, 1), "fixed": (3, 3), "b": (0, 2)},
        environment={"t": (-1, 1)},
        error=rego.Ball(0.05, on=["a", "b"]),
        maximize="gain",
        constraints={"band": (100, 300)},
    )
    study = filled(problem, plane_outputs, 30)
    study.add({"a": 0.1, "b": 1.9, "t": 0.0}, {"gain": math.nan, "band": 0.0})
    return study


NAME, OBJECTIVE, LIMIT = r"$\bad$ <b>x", "$f^$ & 質量", '"><script>alert(1)</script>'


@cache
def hopeless():
    """One variable, no uncertainty, a limit that cannot be met, noise, and awkward names."""
    problem = rego.Problem(
        {NAME: (0, 1)}, minimize=OBJECTIVE, constraints={LIMIT: (None, -1), "noise": (None, 99)}
    )
    noise = np.random.default_rng(0)
    study = filled(
        problem,
        lambda x: {OBJECTIVE: (x[NAME] - 0.5) ** 2, LIMIT: x[NAME], "noise": noise.normal()},
        12,
    )
    failure = rego.Trial(id=0, inputs={NAME: 0.97}, status="failed", reason="<img src=x> \ud800")
    study.add_from([failure])
    return study


STEEL, DOLLARS = "_steel $x^$ <i>", "$/m$^ <u>"
STIFFNESS, LOAD = {STEEL: 2.0, "brass": 1.0}, {"wind": 1.0, "snow": 1.5}
IN_USE = {"inner": 1.2, "outer": 6.0, "metal": "brass"}


def tube_problem(most_sag=5.0, tolerance=0.1):
    """The steel tube 4 by 2.5 is best: its worst wall is 1.3, and its worst sag 4.8."""
    return rego.Problem(
        design={"metal": rego.Category(STIFFNESS), "inner": (1, 5), "outer": (2, 6)},
        environment={"case": rego.Category(LOAD), "heat": (0, 40)},
        error=rego.Box({"inner": tolerance, "outer": tolerance}),
        formulas={"wall": "outer - inner", "cost": "3 * outer - inner", "slack": "sag - 6"},
        minimize="cost",
        constraints={"wall": (1.3, None), "sag": (None, most_sag), "slack": (None, 0)},
        steps={"inner": 0.5, "outer": 0.5},
        units={"inner": "mm", "outer": "mm", "wall": "mm", "sag": "µm", "cost": DOLLARS},
    )


def tube_outputs(x):
    """Heat and the inner diameter have no effect."""
    return {"sag": 9.2 - x["outer"] + LOAD[x["case"]] - STIFFNESS[x["metal"]]}


def guarded_tube(x):
    if x["outer"] - x["inner"] < 1.3 - 1e-9:
        pytest.fail(f"{x} was simulated")
    return tube_outputs(x)


@cache
def tube():
    """Categories, formulas, steps, units and a starting design. Copy it before adding to it."""
    study = rego.Study(tube_problem(), seed=0)
    for i, shares in enumerate(qmc.Halton(3, seed=0).random(28).tolist()):
        outer = 2.5 + 3.6 * shares[0]
        x = {"outer": outer, "inner": 0.9 + (outer - 2.3) * shares[1], "heat": 40 * shares[2]}
        x |= {"metal": [*STIFFNESS][i % 2], "case": [*LOAD][i // 2 % 2]}
        study.add(x, tube_outputs(x))
    study.run(guarded_tube, 29, start=IN_USE)
    rego.verify(study, guarded_tube)  # trial 29, after which a copy needs no search for its result
    return study


def unstarted():
    return rego.Study(rego.Problem({"x": (0, 1)}, minimize="f", constraints={"g": (0, None)}))
