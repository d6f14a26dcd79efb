"""Four non-polynomial problems for reporting. Tune nothing on them."""

import math
from typing import Any

import numpy as np

from rego_torch import Box, Coupled, Ellipsoid, Problem

from ._benchmark import Arrays, Benchmark


def reactor(inputs: Arrays, xp: Any = np) -> Arrays:
    """A to B to C in three stirred tanks, in K and minutes. The A left over spans decades."""
    warmth, stay = 1 / 360 - 1 / inputs["temperature"], inputs["time"] / 3
    making = 0.5 * inputs["activity"] * xp.exp(5000 * warmth) * stay
    spoiling = 0.03 * xp.exp(8000 * warmth) * stay
    a, b = 1 / (1 + making), 1 / (1 + spoiling)
    product = making * a * b * (a**2 + a * b + b**2)
    return {"yield": product, "residue": a**3, "throughput": product / (inputs["time"] + 5)}


def coupler(inputs: Arrays, xp: Any = np) -> Arrays:
    """An even optical splitter, in um. Its least lossy order is too sensitive to etching."""
    width, gap, length = inputs["width"], inputs["gap"], inputs["length"]
    phase = 0.11 * length * xp.exp(-(gap - 0.2) / 0.16 - (width - 0.45) / 0.5)
    scattering = 0.05 * (0.45 / width) ** 4 + 0.06 * (width / 0.45) ** 4
    return {"loss": scattering + 4 / (length + 10) + 0.5 * gap, "split": xp.sin(phase) ** 2}


def mount(inputs: Arrays, xp: Any = np) -> Arrays:
    """An unbalanced machine on springs. The worst force is at resonance or at top speed."""
    natural, damping, speed = xp.sqrt(inputs["stiffness"]), inputs["damping"], inputs["speed"]
    ratio = speed / natural
    friction = (2 * damping * ratio) ** 2
    response = xp.sqrt((1 - ratio**2) ** 2 + friction)
    return {
        "force": speed**2 * xp.sqrt(1 + friction) / response,
        "travel": 1 / inputs["stiffness"] + 0.1 * ratio**2 / response,
    }


def truss(inputs: Arrays, xp: Any = np) -> Arrays:
    """Three bars meet at a load that swings. The stress is that of the worst bar, with kinks."""
    left, middle, right = inputs["left"], inputs["middle"], inputs["right"]
    across = inputs["load"] * xp.sin(inputs["angle"])
    down = inputs["load"] * xp.cos(inputs["angle"])
    both, skew = (left + right) / math.sqrt(8), (left - right) / math.sqrt(8)
    determinant = both * (both + middle) - skew**2
    sway = ((both + middle) * across - skew * down) / determinant
    sag = (both * down - skew * across) / determinant
    diagonals = xp.maximum(xp.abs(sag + sway), xp.abs(sag - sway)) / 2
    return {
        "mass": math.sqrt(2) * (left + right) + middle,
        "stress": xp.maximum(diagonals, xp.abs(sag)),
        "deflection": xp.sqrt(sway**2 + sag**2),
    }


BENCHMARKS = (
    Benchmark(
        "reactor",
        Problem(
            {"temperature": (330, 400), "time": (2, 20)},
            environment={"activity": (0.85, 1.15)},
            error=Ellipsoid({"temperature": 3, "time": 0.5}),
            maximize="yield",
            constraints={"residue": (None, 0.06), "throughput": (0.04, None)},
        ),
        reactor,
        optimum=0.65748868,
        design={"temperature": 362.636705, "time": 11.2208855},
        spreads={"yield": 0.3497, "residue": 0.1922, "throughput": 0.02785},
        budget=60,
    ),
    Benchmark(
        "coupler",
        Problem(
            {"width": (0.38, 0.55), "gap": (0.2, 0.35), "length": (5, 40)},
            error=Coupled({"width": 0.007, "gap": -0.007}),
            minimize="loss",
            constraints={"split": (0.4, 0.6)},
        ),
        coupler,
        optimum=0.33772229,
        design={"width": 0.465576107, "gap": 0.225190721, "length": 26.1803392},
        spreads={"loss": 0.07526, "split": 0.2558},
        budget=90,
    ),
    Benchmark(
        "mount",
        Problem(
            {"stiffness": (0.5, 3), "damping": (0.1, 0.6)},
            environment={"speed": (0.5, 4)},
            error=Box({"stiffness": 0.05, "damping": 0.01}),
            minimize="force",
            constraints={"travel": (None, 1.1)},
        ),
        mount,
        optimum=2.8621565,
        design={"stiffness": 1.16933262, "damping": 0.259933369},
        spreads={"force": 2.906, "travel": 0.5176},
        budget=80,
    ),
    Benchmark(
        "truss",
        Problem(
            {"left": (0.4, 2), "middle": (0.2, 2), "right": (0.4, 2)},
            environment={"angle": (-0.6, 1.3), "load": (0.8, 1)},
            error=Box(dict.fromkeys(("left", "middle", "right"), 0.03)),
            minimize="mass",
            constraints={"stress": (None, 0.9), "deflection": (None, 1.6)},
        ),
        truss,
        optimum=3.1496682,
        design={"left": 0.95250057, "middle": 0.549845521, "right": 0.804638458},
        spreads={"mass": 1.5, "stress": 0.3856, "deflection": 0.6188},
        budget=100,
    ),
)
