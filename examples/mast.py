"""A lighter tube for a 6 m lighting mast, in a choice of three metals and three kinds of weather.

It uses formulas, categories, steps, units and a starting design, and then revises a limit.
"""

import math

import rego_torch as rego

HEIGHT = 6000  # mm
# Young's modulus and the allowed stress in MPa, and the density in kg/mm3.
METALS = {
    "steel": (210e3, 235, 7.85e-6),
    "stainless": (195e3, 170, 7.9e-6),
    "aluminium": (70e3, 110, 2.7e-6),
}
# The wind's pressure in MPa, the ice's thickness in mm, and the weight at the top in N.
WEATHER = {"storm": (1.1e-3, 0, 250), "ice": (0.6e-3, 25, 450), "snow": (0.3e-3, 0, 700)}
DENSITY = " + ".join(f'{density} * (metal == "{name}")' for name, (*_, density) in METALS.items())


def mast(most_sway: float) -> rego.Problem:
    return rego.Problem(
        design={"outer": (60, 200), "inner": (50, 195), "metal": rego.Category(METALS)},
        environment={"weather": rego.Category(WEATHER)},
        error=rego.Box({"outer": 0.3, "inner": 0.3}),
        formulas={
            "wall": "(outer - inner) / 2",
            "density": DENSITY,
            "mass": f"density * {HEIGHT} * pi / 4 * (outer^2 - inner^2)",
            "usage": "stress / strength",  # of simulated outputs, so it is modelled like them
        },
        minimize="mass",
        constraints={"wall": (2.5, 12), "usage": (None, 0.6), "sway": (None, most_sway)},
        steps={"outer": 2, "inner": 1},
        units={"outer": "mm", "inner": "mm", "wall": "mm", "mass": "kg", "sway": "mm"},
    )


def simulate(x: dict) -> dict[str, float]:
    """Stands in for a costly model. It never gets a tube whose wall breaks its limits."""
    modulus, strength, _ = METALS[x["metal"]]
    pressure, ice, weight = WEATHER[x["weather"]]
    inertia = math.pi / 64 * (x["outer"] ** 4 - x["inner"] ** 4)
    along, on_lamp = 1.2 * pressure * (x["outer"] + 2 * ice), 2e5 * pressure
    moment = along * HEIGHT**2 / 2 + on_lamp * HEIGHT + 800 * weight
    bent = along * HEIGHT**4 / 8 + on_lamp * HEIGHT**3 / 3 + 800 * weight * HEIGHT**2 / 2
    stress = moment * x["outer"] / 2 / inertia
    return {"stress": stress, "strength": strength, "sway": bent / (modulus * inertia)}


if __name__ == "__main__":
    study = rego.Study(mast(most_sway=150), seed=0)
    in_use = {"outer": 114.3, "inner": 106.3, "metal": "steel"}
    print(study.run(simulate, budget=80, rtol=0.01, start=in_use), end="\n\n")

    # At the next meeting, the limit on sway is halved. Every simulation stays.
    print("Revised:", *study.revise(mast(most_sway=75)), end="\n\n")
    print(study.run(simulate, budget=80, rtol=0.01))
