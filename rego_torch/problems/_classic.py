"""The unconstrained min-max set f1 to f13, and the vibration absorber."""

from typing import Any

import numpy as np

from rego_torch import Problem

from ._benchmark import Arrays, Benchmark, Function

Bounds = tuple[float, float]
WIDE = (-5.0, 5.0)


def unpack(inputs: Arrays, letter: str, count: int) -> list[Any]:
    return [inputs[f"{letter}{i + 1}"] for i in range(count)]


def numbered(letter: str, values: list[Any]) -> dict[str, Any]:
    return {f"{letter}{i + 1}": value for i, value in enumerate(values)}


def f1(inputs: Arrays, xp: Any = np) -> Arrays:
    x1, x2 = unpack(inputs, "x", 2)
    e1, e2 = unpack(inputs, "e", 2)
    return {"f": 5 * (x1**2 + x2**2) - (e1**2 + e2**2) + x1 * (-e1 + e2 + 5) + x2 * (e1 - e2 + 3)}


def f2(inputs: Arrays, xp: Any = np) -> Arrays:
    x1, x2 = unpack(inputs, "x", 2)
    e1, e2 = unpack(inputs, "e", 2)
    return {"f": 4 * (x1 - 2) ** 2 - 2 * e1**2 + x1**2 * e1 - e2**2 + 2 * x2**2 * e2}


def f3(inputs: Arrays, xp: Any = np) -> Arrays:
    x1, x2 = unpack(inputs, "x", 2)
    e1, e2 = unpack(inputs, "e", 2)
    return {"f": x1**4 * e2 + 2 * x1**3 * e1 - x2**2 * e2 * (e2 - 3) - 2 * x2 * (e1 - 3) ** 2}


def f4(inputs: Arrays, xp: Any = np) -> Arrays:
    x1, x2 = unpack(inputs, "x", 2)
    e1, e2, e3 = unpack(inputs, "e", 3)
    bowl = (x1 - 1) ** 2 + (x2 - 1) ** 2
    dome = (e1 - 1) ** 2 + (e2 - 1) ** 2 + (e3 - 1) ** 2
    return {"f": bowl - dome + e3 * (x2 - 1) + e1 * (x1 - 1) + e2 * x1 * x2}


def f5(inputs: Arrays, xp: Any = np) -> Arrays:
    x1, x2, x3 = unpack(inputs, "x", 3)
    e1, e2, e3 = unpack(inputs, "e", 3)
    coupling = (x1 - 1) * e1 + (x2 - 2) * e2 + (x3 - 1) * e3
    return {"f": 2 * x1**2 + 3 * x2**2 + x3**2 - coupling - (e1**2 + e2**2 + e3**2)}


def f6(inputs: Arrays, xp: Any = np) -> Arrays:
    x1, x2, x3, x4 = unpack(inputs, "x", 4)
    e1, e2, e3 = unpack(inputs, "e", 3)
    coupling = (
        e1 * (x1**2 - x2 + x3 - x4 + 2)
        + e2 * (-x1 + 2 * x2**2 - x3**2 + 2 * x4 + 1)
        + e3 * (2 * x1 - x2 + 2 * x3 - x4**2 + 5)
    )
    return {"f": coupling + 5 * x1**2 + 4 * x2**2 + 3 * x3**2 + 2 * x4**2 - (e1**2 + e2**2 + e3**2)}


def f7(inputs: Arrays, xp: Any = np) -> Arrays:
    x1, x2, x3, x4, x5 = unpack(inputs, "x", 5)
    e1, e2, e3, e4, e5 = unpack(inputs, "e", 5)
    quadratic = 2 * x1 * x5 + 3 * x4 * x2 + x5 * x3 + 5 * x4**2 + 5 * x5**2
    linear = -x4 * (e4 - e5 - 5) + x5 * (e4 - e5 + 3)
    coupling = e1 * (x1**2 - 1) + e2 * (x2**2 - 1) + e3 * (x3**2 - 1)
    return {"f": quadratic + linear + coupling - (e1**2 + e2**2 + e3**2 + e4**2 + e5**2)}


def f8(inputs: Arrays, xp: Any = np) -> Arrays:
    x, e = inputs["x1"], inputs["e1"]
    return {"f": (x - 5) ** 2 - (e - 5) ** 2}


def f9(inputs: Arrays, xp: Any = np) -> Arrays:
    x, e = inputs["x1"], inputs["e1"]
    return {"f": xp.minimum(3 - 0.2 * x + 0.3 * e, 3 + 0.2 * x - 0.1 * e)}


def f10(inputs: Arrays, xp: Any = np) -> Arrays:
    x, e = inputs["x1"], inputs["e1"]
    return {"f": xp.sin(x - e) / xp.sqrt(x**2 + e**2)}


def f11(inputs: Arrays, xp: Any = np) -> Arrays:
    x, e = inputs["x1"], inputs["e1"]
    r = xp.sqrt(x**2 + e**2 + 1e-300)  # the offset keeps the gradient finite at the origin
    return {"f": xp.cos(r) / (r + 10)}


def f12(inputs: Arrays, xp: Any = np) -> Arrays:
    x1, x2 = unpack(inputs, "x", 2)
    e1, e2 = unpack(inputs, "e", 2)
    return {"f": 100 * (x2 - x1**2) ** 2 + (1 - x1) ** 2 - e1 * (x1 + x2**2) - e2 * (x1**2 + x2)}


def f13(inputs: Arrays, xp: Any = np) -> Arrays:
    x1, x2 = unpack(inputs, "x", 2)
    e1, e2 = unpack(inputs, "e", 2)
    return {"f": (x1 - 2) ** 2 + (x2 - 1) ** 2 + e1 * (x1**2 - x2) + e2 * (x1 + x2 - 2)}


def absorber(inputs: Arrays, xp: Any = np) -> Arrays:
    """The normalised amplitude of a forced mass that carries a tuned damper."""
    z, forcing = inputs["damping"], inputs["frequency"]
    r = forcing / inputs["tuning"]
    a = (forcing**2 - 1) * r**2 - 1.1 * forcing**2 - 0.4 * z * forcing * r + 1
    b = 0.1 * forcing * r**2 + z * r * (1.1 * forcing**2 - 1) - 0.1 * forcing
    return {"f": xp.sqrt(((1 - r**2) ** 2 + 4 * (z * r) ** 2) / (a**2 + 4 * b**2))}


def _classic(
    name: str,
    function: Function,
    design: list[Bounds],
    environment: list[Bounds],
    optimum: float,
    at: list[float],
    spread: float,
) -> Benchmark:
    problem = Problem(numbered("x", design), environment=numbered("e", environment), minimize="f")
    budget = 20 * len(problem.inputs)
    return Benchmark(
        name, problem, function, optimum, numbered("x", at), {"f": spread}, budget=budget
    )


BENCHMARKS = (
    _classic("f1", f1, [WIDE] * 2, [WIDE] * 2, -1.6833333, [-0.483333, -0.316667], 90.76),
    _classic("f2", f2, [WIDE] * 2, [WIDE] * 2, 1.403883, [1.695421, 0.0], 148.7),
    _classic("f3", f3, [WIDE] * 2, [(-3, 3)] * 2, -2.4687753, [-1.180672, 0.912837], 841.8),
    _classic("f4", f4, [WIDE] * 2, [(-3, 3)] * 3, -0.13483394, [0.418128, 0.418128], 36.49),
    _classic("f5", f5, [WIDE] * 3, [(-1, 1)] * 3, 1.3452991, [0.111111, 0.153846, 0.2], 43.44),
    _classic(
        "f6",
        f6,
        [WIDE] * 4,
        [(-2, 2)] * 3,
        4.5429697,
        [-0.231559, 0.222809, -0.675516, -0.083773],
        115.9,
    ),
    _classic(
        "f7",
        f7,
        [WIDE] * 5,
        [(-3, 3)] * 5,
        -6.3509154,
        [1.425206, 1.661244, 1.258534, -0.974417, -0.734851],
        102.5,
    ),
    _classic("f8", f8, [(0, 10)], [(0, 10)], 0.0, [5.0], 12.5),
    _classic("f9", f9, [(0, 10)], [(0, 10)], 3.0, [0.0], 0.5),
    _classic("f10", f10, [(1e-7, 10)], [(1e-7, 10)], 0.097794303, [10.0], 0.2569),
    _classic("f11", f11, [(0, 10)], [(0, 10)], 0.042488112, [7.044146], 0.01717),
    _classic("f12", f12, [(-0.5, 0.5), (0, 1)], [(0, 10)] * 2, 0.25, [0.5, 0.25], 39.5),
    _classic("f13", f13, [(-1, 3)] * 2, [(0, 10)] * 2, 1.0, [1.0, 1.0], 34.92),
    Benchmark(
        "absorber",
        Problem(
            {"damping": (0.05, 1), "tuning": (0.5, 2)},
            environment={"frequency": (0.05, 2.5)},
            minimize="f",
        ),
        absorber,
        optimum=2.6225197,
        design={"damping": 0.19884, "tuning": 0.861924},
        spreads={"f": 0.969},
        tolerance=1e-2,
        budget=120,
    ),
)
