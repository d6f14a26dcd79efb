"""Problems with peaks, jumps, changes of mode and rounding, on which strategies may be tuned."""

import math
from typing import Any

import numpy as np

from rego_torch import Box, Problem

from ._benchmark import Arrays, Benchmark


def resonance(inputs: Arrays, xp: Any = np) -> Arrays:
    """A lightly damped beam under a machine whose speed varies, in SI units."""
    width, height = inputs["width"], inputs["height"]
    natural = 900 * height * xp.sqrt(width / (width + 0.02))
    ratio = inputs["speed"] / natural
    return {
        "mass": 7800 * width * height,
        "amplification": 1 / xp.sqrt((1 - ratio**2) ** 2 + (0.06 * ratio) ** 2),
        "sag": 9.81 / natural**2,
    }


def contact(inputs: Arrays, xp: Any = np) -> Arrays:
    """A spring with a stop. The stress jumps where the gap closes."""
    gap, stiffness, force = inputs["gap"], inputs["stiffness"], inputs["force"]
    travel = force / stiffness
    impact = (travel > gap) * (60 + 25 * (force - stiffness * gap))
    return {
        "cost": 0.4 * stiffness + 3 * gap**2,
        "stress": 40 * xp.minimum(travel, gap) * xp.sqrt(stiffness) + impact,
    }


def strut(inputs: Arrays, xp: Any = np) -> Arrays:
    """A square aluminium tube that yields, bows or wrinkles, in mm, N and kg.

    The chamfer, the humidity and the voltage have no effect.
    """
    side, wall = inputs["side"], inputs["wall"]
    bowing = math.pi**2 * 7e4 * side**2 / (6 * inputs["length"] ** 2)
    wrinkling = 3.6 * 7e4 * (wall / side) ** 2
    strength = xp.clip(xp.minimum(bowing, wrinkling), None, 200)
    return {
        "mass": 2.7e-6 * 4 * side * wall * inputs["length"],
        "safety": strength * 4 * side * wall / inputs["load"],
    }


def shaft(inputs: Arrays, xp: Any = np) -> Arrays:
    """A hollow steel shaft, 1 m long, in mm, N m, kg, MPa and degrees."""
    wall, torque = inputs["wall"], 1000 * inputs["torque"]
    outer, inner = inputs["bore"] + 2 * wall, inputs["bore"]
    polar = math.pi * (outer**4 - inner**4) / 32
    return {
        "mass": 7.85e-3 * math.pi * (outer**2 - inner**2) / 4,
        "stress": torque * outer / (2 * polar) * (1 + 2 * xp.exp(-wall / 2)),
        "twist": math.degrees(1000 / 8e4) * torque / polar,
    }


BENCHMARKS = (
    Benchmark(
        "resonance",
        Problem(
            {"width": (0.01, 0.06), "height": (0.02, 0.16)},
            environment={"speed": (20, 45)},
            error=Box({"width": 3e-4, "height": 5e-4}),
            minimize="mass",
            constraints={"amplification": (None, 2.5), "sag": (None, 0.02)},
        ),
        resonance,
        optimum=9.1342433,
        design={"width": 0.01, "height": 0.1131948386},
        spreads={"mass": 22.76, "amplification": 15.14, "sag": 0.005647},
        budget=60,
    ),
    Benchmark(
        "contact",
        Problem(
            {"gap": (0.3, 2), "stiffness": (2, 12)},
            environment={"force": (3, 6)},
            error=Box({"gap": 0.02, "stiffness": 0.1}),
            minimize="cost",
            constraints={"stress": (None, 130)},
        ),
        contact,
        optimum=5.1460044,
        design={"gap": 0.7437110511, "stiffness": 8.390601798},
        spreads={"cost": 5.824, "stress": 105.7},
        budget=60,
    ),
    Benchmark(
        "strut",
        Problem(
            {"side": (20, 90), "wall": (0.6, 4), "chamfer": (0.5, 2)},
            environment={
                "load": (1.5e4, 2e4),
                "length": (1400, 1500),
                "humidity": (20, 90),
                "voltage": (11, 14),
            },
            error=Box({"side": 0.3, "wall": 0.04, "chamfer": 0.1}),
            minimize="mass",
            constraints={"safety": (1.5, None)},
        ),
        strut,
        optimum=1.0140464,
        design={"side": 50.64061728, "wall": 1.188792667, "chamfer": 1.259555944},
        spreads={"mass": 1.745, "safety": 5.154},
        budget=140,
    ),
    Benchmark(
        "shaft",
        Problem(
            {"bore": (10, 60), "wall": (1.5, 12)},
            environment={"torque": (600, 900)},
            error=Box({"bore": 0.2, "wall": 0.1}),
            minimize="mass",
            constraints={"stress": (None, 110), "twist": (None, 2)},
        ),
        shaft,
        optimum=3.849,
        design={"bore": 60.0, "wall": 2.389618212},
        spreads={"mass": 6.628, "stress": 147.2, "twist": 4.961},
        budget=60,
        digits=3,
    ),
)
