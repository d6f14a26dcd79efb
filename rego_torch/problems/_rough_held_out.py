"""Problems with a peak, a jump, a change of mode and rounding, for reporting. Tune nothing here."""

import math
from typing import Any

import numpy as np

from rego_torch import Box, Problem

from ._benchmark import Arrays, Benchmark


def fan_blade(inputs: Arrays, xp: Any = np) -> Arrays:
    """A flat blade, 300 mm long, that is shaken once and four times a turn, in mm, Hz, g and MPa.

    The lightest sound blade has its natural frequency between the two.
    """
    thickness, chord, speed = inputs["thickness"], inputs["chord"], inputs["speed"]
    natural = 9.1 * thickness * xp.sqrt(chord / (chord + 15))

    def gain(order: int) -> Any:
        ratio = order * speed / natural
        return 1 / xp.sqrt((1 - ratio**2) ** 2 + (0.04 * ratio) ** 2)

    steady = 240 * speed**2 / (chord * thickness**2)
    return {
        "mass": 0.81 * chord * thickness,
        "stress": steady * (1 + 0.5 * gain(1) + 0.3 * gain(4)),
        "airflow": 0.01 * speed * chord**0.7 * (1 - 1.5 * thickness / chord),
    }


def cold_plate(inputs: Arrays, xp: Any = np) -> Arrays:
    """Glycol in a tube 1.5 m long, in mm, l/min, mm^2/s, W and Celsius.

    Heat transfer and friction jump where the flow turns turbulent.
    """
    bore, flow = inputs["bore"] / 1000, inputs["flow"] / 6e4
    viscosity, power = inputs["viscosity"] * 1e-6, inputs["power"]
    speed = 4 * flow / (math.pi * bore**2)
    reynolds, prandtl = speed * bore / viscosity, viscosity / 1.2e-7
    turbulent = reynolds > 2300
    entry = (49 + 4.2 * reynolds * prandtl * bore / 1.5) ** (1 / 3)
    nusselt = xp.where(turbulent, 0.023 * reynolds**0.8 * prandtl**0.4, entry)
    friction = xp.where(turbulent, 0.316 / reynolds**0.25, 64 / reynolds)
    pumping = friction * 1.5 / bore * 525 * speed**2 * flow
    return {
        "cost": 4 + 600 * bore + 5 * pumping,
        "temperature": 25 + power / (3.7e6 * flow) + power / (0.45 * nusselt * math.pi * 1.5),
    }


def sandwich(inputs: Arrays, xp: Any = np) -> Arrays:
    """A panel over a span of 1 m, in mm, kg/m^3, kPa and kg/m^2.

    Its faces yield or wrinkle, or its core shears.
    """
    face, core, density = inputs["face"], inputs["core"], inputs["density"]
    pressure, depth = inputs["pressure"] / 1000, core + face
    modulus, shear_strength = 60 * (density / 60) ** 1.5, 0.7 * (density / 60) ** 1.3
    face_strength = xp.clip(0.5 * (7e4 * 0.35 * modulus**2) ** (1 / 3), None, 240)
    capacity = xp.minimum(8e-6 * face_strength * face * depth, 2e-3 * shear_strength * depth)
    bending = 5e12 / (192 * 7e4 * face * depth**2)
    return {
        "mass": 5.4 * face + 1e-3 * density * core,
        "safety": capacity / pressure,
        "deflection": pressure * (bending + 1e6 / (2.8 * modulus * depth)),
    }


def busbar(inputs: Arrays, xp: Any = np) -> Arrays:
    """A copper bar under 1 kA or a short circuit, in mm, kg/m, Celsius and MPa."""
    width, thickness = inputs["width"], inputs["thickness"]
    heat = 1.9e4 / (width * thickness) * (1 + 0.002 * width)
    return {
        "mass": 8.96e-3 * width * thickness,
        "temperature": 40 + (heat / (0.009 * (width + thickness))) ** 0.8,
        "stress": 2.4e5 / (width * thickness**2),
    }


BENCHMARKS = (
    Benchmark(
        "fan-blade",
        Problem(
            {"thickness": (2, 16), "chord": (40, 140)},
            environment={"speed": (18, 25)},
            error=Box({"thickness": 0.08, "chord": 0.5}),
            minimize="mass",
            constraints={"stress": (None, 150), "airflow": (3, None)},
        ),
        fan_blade,
        optimum=295.91022,
        design={"thickness": 5.301779084, "chord": 67.38113345},
        spreads={"mass": 546.3, "stress": 110.1, "airflow": 1.752},
        budget=60,
    ),
    Benchmark(
        "cold-plate",
        Problem(
            {"bore": (4, 14), "flow": (0.5, 6)},
            environment={"viscosity": (1.5, 2.5), "power": (600, 900)},
            error=Box({"bore": 0.1, "flow": 0.05}),
            minimize="cost",
            constraints={"temperature": (None, 55)},
        ),
        cold_plate,
        optimum=8.4393326,
        design={"bore": 5.239101038, "flow": 1.496695506},
        spreads={"cost": 2.261, "temperature": 39.66},
        budget=80,
    ),
    Benchmark(
        "sandwich",
        Problem(
            {"face": (0.3, 2.5), "core": (15, 80), "density": (30, 200)},
            environment={"pressure": (20, 30)},
            error=Box({"face": 0.02, "core": 0.5, "density": 3}),
            minimize="mass",
            constraints={"safety": (2, None), "deflection": (None, 12)},
        ),
        sandwich,
        optimum=7.1494661,
        design={"face": 0.6638719537, "core": 48.39062454, "density": 67.69980316},
        spreads={"mass": 6.807, "safety": 3.016, "deflection": 10.03},
        budget=80,
    ),
    Benchmark(
        "busbar",
        Problem(
            {"width": (20, 120), "thickness": (3, 15)},
            error=Box({"width": 0.3, "thickness": 0.1}),
            minimize="mass",
            constraints={"temperature": (None, 75), "stress": (None, 120)},
        ),
        busbar,
        optimum=3.5117008,
        design={"width": 70.45377959, "thickness": 5.439363282},
        spreads={"mass": 4.781, "temperature": 32.43, "stress": 90.14},
        budget=40,
        digits=3,
    ),
)
