"""The simulators of the suite `fresh`, which `_fresh.py` poses as problems."""

import math
from typing import Any

import numpy as np

from ._benchmark import Arrays


def turning(inputs: Arrays, xp: Any = np) -> Arrays:
    """One pass of a lathe along a steel bar, 60 by 200 mm, in m/min, mm a turn, um and kW."""
    speed, feed = inputs["speed"], inputs["feed"]
    minutes = 12 * math.pi / (speed * feed)
    tool_life = (300 / (speed * feed**0.35)) ** 4
    return {
        "cost": 1.2 * (minutes + 0.5) + 6 * minutes / tool_life,
        "roughness": 40 * feed**2 * (1 + 1.5 * xp.exp(-speed / 70)),
        "power": 0.08 * speed * feed**0.75,
    }


def magnet(inputs: Arrays, xp: Any = np) -> Arrays:
    """A disc magnet that trips a switch at 8 mm and frees it at 25 mm, in mm, g and mT.

    A disc with too low a `permeance` demagnetises itself.
    """
    radius, length = inputs["diameter"] / 2, inputs["length"]

    def field(gap: float) -> Any:
        back = gap + length
        return 600 * (back / xp.sqrt(radius**2 + back**2) - gap / xp.sqrt(radius**2 + gap**2))

    return {
        "mass": 7.5e-3 * math.pi * radius**2 * length,
        "near_field": field(8),
        "far_field": field(25),
        "permeance": length * xp.sqrt(radius * (radius + length)) / radius**2,
    }


def thermistor(inputs: Arrays, xp: Any = np) -> Arrays:
    """A thermistor in series with a resistor, in kOhm, V, Celsius, mV/K and K.

    It heats itself most at the temperature where the two resistances are equal.
    """
    resistor, kelvin = inputs["resistor"], inputs["temperature"] + 273.15
    sensor = 10 * xp.exp(3950 * (1 / kelvin - 1 / 298.15))
    current = inputs["supply"] / (resistor + sensor)
    return {
        "sensitivity": 1000 * current * resistor * sensor / (resistor + sensor) * 3950 / kelvin**2,
        "self_heating": current**2 * sensor / 1.5,
    }


def microstrip(inputs: Arrays, xp: Any = np) -> Arrays:
    """A track over a ground plane, at 2 GHz, in mm, Ohm and dB/m."""
    width, height, permittivity = inputs["width"], inputs["height"], inputs["permittivity"]
    slimness = height / width
    filling = (1 + 1 / xp.sqrt(1 + 12 * slimness)) / 2
    index = xp.sqrt(1 + filling * (permittivity - 1))
    fringe = 6 + (2 * math.pi - 6) * xp.exp(-((30.666 * slimness) ** 0.7528))
    impedance = 60 / index * xp.log(fringe * slimness + xp.sqrt(1 + 4 * slimness**2))
    return {
        "pitch": width + 3 * height,
        "impedance": impedance,
        "loss": 70 / (impedance * width) + 3.64 * filling * permittivity / index,
    }


def loudspeaker(inputs: Arrays, xp: Any = np) -> Arrays:
    """A woofer in a sealed box, in litres, g, mm/N, Hz and dB at 1 W and 1 m."""
    volume, cone = inputs["volume"], inputs["cone"] / 1000
    stiffness = 1000 / inputs["compliance"] + 154_600 / volume
    quality = xp.sqrt(stiffness * cone) / 30
    droop = 1 / (2 * quality**2) - 1
    return {
        "bulk": (volume ** (1 / 3) + 0.4) ** 3,
        "quality": quality,
        "cutoff": xp.sqrt(stiffness / cone * (droop + xp.sqrt(droop**2 + 1))) / (2 * math.pi),
        "sensitivity": 64.3 - 20 * xp.log10(cone),
    }


def hatch(inputs: Arrays, xp: Any = np) -> Arrays:
    """A gas spring holds up a lid of 120 N and 800 mm, in mm, N and degrees.

    The spring runs from an anchor, `ahead` of the hinge and `below` it, to a point 250 mm along
    the lid. `effort` is the lift needed at the edge. The lid rises alone where it is negative.
    """
    ahead, below, angle = inputs["ahead"], inputs["below"], math.pi / 180 * inputs["angle"]
    cos, sin = xp.cos(angle), xp.sin(angle)
    length = xp.sqrt((250 * cos - ahead) ** 2 + (250 * sin + below) ** 2)
    thrust = inputs["charge"] * 700 / (350 + length)
    lever = 250 * (ahead * sin + below * cos) / length
    return {"thrust": thrust, "effort": 60 * cos - thrust * lever / 800, "length": length}


def outfall(inputs: Arrays, xp: Any = np) -> Arrays:
    """Treated sewage falls down a cascade into a river, in m, days, Celsius and mg/l.

    The oxygen sags as the waste decays, and recovers further downstream.
    """
    removal, cascade, travel = inputs["removal"], inputs["cascade"], inputs["travel"]
    temperature = inputs["temperature"]
    saturation = 468 / (31.6 + temperature)
    demand = 1.6 + 50 * (1 - removal)
    deficit = 0.64 + 0.2 * (saturation - 1) * xp.exp(-0.45 * cascade)
    decay, aeration = 0.3 * 1.047 ** (temperature - 20), 0.7 * 1.024 ** (temperature - 20)
    left, unmet = xp.exp(-decay * travel), xp.exp(-aeration * travel)
    sag = decay * demand / (aeration - decay) * (left - unmet) + deficit * unmet
    return {
        "cost": 2 + 1.5 * (-xp.log(1 - removal)) ** 1.5 + 0.3 * cascade,
        "oxygen": saturation - sag,
    }


def canal(inputs: Arrays, xp: Any = np) -> Arrays:
    """A lined canal with banks of 1 in 1.5, in m, m/km, m^3/s and m/s. Lost head has a price."""
    bed, depth, fall = inputs["bed"], inputs["depth"], inputs["fall"]
    area, wetted = depth * (bed + 1.5 * depth), bed + math.sqrt(13) * depth
    velocity = (area / wetted) ** (2 / 3) * xp.sqrt(fall / 1000) / inputs["roughness"]
    return {
        "cost": area * (8 + 3 * depth) + 20 * wetted + 6 * (bed + 3 * depth) + 40 * fall,
        "discharge": velocity * area,
        "velocity": velocity,
        "froude": velocity / xp.sqrt(9.81 * area / (bed + 3 * depth)),
    }


def scrubber(inputs: Arrays, xp: Any = np) -> Arrays:
    """Water washes a gas of 5,000 ppm in a packed tower, in m, kg/s, Celsius, ppm and Pa."""
    diameter, height = inputs["diameter"], inputs["height"]
    section = math.pi / 4 * diameter**2
    gas, water = inputs["gas"] / section, inputs["water"] / section
    stripping = 0.745 * xp.exp(0.04 * (inputs["temperature"] - 20)) * gas / water
    units = height / (0.8 * gas**0.3 / water**0.25 + 0.25 * stripping * water**0.2)
    return {
        "cost": 10 + 6 * diameter * height**0.8 + 2 * section * height + 3 * inputs["water"],
        "outlet": 5000 * (1 - stripping) / (xp.exp(units * (1 - stripping)) - stripping),
        "flooding": (xp.sqrt(gas) + 0.2 * xp.sqrt(water)) ** 2 / 4,
        "pressure_drop": 60 * height * gas**2 * 10 ** (0.02 * water),
        "wetting": water,
    }


def motor(inputs: Arrays, xp: Any = np) -> Arrays:
    """The rotor of a brushed motor, in mm, V, N m, Celsius, kg, rev/min, A and ms."""
    diameter, length, turns = inputs["diameter"] / 1000, inputs["length"] / 1000, inputs["turns"]
    rotor = 7000 * math.pi / 4 * diameter**2 * length
    constant = 0.08 * turns * diameter * length
    resistance = 0.1 + 9e-8 * turns**2 * (2 * length + 2.5 * diameter) / diameter**2
    current = (inputs["torque"] + 0.01) / constant
    speed = (inputs["supply"] - 1 - current * resistance) / constant
    heat = current**2 * resistance + 5e-5 * rotor * speed**2
    return {
        "mass": 2 * rotor + 2500 * diameter**3,
        "speed": 30 / math.pi * speed,
        "winding": inputs["ambient"] + heat / (60 * math.pi * diameter * (length + diameter / 2)),
        "stall_current": (inputs["supply"] - 1) / resistance,
        "response": 125 * rotor * diameter**2 * resistance / constant**2,
    }
