"""The lightest steel tube that neither buckles nor crushes, however it is made and loaded."""

import math

import rego_torch as rego
from rego_torch.problems import true_worst_case

problem = rego.Problem(
    design={"diameter": (0.03, 0.12), "wall": (1e-3, 6e-3)},  # m
    environment={"load": (4e4, 6e4)},  # N
    error=rego.Box({"diameter": 1e-3, "wall": 2e-4}),
    minimize="mass",
    constraints={"stress": (None, 1.5e8), "buckling_factor": (2.0, None)},
)


def simulate(x, xp=None):
    length, modulus, density = 2.5, 2.1e11, 7850
    area = math.pi * x["diameter"] * x["wall"]
    inertia = area * (x["diameter"] ** 2 + x["wall"] ** 2) / 8
    return {
        "mass": density * length * area,
        "stress": x["load"] / area,
        "buckling_factor": math.pi**2 * modulus * inertia / length**2 / x["load"],
    }


if __name__ == "__main__":
    result = rego.optimize(problem, simulate, budget=40, seed=0)
    print(result)

    # This simulator is cheap, so brute force can check the prediction.
    print(f"\n  {'output':<16}{'predicted':>14}{'true worst':>14}")
    for name, value in true_worst_case(problem, simulate, result.design).items():
        print(f"  {name:<16}{result.worst_case[name].value:>14.7g}{value:>14.7g}")
