"""Smooth design problems with tolerances and load ranges, on which strategies may be tuned."""

import math
from typing import Any

import numpy as np

from rego_torch import Box, Problem

from ._benchmark import Arrays, Benchmark


def spring(inputs: Arrays, xp: Any = np) -> Arrays:
    """A coil spring, in inches. All but its weight and size are shares of what is allowed."""
    wire, coil, turns = inputs["wire"], inputs["coil"], inputs["turns"]
    torsion = (4 * coil**2 - wire * coil) / (12566 * (coil * wire**3 - wire**4))
    return {
        "weight": (turns + 2) * coil * wire**2,
        "stiffness": 71785 * wire**4 / (coil**3 * turns),
        "surge": coil**2 * turns / (140.45 * wire),
        "size": wire + coil,
        "shear": torsion + 1 / (5108 * wire**2),
    }


def welded_beam(inputs: Arrays, xp: Any = np) -> Arrays:
    """A bar welded to a wall, with a load 14 inches out, in inches and pounds."""
    weld, length, load = inputs["weld"], inputs["length"], inputs["load"]
    depth, width = inputs["depth"], inputs["width"]
    young, rigidity = 30e6, 12e6
    arm = xp.sqrt(length**2 + (weld + depth) ** 2) / 2
    polar = math.sqrt(8) * weld * length * (length**2 / 12 + (weld + depth) ** 2 / 4)
    direct = load / (math.sqrt(2) * weld * length)
    twisting = load * (14 + length / 2) * arm / polar
    relief = 1 - depth / 28 * math.sqrt(young / (4 * rigidity))
    return {
        "cost": 1.10471 * weld**2 * length + 0.04811 * depth * width * (14 + length),
        "shear": xp.sqrt(direct**2 + direct * twisting * length / arm + twisting**2),
        "bending": 84 * load / (width * depth**2),
        "deflection": 4 * load * 14**3 / (young * depth**3 * width),
        "overhang": weld / width,
        "buckling": load / (4.013 * young * depth * width**3 / 1176 * relief),
    }


def cantilever(inputs: Arrays, xp: Any = np) -> Arrays:
    """Five hollow square sections in a row, numbered from the wall."""
    sizes = [inputs[name] for name in _SECTIONS]
    return {
        "weight": 0.0624 * sum(sizes),
        "deflection": sum(c / size**3 for c, size in zip((61, 37, 19, 7, 1), sizes, strict=True)),
    }


def pressure_vessel(inputs: Arrays, xp: Any = np) -> Arrays:
    """A cylinder with round heads, in inches and psi. A margin is thickness to spare."""
    shell, head = inputs["shell"], inputs["head"]
    radius, length, pressure = inputs["radius"], inputs["length"], inputs["pressure"]
    material = 0.6224 * shell * radius * length + 1.7781 * head * radius**2
    return {
        "cost": material + shell**2 * (3.1661 * length + 19.84 * radius),
        "shell_margin": shell - 0.0193 * radius * pressure / 300,
        "head_margin": head - 0.00954 * radius * pressure / 300,
        "volume": math.pi * radius**2 * (length + 4 / 3 * radius),
    }


def two_bar(inputs: Arrays, xp: Any = np) -> Arrays:
    """Two steel tubes that carry a load over a span of 1,500 mm, in mm, N and kg."""
    diameter, wall, height = inputs["diameter"], inputs["wall"], inputs["height"]
    length, area = xp.sqrt(750**2 + height**2), math.pi * diameter * wall
    stress = inputs["load"] * length / (2 * height * area)
    critical = math.pi**2 * 2.1e5 * (diameter**2 + wall**2) / (8 * length**2)
    return {
        "mass": 2 * 7.85e-6 * area * length,
        "stress": stress,
        "buckling": 1.5 * stress / critical - 1,
        "slenderness": diameter / wall,
    }


def i_beam(inputs: Arrays, xp: Any = np) -> Arrays:
    """A beam 200 cm long, loaded from above and from the side at mid-span, in cm and kN."""
    height, width, web, flange = (inputs[name] for name in ("height", "width", "web", "flange"))
    clear = height - 2 * flange
    strong = (width * height**3 - (width - web) * clear**3) / 12
    weak = (clear * web**3 + 2 * flange * width**3) / 12
    load, side_load = inputs["load"], inputs["side_load"]
    return {
        "area": 2 * width * flange + web * clear,
        "stress": 25 * (load * height / strong + side_load * width / weak),
        "deflection": load * 200**3 / (48 * 2e4 * strong),
    }


def heat_sink(inputs: Arrays, xp: Any = np) -> Arrays:
    """Aluminium fins on a base 80 mm square, in a duct, in mm, m/s, W, g, Celsius and Pa."""
    height, fin, gap = (inputs[name] / 1000 for name in ("height", "fin", "gap"))
    side = 0.08
    count, speed = side / (fin + gap), inputs["speed"] * (fin + gap) / gap
    transfer = xp.sqrt((0.1 / gap) ** 2 + 15 * speed / side)
    reach = height * xp.sqrt(2 * transfer / (200 * fin))
    conductance = transfer * count * side * (2 * height * xp.tanh(reach) / reach + gap)
    stream = 1170 * inputs["speed"] * side * height
    return {
        "mass": 2.7e6 * side * (count * fin * height + 0.003 * side),
        "temperature": 35 + inputs["power"] / (stream * (1 - xp.exp(-conductance / stream))),
        "pressure_drop": 2.2e-4 * side * speed / gap**2 + 0.4 * speed**2,
    }


def belt_drive(inputs: Arrays, xp: Any = np) -> Arrays:
    """A flat belt that carries 5 kW and slows it threefold, in mm, N and MPa.

    `grip` is the pull that friction can carry beyond the pull that is needed.
    """
    pulley, centres, width = inputs["pulley"], inputs["centres"], inputs["width"]
    speed, tension = 0.076 * pulley, inputs["tension"]
    pull, wrap = 5000 / speed, math.pi - 2 * xp.arcsin(pulley / centres)
    flung = 0.0044 * width * speed**2
    length = 2 * centres + 2 * math.pi * pulley + pulley**2 / centres
    return {
        "cost": 1e-5 * width * (3 * pulley**2 + 40 * length) + 0.03 * tension,
        "grip": 2 * (tension - flung) * xp.tanh(inputs["friction"] * wrap / 2) - pull,
        "stress": (tension + pull / 2) / (4 * width) + 240 / pulley,
    }


_SECTIONS = ("x1", "x2", "x3", "x4", "x5")

BENCHMARKS = (
    Benchmark(
        "spring",
        Problem(
            {"wire": (0.05, 0.2), "coil": (0.25, 1.3), "turns": (2, 15)},
            error=Box({"wire": 2e-4, "coil": 2e-3, "turns": 0.05}),
            minimize="weight",
            constraints={
                "stiffness": (None, 1),
                "surge": (None, 1),
                "size": (None, 1.5),
                "shear": (None, 1),
            },
        ),
        spring,
        optimum=0.01366885,
        design={"wire": 0.05286196305, "coil": 0.3785776759, "turns": 10.70622161},
        spreads={
            "weight": 0.1496,
            "stiffness": 20.51,
            "surge": 0.4228,
            "size": 0.5247,
            "shear": 0.3384,
        },
        budget=30,
    ),
    Benchmark(
        "welded-beam",
        Problem(
            {"weld": (0.125, 2), "length": (0.5, 10), "depth": (0.5, 10), "width": (0.125, 2)},
            environment={"load": (5400, 6600)},
            error=Box({"weld": 0.005, "length": 0.05, "depth": 0.05, "width": 0.005}),
            minimize="cost",
            constraints={
                "shear": (None, 13600),
                "bending": (None, 30000),
                "deflection": (None, 0.25),
                "overhang": (None, 1),
                "buckling": (None, 1),
            },
        ),
        welded_beam,
        optimum=2.0050426,
        design={
            "weld": 0.2057399979,
            "length": 3.947494607,
            "depth": 9.414346987,
            "width": 0.2157399979,
        },
        spreads={
            "cost": 12.89,
            "shear": 7023.0,
            "bending": 79060.0,
            "deflection": 0.1265,
            "overhang": 1.254,
            "buckling": 0.08931,
        },
        budget=50,
    ),
    Benchmark(
        "cantilever",
        Problem(
            dict.fromkeys(_SECTIONS, (1, 20)),
            error=Box(dict.fromkeys(_SECTIONS, 0.05)),
            minimize="weight",
            constraints={"deflection": (None, 1)},
        ),
        cantilever,
        optimum=1.3711564,
        design={
            "x1": 6.066015949,
            "x2": 5.359173883,
            "x3": 4.544329576,
            "x4": 3.551474942,
            "x5": 2.202665275,
        },
        spreads={"weight": 1.066, "deflection": 2.52},
        budget=50,
    ),
    Benchmark(
        "pressure-vessel",
        Problem(
            {"shell": (0.5, 2.5), "head": (0.25, 2), "radius": (25, 80), "length": (40, 200)},
            environment={"pressure": (270, 330)},
            error=Box({"shell": 0.01, "head": 0.01, "radius": 0.2, "length": 0.5}),
            minimize="cost",
            constraints={
                "shell_margin": (0, None),
                "head_margin": (0, None),
                "volume": (1_296_000, None),
            },
        ),
        pressure_vessel,
        optimum=6955.6276,
        design={
            "shell": 0.8752409599,
            "head": 0.4376890548,
            "radius": 40.55557983,
            "length": 200.0,
        },
        spreads={
            "cost": 12100.0,
            "shell_margin": 1.009,
            "head_margin": 0.8766,
            "volume": 2001000.0,
        },
        budget=50,
    ),
    Benchmark(
        "two-bar",
        Problem(
            {"diameter": (20, 80), "wall": (1, 6), "height": (200, 1200)},
            environment={"load": (1.2e5, 1.6e5)},
            error=Box({"diameter": 0.3, "wall": 0.05, "height": 5}),
            minimize="mass",
            constraints={"stress": (None, 400), "buckling": (None, 0), "slenderness": (None, 25)},
        ),
        two_bar,
        optimum=5.074722,
        design={"diameter": 48.84070988, "wall": 2.015628395, "height": 676.8334313},
        spreads={"mass": 7.437, "stress": 287.0, "buckling": 1.759, "slenderness": 12.93},
        budget=40,
    ),
    Benchmark(
        "i-beam",
        Problem(
            {"height": (20, 80), "width": (10, 50), "web": (0.9, 5), "flange": (0.9, 5)},
            environment={"load": (500, 650), "side_load": (20, 50)},
            error=Box({"height": 0.3, "width": 0.3, "web": 0.04, "flange": 0.04}),
            minimize="area",
            constraints={"stress": (None, 16), "deflection": (None, 0.06)},
        ),
        i_beam,
        optimum=141.53098,
        design={"height": 64.81621263, "width": 43.36432749, "web": 0.9, "flange": 0.9},
        spreads={"area": 176.8, "stress": 13.98, "deflection": 0.1029},
        budget=60,
    ),
    Benchmark(
        "heat-sink",
        Problem(
            {"height": (10, 60), "fin": (0.3, 3), "gap": (1, 8)},
            environment={"speed": (1.5, 2.5), "power": (50, 70)},
            error=Box({"height": 0.3, "fin": 0.03, "gap": 0.05}),
            minimize="mass",
            constraints={"temperature": (None, 70), "pressure_drop": (None, 12)},
        ),
        heat_sink,
        optimum=94.139434,
        design={"height": 20.14222133, "fin": 0.3, "gap": 2.475822267},
        spreads={"mass": 157.0, "temperature": 36.03, "pressure_drop": 10.83},
        budget=50,
    ),
    Benchmark(
        "belt-drive",
        Problem(
            {
                "pulley": (80, 250),
                "centres": (400, 1200),
                "width": (30, 150),
                "tension": (300, 1500),
            },
            environment={"friction": (0.25, 0.4)},
            error=Box({"pulley": 0.5, "centres": 5, "width": 1, "tension": 25}),
            minimize="cost",
            constraints={"grip": (0, None), "stress": (None, 5)},
        ),
        belt_drive,
        optimum=139.72489,
        design={
            "pulley": 155.1968644,
            "centres": 479.3403767,
            "width": 74.7428419,
            "tension": 779.5920237,
        },
        spreads={"cost": 128.7, "grip": 384.9, "stress": 2.788},
        budget=50,
    ),
)
