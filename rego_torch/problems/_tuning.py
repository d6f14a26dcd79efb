"""Four non-polynomial problems on which strategies may be tuned."""

import math
from typing import Any

import numpy as np

from rego_torch import Ball, Box, Coupled, Ellipsoid, Problem

from ._benchmark import Arrays, Benchmark


def column(inputs: Arrays, xp: Any = np) -> Arrays:
    """A steel tube in compression, in SI units. The buckling ratio spans nearly three decades."""
    diameter, wall, load = inputs["diameter"], inputs["wall"], inputs["load"]
    length, modulus, strength = 2.5, 2.1e11, 3.5e8
    area = math.pi * diameter * wall
    inertia = area * (diameter**2 + wall**2) / 8
    wrinkling = 0.12 * modulus * wall / diameter
    return {
        "mass": 7850 * length * area,
        "buckling": load * length**2 / (math.pi**2 * modulus * inertia),
        "crushing": load / area * xp.sqrt(strength**-2 + wrinkling**-2),
    }


def antenna(inputs: Arrays, xp: Any = np) -> Arrays:
    """Aim at one of three lobes. The tallest is too narrow for the pointing error."""
    azimuth, elevation = inputs["azimuth"], inputs["elevation"]

    def lobe(at_azimuth: float, at_elevation: float, width: float) -> Any:
        return 1 / (1 + ((azimuth - at_azimuth) ** 2 + (elevation - at_elevation) ** 2) / width**2)

    return {
        "gain": 1.3 * lobe(0.2, 0.75, 0.09) + lobe(0.7, 0.3, 0.25) + 0.55 * lobe(0.8, 0.85, 0.18),
        "noise": xp.exp(-3 * elevation) * (1 + 0.4 * xp.sin(5 * azimuth - 2)),
    }


def lowpass(inputs: Arrays, xp: Any = np) -> Arrays:
    """A third-order filter, in dB. Its lowest gain jumps between a dip and the band's edge."""

    def gain(frequency: Any) -> Any:
        ratio = frequency / inputs["resonance"]
        first = 1 + (frequency / inputs["pole"]) ** 2
        second = (1 - ratio**2) ** 2 + (ratio / inputs["quality"]) ** 2
        return -10 * xp.log10(first * second)

    return {"leakage": gain(2.5), "gain": gain(inputs["frequency"])}


def depot(inputs: Arrays, xp: Any = np) -> Arrays:
    """Site a depot near the furthest of three towns, a kinked cost, in a small permitted area."""
    east, north = inputs["east"], inputs["north"]

    def distance(to_east: float, to_north: float) -> Any:
        return xp.sqrt((east - to_east) ** 2 + (north - to_north) ** 2 + 0.25)

    furthest = xp.maximum(xp.maximum(distance(1, 2), distance(9, 1)), distance(4, 9))
    return {
        "delay": furthest,
        "signal": 1 / (1 + (distance(6.5, 6) / 3) ** 2),
        "flooding": xp.exp(-((north - 7 - xp.sin(0.8 * east)) ** 2) / 8),
    }


BENCHMARKS = (
    Benchmark(
        "column",
        Problem(
            {"diameter": (0.03, 0.12), "wall": (1e-3, 6e-3)},
            environment={"load": (4e4, 6e4)},
            error=Box({"diameter": 1e-3, "wall": (-2e-4, 1e-4)}),
            minimize="mass",
            constraints={"buckling": (None, 0.5), "crushing": (None, 0.6)},
        ),
        column,
        optimum=9.2752784,
        design={"diameter": 0.088298081, "wall": 0.001584711},
        spreads={"mass": 13.3, "buckling": 1.031, "crushing": 0.3023},
        budget=50,
    ),
    Benchmark(
        "antenna",
        Problem(
            {"azimuth": (0, 1), "elevation": (0, 1)},
            error=Ellipsoid({"azimuth": 0.1, "elevation": 0.06}),
            maximize="gain",
            constraints={"noise": (None, 0.55)},
        ),
        antenna,
        optimum=0.87870333,
        design={"azimuth": 0.699128167, "elevation": 0.371243835},
        spreads={"gain": 0.2093, "noise": 0.4579},
        budget=70,
    ),
    Benchmark(
        "lowpass",
        Problem(
            {"pole": (0.4, 1.2), "resonance": (0.9, 1.5), "quality": (0.8, 2.2)},
            environment={"frequency": (0, 1)},
            error=Coupled({"pole": 0.02, "resonance": 0.03}),
            minimize="leakage",
            constraints={"gain": (-1.0, 0.5)},
        ),
        lowpass,
        optimum=-27.88808,
        design={"pole": 0.495556252, "resonance": 1.00095971, "quality": 2.15448795},
        spreads={"leakage": 5.452, "gain": 2.331},
        budget=100,
    ),
    Benchmark(
        "depot",
        Problem(
            {"east": (0, 10), "north": (0, 10)},
            error=Ball(0.3),
            minimize="delay",
            constraints={"signal": (0.6, None), "flooding": (None, 0.7)},
        ),
        depot,
        optimum=5.6357356,
        design={"east": 5.83054777, "north": 4.01176353},
        spreads={"delay": 2.022, "signal": 0.2635, "flooding": 0.8011},
        budget=60,
    ),
)
