"""Smooth design problems for reporting. Tune nothing on them."""

import math
from typing import Any

import numpy as np

from rego_torch import Box, Problem

from ._benchmark import Arrays, Benchmark


def flywheel(inputs: Arrays, xp: Any = np) -> Arrays:
    """A steel disc with a bore of 60 mm, at 900 rad/s, in mm, kg, kJ, MPa and Hz."""
    radius, thickness, bore = inputs["radius"] / 1000, inputs["thickness"] / 1000, 0.03
    mass = 7850 * math.pi * (radius**2 - bore**2) * thickness
    return {
        "mass": mass,
        "energy": mass * (radius**2 + bore**2) * 900**2 / 4000,
        "stress": 7850e-6 * 900**2 * (3.3 * radius**2 + 0.7 * bore**2) / 4,
        "frequency": 1300 * thickness / radius**2,
    }


def wing(inputs: Arrays, xp: Any = np) -> Arrays:
    """The wing of a small drone that cruises at 22 m/s, in m, kg, m/s and MPa."""
    span, chord = inputs["span"], inputs["chord"]
    area, pressure = span * chord, 0.6125 * 22**2
    weight = 9.81 * (6 + inputs["payload"] + 2.5 * area + 0.08 * span**2)
    friction = 0.16 / (1.5e6 * chord) ** 0.2
    drag = pressure * (0.012 + friction * area) + weight**2 / (2.6 * pressure * span**2)
    return {
        "glide": weight / drag,
        "stall_speed": xp.sqrt(weight / (0.6125 * 1.3 * area)),
        "stress": weight * span / (80 * chord**2),
    }


def steam_pipe(inputs: Arrays, xp: Any = np) -> Arrays:
    """Mineral wool under foam, around a pipe of radius 50 mm, in mm, Celsius and W/m."""
    steam, air = inputs["steam"], inputs["air"]
    middle = 50 + inputs["wool"]
    outer = middle + inputs["foam"]
    wool = xp.log(middle / 50) / (2 * math.pi * (0.035 + 1e-4 * steam))
    foam = xp.log(outer / middle) / (2 * math.pi * 0.028)
    loss = (steam - air) / (wool + foam + 100 / (2 * math.pi * outer))
    return {
        "cost": 1e-6 * math.pi * (900 * (middle**2 - 50**2) + 500 * (outer**2 - middle**2)),
        "heat_loss": loss,
        "foam_temperature": steam - loss * wool,
    }


def bolted_joint(inputs: Arrays, xp: Any = np) -> Arrays:
    """A steel bolt through aluminium flanges, in mm, kN, K and MPa.

    `clamp` is the force left between the flanges. They open where it is negative.
    """
    diameter, grip, load = inputs["diameter"], inputs["grip"], inputs["load"]
    area = 0.6 * diameter**2
    bolt = 205 * area / (grip + 0.8 * diameter)
    flanges = 70 * 0.8 * diameter * xp.exp(0.63 * diameter / grip)
    share = bolt / (bolt + flanges)
    tension = inputs["preload"] + share * flanges * (1.1e-5 * grip * inputs["warming"] - 0.012)
    return {
        "cost": 0.004 * diameter**2 + 0.0012 * diameter * grip + 0.01 * inputs["preload"],
        "clamp": tension - (1 - share) * load,
        "stress": 1000 * (tension + share * load) / area,
        "amplitude": 500 * share * load / area,
    }


def boost_converter(inputs: Arrays, xp: Any = np) -> Arrays:
    """A converter up to 24 V, in uH, uF, kHz, V, A, cm^3, mV and W.

    `valley` is the least current in the inductor, which runs backwards where it is negative.
    """
    inductance, capacitance = inputs["inductance"], inputs["capacitance"]
    frequency, supply, load = inputs["frequency"], inputs["supply"], inputs["load"]
    duty = 1 - supply / 24
    mean, swing = load / (1 - duty), 1000 * supply * duty / (inductance * frequency)
    copper = (0.02 + 0.004 * xp.sqrt(inductance)) * (mean**2 + swing**2 / 12)
    return {
        "volume": 2 + 0.35 * inductance**0.75 + 0.04 * capacitance,
        "valley": mean - swing / 2,
        "ripple": 1e6 * load * duty / (capacitance * frequency)
        + 600 * (mean + swing / 2) / capacitance,
        "dissipation": copper + 9e-4 * frequency * mean + 0.4 * load,
    }


def retaining_wall(inputs: Arrays, xp: Any = np) -> Arrays:
    """A concrete wall that holds 4 m of soil by its weight, in m, degrees and kPa.

    Its back is upright. The heel lifts where the pressure under it is negative.
    """
    base, crest, toe = inputs["base"], inputs["crest"], inputs["toe"]
    angle, surcharge = math.pi / 180 * inputs["friction"], inputs["surcharge"]
    active = xp.tan(math.pi / 4 - angle / 2) ** 2
    thrust, tipping = active * (144 + 4 * surcharge), active * (192 + 8 * surcharge)
    width, block, wedge, slab = toe + base, 4 * crest, 2 * (base - crest), 0.6 * toe
    area = block + wedge + slab
    holding = block * (width - crest / 2) + wedge * (toe + 2 * (base - crest) / 3) + slab * toe / 2
    mean = 24 * area / width
    tilt = 6 * (24 * (area * width / 2 - holding) + tipping) / width**2
    return {
        "cost": 150 * area + 200 * width,
        "sliding": 24 * area * xp.tan(angle) / thrust,
        "heel_pressure": mean - tilt,
        "toe_pressure": mean + tilt,
    }


def oil_cooler(inputs: Arrays, xp: Any = np) -> Arrays:
    """Water cools oil from 95 Celsius in cross flow, in m^2, kg/s, Celsius, m^2 K/kW and kPa.

    The thickness of the paint and the humidity have no effect.
    """
    area, flow, inlet = inputs["area"], inputs["flow"], inputs["inlet"]
    oil, water = 2.0, 4.18 * flow
    units = area / (1.2 + 0.35 / flow**0.8 + inputs["fouling"]) / oil
    effectiveness = 1 - xp.exp(-water / oil * (1 - xp.exp(-units * oil / water)))
    heat = effectiveness * oil * (95 - inlet)
    return {
        "cost": 300 + 180 * area**0.8 + 420 * flow,
        "oil_outlet": 95 - heat / oil,
        "water_outlet": inlet + heat / water,
        "pressure_drop": flow**1.8 * (8 + 2.5 * area),
    }


BENCHMARKS = (
    Benchmark(
        "flywheel",
        Problem(
            {"radius": (120, 350), "thickness": (15, 120)},
            error=Box({"radius": 0.5, "thickness": 0.3}),
            minimize="mass",
            constraints={"energy": (500, None), "stress": (None, 400), "frequency": (900, None)},
        ),
        flywheel,
        optimum=47.556547,
        design={"radius": 229.2851027, "thickness": 36.85467238},
        spreads={"mass": 96.66, "energy": 1887.0, "stress": 284.0, "frequency": 1783.0},
        budget=20,
    ),
    Benchmark(
        "wing",
        Problem(
            {"span": (1.5, 5), "chord": (0.12, 0.5)},
            environment={"payload": (2, 5)},
            error=Box({"span": 0.01, "chord": 0.003}),
            maximize="glide",
            constraints={"stall_speed": (None, 14.5), "stress": (None, 80)},
        ),
        wing,
        optimum=13.353965,
        design={"span": 3.774876877, "chord": 0.2973156164},
        spreads={"glide": 1.863, "stall_speed": 4.307, "stress": 84.58},
        budget=30,
    ),
    Benchmark(
        "steam-pipe",
        Problem(
            {"wool": (10, 120), "foam": (5, 100)},
            environment={"steam": (220, 260), "air": (-15, 30)},
            error=Box({"wool": 2, "foam": 1}),
            minimize="cost",
            constraints={"heat_loss": (None, 75), "foam_temperature": (None, 130)},
        ),
        steam_pipe,
        optimum=45.781023,
        design={"wool": 64.49339248, "foam": 33.46533035},
        spreads={"cost": 45.86, "heat_loss": 24.31, "foam_temperature": 63.89},
        budget=40,
    ),
    Benchmark(
        "bolted-joint",
        Problem(
            {"diameter": (8, 24), "grip": (20, 120), "preload": (10, 90)},
            environment={"load": (15, 30), "warming": (-30, 60)},
            error=Box({"diameter": 0.1, "grip": 0.5, "preload": 4}),
            minimize="cost",
            constraints={"clamp": (3, None), "stress": (None, 560), "amplitude": (None, 40)},
        ),
        bolted_joint,
        optimum=1.7979836,
        design={"diameter": 15.77338012, "grip": 20.0, "preload": 35.9641703},
        spreads={"cost": 1.731, "clamp": 40.0, "stress": 456.2, "amplitude": 22.4},
        budget=50,
    ),
    Benchmark(
        "boost-converter",
        Problem(
            {"inductance": (8, 100), "capacitance": (20, 300), "frequency": (60, 500)},
            environment={"supply": (10, 18), "load": (0.4, 1.5)},
            error=Box({"inductance": 1, "capacitance": 4, "frequency": 3}),
            minimize="volume",
            constraints={"valley": (0, None), "ripple": (None, 80), "dissipation": (None, 1.9)},
        ),
        boost_converter,
        optimum=8.7654762,
        design={"inductance": 19.38976059, "capacitance": 81.17792645, "frequency": 244.6803864},
        spreads={"volume": 6.03, "valley": 0.2652, "ripple": 52.41, "dissipation": 0.7096},
        budget=50,
    ),
    Benchmark(
        "retaining-wall",
        Problem(
            {"base": (1.2, 3.5), "crest": (0.3, 1.1), "toe": (0.1, 1.5)},
            environment={"friction": (30, 36), "surcharge": (0, 10)},
            error=Box({"base": 0.03, "crest": 0.02, "toe": 0.03}),
            minimize="cost",
            constraints={
                "sliding": (1.2, None),
                "heel_pressure": (0, None),
                "toe_pressure": (None, 120),
            },
        ),
        retaining_wall,
        optimum=1283.0701,
        design={"base": 1.366315944, "crest": 1.1, "toe": 0.8283176492},
        spreads={"cost": 574.7, "sliding": 0.5204, "heel_pressure": 43.27, "toe_pressure": 48.33},
        budget=50,
    ),
    Benchmark(
        "oil-cooler",
        Problem(
            {"area": (1, 15), "flow": (0.3, 3), "paint": (0.05, 0.3)},
            environment={"inlet": (10, 28), "fouling": (0.1, 0.5), "humidity": (20, 90)},
            error=Box({"area": 0.05, "flow": 0.03, "paint": 0.02}),
            minimize="cost",
            constraints={
                "oil_outlet": (None, 50),
                "water_outlet": (None, 60),
                "pressure_drop": (None, 60),
            },
        ),
        oil_cooler,
        optimum=1561.8398,
        design={"area": 6.607529364, "flow": 1.021508908, "paint": 0.175},
        spreads={"cost": 737.9, "oil_outlet": 19.91, "water_outlet": 12.44, "pressure_drop": 97.4},
        budget=60,
    ),
)
