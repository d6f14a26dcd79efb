"""The simulations that formulas save, and what one study of five materials costs beside five.

Every run has `rtol=0.01`, and is judged on the true function. It resumes from `--out`.

    python -m benchmarks.posing formulas --seeds 200-209 --out results/posing
    python -m benchmarks.posing materials --seeds 200-204 --out results/posing
    python -m benchmarks.posing mast --seeds 0-2 --out results/posing
"""

import argparse
import itertools
import json
import math
import statistics
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, stats

import rego_torch as rego
from examples import mast
from rego_torch import problems

from .ablations import no_formula_inputs
from .harness.table import markdown

RTOL, BUDGET_AN_INPUT = 0.01, 30
Function = Callable[..., Mapping[str, Any]]
Run = dict[str, Any]

FORMULAS = {
    "welded-beam": {
        "cost": "1.10471 * weld^2 * length + 0.04811 * depth * width * (14 + length)",
        "overhang": "weld / width",
    },
    "cantilever": {"weight": "0.0624 * (x1 + x2 + x3 + x4 + x5)"},
    "i-beam": {"area": "2 * width * flange + web * (height - 2 * flange)"},
}


class Metal(NamedTuple):
    """Rough handbook values, in kg/mm3, MPa, MPa, W/(m K) and the price of a kg."""

    density: float
    stiffness: float
    strength: float
    conductivity: float
    price: float


METALS = {
    "steel": Metal(7.85e-6, 210e3, 400, 50, 1.0),
    "aluminium": Metal(2.70e-6, 70e3, 200, 200, 3.0),
    "titanium": Metal(4.43e-6, 114e3, 600, 17, 20.0),
    "brass": Metal(8.50e-6, 100e3, 250, 110, 6.0),
    "magnesium": Metal(1.80e-6, 45e3, 130, 90, 4.5),
}


def truss(metal: Metal, x: Mapping[str, Any]) -> dict[str, Any]:
    """Two tubes that carry a load over a span of 1,500 mm."""
    length, area = np.sqrt(750**2 + x["height"] ** 2), math.pi * x["diameter"] * x["wall"]
    stress = x["load"] * length / (2 * x["height"] * area)
    critical = math.pi**2 * metal.stiffness * (x["diameter"] ** 2 + x["wall"] ** 2) / 8 / length**2
    mass = 2 * metal.density * area * length
    return {"mass": mass, "yielding": stress / metal.strength, "buckling": 1.5 * stress / critical}


def boom(metal: Metal, x: Mapping[str, Any]) -> dict[str, Any]:
    """A box section 1,200 mm long, with a load at its tip."""
    inner_width, inner_depth = x["width"] - 2 * x["wall"], x["depth"] - 2 * x["wall"]
    inertia = (x["width"] * x["depth"] ** 3 - inner_width * inner_depth**3) / 12
    area = x["width"] * x["depth"] - inner_width * inner_depth
    return {
        "cost": 1200 * area * metal.density * (metal.price + 8),
        "yielding": 600 * x["load"] * x["depth"] / inertia / metal.strength,
        "sag": x["load"] * 1200**3 / (3 * metal.stiffness * inertia),
    }


def pin_fin(metal: Metal, x: Mapping[str, Any]) -> dict[str, Any]:
    """One pin of a heat sink, in a stream of air."""
    diameter, length = x["diameter"] / 1000, x["length"] / 1000
    transfer = 3.5 * np.sqrt(x["speed"] / diameter)
    reach = length * np.sqrt(4 * transfer / (metal.conductivity * diameter))
    conductance = transfer * math.pi * diameter * length * np.tanh(reach) / reach
    mass = 250 * math.pi * x["diameter"] ** 2 * x["length"] * metal.density
    return {"mass": mass, "heating": 1 / conductance}


MATERIALS: dict[str, tuple[rego.Problem, Function]] = {
    "truss": (
        rego.Problem(
            {"diameter": (20, 100), "wall": (1.5, 8), "height": (200, 1200)},
            environment={"load": (1.2e5, 1.6e5)},
            error=rego.Box({"diameter": 0.3, "wall": 0.05, "height": 5}),
            minimize="mass",
            constraints={"yielding": (None, 1), "buckling": (None, 1)},
        ),
        truss,
    ),
    "boom": (
        rego.Problem(
            {"width": (30, 100), "depth": (40, 160), "wall": (2, 8)},
            environment={"load": (2000, 3000)},
            error=rego.Box({"width": 0.3, "depth": 0.3, "wall": 0.1}),
            minimize="cost",
            constraints={"yielding": (None, 0.8), "sag": (None, 10)},
        ),
        boom,
    ),
    "pin-fin": (
        rego.Problem(
            {"diameter": (1, 12), "length": (10, 100)},
            environment={"speed": (1.5, 3)},
            error=rego.Box({"diameter": 0.05, "length": 0.3}),
            minimize="mass",
            constraints={"heating": (None, 40)},
        ),
        pin_fin,
    ),
}


def changed(problem: rego.Problem, **changes: Any) -> rego.Problem:
    return rego.Problem(**vars(problem) | changes)


@cache
def optimum_of(name: str, metal: str) -> float:
    """By SLSQP from many starts. The worst cases of these problems are corners."""
    problem, function = MATERIALS[name]
    (box,) = problem.error
    assert isinstance(box, rego.Box)
    corners = np.array(
        list(itertools.product(*box.tolerances.values(), *problem.environment.values()))
    )
    lower, upper = np.array(list(problem.design.values())).T

    def outputs(shares: np.ndarray) -> Mapping[str, Any]:
        inputs = corners + np.pad(lower + shares * (upper - lower), (0, len(problem.environment)))
        return function(METALS[metal], dict(zip(problem.inputs, inputs.T, strict=True)))

    def room(shares: np.ndarray) -> np.ndarray:
        limits = problem.constraints.items()
        return np.concatenate([1 - outputs(shares)[output] / most for output, (_, most) in limits])

    found = [
        optimize.minimize(
            lambda shares: np.log(outputs(shares)[problem.objective].max()),
            start,
            method="SLSQP",
            bounds=[(0, 1)] * len(lower),
            constraints={"type": "ineq", "fun": room},
        )
        for start in stats.qmc.Sobol(len(lower), seed=0).random(8)
    ]
    return math.exp(min(run.fun for run in found if room(run.x).min() > -1e-6))


def _solve(problem: rego.Problem, simulate: Function, seed: int) -> rego.Result:
    budget = BUDGET_AN_INPUT * len(problem.inputs)
    return rego.optimize(problem, simulate, budget, rtol=RTOL, seed=seed, progress=False)


def run_formulas(name: str, way: str, seed: int) -> Run:
    benchmark = problems.get(name)
    problem = changed(benchmark.problem, formulas=FORMULAS[name] if way == "formulas" else None)
    result = _solve(problem, benchmark.simulate, seed)
    score = problems.score(benchmark, result.design, result.feasible)
    return _run(result.n_evaluations, result.feasible, score.falsely_feasible, score.loss or 0.0)


def run_materials(name: str, way: str, seed: int) -> Run:
    problem, function = MATERIALS[name]
    if way == "one study":
        together = changed(problem, design=problem.design | {"metal": rego.Category(METALS)})
        result = _solve(together, lambda x: function(METALS[x["metal"]], x), seed)
        results = {result.design["metal"]: result}
    else:
        results = {m: _solve(problem, partial(function, METALS[m]), seed) for m in METALS}
    metal = min(
        results,
        key=lambda m: (not results[m].feasible, results[m].worst_case[problem.objective].value),
    )
    result, design = results[metal], {n: results[metal].design[n] for n in problem.design}
    truth = problems.true_worst_case(problem, lambda x, xp=np: function(METALS[metal], x), design)
    is_broken = any(
        truth[n] > (most or 0) * (1 + 1e-9) for n, (_, most) in problem.constraints.items()
    )
    loss = truth[problem.objective] / min(optimum_of(name, m) for m in METALS) - 1
    count = sum(result.n_evaluations for result in results.values())
    return _run(count, result.feasible, result.feasible and is_broken, loss)


def run_mast(_: str, way: str, seed: int) -> Run:
    """The example, with and without its formulas as inputs of the models."""
    problem, strategy = mast.mast(150), no_formula_inputs if way == "without" else None
    result = rego.optimize(problem, mast.simulate, 60, rtol=RTOL, seed=seed, strategy=strategy)
    grid = itertools.product(range(60, 201, 2), range(50, 196), mast.METALS)
    masses = {design: _mass_if_sound(*design) for design in grid}
    mass = masses[tuple(result.design.values())]
    loss = mass / min(masses.values()) - 1
    return _run(result.n_evaluations, result.feasible, result.feasible and mass == math.inf, loss)


def _mass_if_sound(outer: float, inner: float, metal: str) -> float:
    if not 5.6 <= outer - inner <= 23.4:
        return math.inf
    for a, b, weather in itertools.product((-0.3, 0.3), (-0.3, 0.3), mast.WEATHER):
        y = mast.simulate(
            {"outer": outer + a, "inner": inner + b, "metal": metal, "weather": weather}
        )
        if y["sway"] > 150 or y["stress"] > 0.6 * y["strength"]:
            return math.inf
    return mast.METALS[metal][2] * 1500 * math.pi * ((outer + 0.3) ** 2 - (inner - 0.3) ** 2)


def _run(count: int, feasible: bool, falsely_feasible: bool, loss: float) -> Run:
    good = feasible and not falsely_feasible and loss <= RTOL
    return {"simulations": count, "good": good, "false": falsely_feasible, "loss": loss}


EXPERIMENTS: dict[str, tuple[Callable[[str, str, int], Run], Iterable[str], tuple[str, str]]] = {
    "formulas": (run_formulas, FORMULAS, ("simulated", "formulas")),
    "materials": (run_materials, MATERIALS, ("five studies", "one study")),
    "mast": (run_mast, ["mast"], ("without", "formulas as inputs")),
}


def rows(experiment: str, seeds: range, out: Path) -> Iterator[list[str]]:
    run, names, ways = EXPERIMENTS[experiment]
    for name, way in itertools.product(names, ways):
        runs = []
        for seed in seeds:
            if not (file := out / f"{name}-{way}-{seed}.json").exists():
                file.with_suffix(".part").write_text(json.dumps(run(name, way, seed)))
                file.with_suffix(".part").replace(file)
            runs.append(json.loads(file.read_text()))
        shares = (f"{sum(run[key] for run in runs)}/{len(runs)}" for key in ("good", "false"))
        yield [name, way, f"{statistics.mean(run['simulations'] for run in runs):.1f}", *shares]


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("experiment", choices=EXPERIMENTS)
    parser.add_argument("--seeds", default="200-204", help="an inclusive range")
    parser.add_argument("--out", type=Path, required=True, help="the folder for the records")
    options = parser.parse_args()
    first, _, last = options.seeds.partition("-")
    options.out.mkdir(parents=True, exist_ok=True)
    table = rows(options.experiment, range(int(first), int(last or first) + 1), options.out)
    header = "problem, posed as, mean simulations, feasible and within 1%, falsely feasible"
    print(markdown(header, list(table)))


if __name__ == "__main__":
    main()
