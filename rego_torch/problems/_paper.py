"""P1 to P5. P1 to P4 are a reconstruction: they were not checked against the paper's appendix."""

from typing import Any

import numpy as np

from rego_torch import Ball, Problem

from ._benchmark import Arrays, Benchmark
from ._classic import WIDE, f1, f2, f7, numbered, unpack


def p1(inputs: Arrays, xp: Any = np) -> Arrays:
    x1, x2 = unpack(inputs, "x", 2)
    e1, e2 = unpack(inputs, "e", 2)
    return {**f1(inputs, xp), "h1": -(x1**2) + 5 * x2 - e1 + e2**2 - 1}


def p2(inputs: Arrays, xp: Any = np) -> Arrays:
    x1, x2 = unpack(inputs, "x", 2)
    e1, e2 = unpack(inputs, "e", 2)
    return {**f2(inputs, xp), "h1": 5 * x1 - x2**2 + e1 + e2 - 2}


def p3(inputs: Arrays, xp: Any = np) -> Arrays:
    return {**p2(inputs, xp), "h2": -2 * inputs["x2"] + inputs["e1"]}


def p4(inputs: Arrays, xp: Any = np) -> Arrays:
    x1, x2, x3, x4, x5 = unpack(inputs, "x", 5)
    e1, e2, e3, e4, e5 = unpack(inputs, "e", 5)
    return {**f7(inputs, xp), "h1": 5 * x1 - x2 + x3 + x4 - x5 + e1 - e2 + e3 + e4 - e5}


def p5(inputs: Arrays, xp: Any = np) -> Arrays:
    """The polynomial of Bertsimas, Nohadani and Teo (2010)."""
    x, y = inputs["x"], inputs["y"]
    in_x = 2 * x**6 - 12.2 * x**5 + 21.2 * x**4 - 6.4 * x**3 - 4.7 * x**2 + 6.2 * x
    in_y = y**6 - 11 * y**5 + 43.3 * y**4 - 74.8 * y**3 + 56.9 * y**2 - 10 * y
    mixed = -4.1 * x * y - 0.1 * x**2 * y**2 + 0.4 * x * y**2 + 0.4 * x**2 * y
    return {
        "f": in_x + in_y + mixed,
        "h1": (x - 1.5) ** 4 + (y - 1.5) ** 4 - 10.125,
        "h2": -((2.5 - x) ** 3) - (y + 1.5) ** 3 + 15.75,
    }


def _problem(size: int, environment: tuple[float, float], *constraints: str) -> Problem:
    return Problem(
        numbered("x", [WIDE] * size),
        environment=numbered("e", [environment] * size),
        minimize="f",
        constraints=dict.fromkeys(constraints, (None, 0.0)),
    )


BENCHMARKS = (
    Benchmark(
        "P1",
        _problem(2, WIDE, "h1"),
        p1,
        optimum=86.929179,
        design=numbered("x", [-3.94441855, -2.68831246]),
        spreads={"f": 91.31, "h1": 25.25},
        budget=35,
    ),
    Benchmark(
        "P2",
        _problem(2, WIDE, "h1"),
        p2,
        optimum=44.871201,
        design=numbered("x", [-1.09221675, 1.59339771]),
        spreads={"f": 149.1, "h1": 25.36},
        budget=50,
    ),
    Benchmark(
        "P3",
        _problem(2, WIDE, "h1", "h2"),
        p3,
        optimum=59.591876,
        design=numbered("x", [-0.35, 2.5]),
        spreads={"f": 149.1, "h1": 25.36, "h2": 10.0},
        budget=35,
    ),
    Benchmark(
        "P4",
        _problem(5, (-3, 3), "h1"),
        p4,
        optimum=-0.52360724,
        design=numbered("x", [-2.08137134, 1.84518608, -1.4391717, -1.05107503, 0.257710493]),
        spreads={"f": 102.7, "h1": 25.16},
        budget=200,
    ),
    Benchmark(
        "P5",
        Problem(
            {"x": (-1, 4), "y": (-1, 4)},
            error=Ball(0.5),
            minimize="f",
            constraints={"h1": (None, 0), "h2": (None, 0)},
        ),
        p5,
        optimum=7.0675034,
        design={"x": 0.222113007, "y": 0.905268007},
        spreads={"f": 209.2, "h1": 45.0, "h2": 53.92},
        budget=40,
    ),
)
