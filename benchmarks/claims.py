"""How often a design that is called feasible is not: `python -m benchmarks.claims --out FOLDER`.

Each study gives a result at each of `--looks` simulations an input, and the true function judges
it. There are four kinds of study:

- plain: an ordinary run.
- noisy: each output has noise of 1% of its spread, which half of the problems state.
- imported: the first four simulations an input are random and added, and they cover only the
  first two thirds of the environment.
- revised: the first four simulations an input are for half the environment.
"""

import argparse
import json
import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

import rego_torch as rego
from rego_torch import problems
from rego_torch._problem.problem import input_bounds
from rego_torch._study.many import run_as_batch
from rego_torch.strategies._claims import calibration, evidence

from .harness.measure import simulator
from .harness.suites import SUITES
from .harness.table import markdown

KINDS = ("plain", "noisy", "imported", "revised")
# Each takes one rule out of a claim.
ABLATIONS: dict[str, tuple[Any, dict[str, Any]]] = {
    "calibration": (calibration, {"_UNTESTED": 1.0, "_LEAST_ERROR": 1e100}),
    "tails": (calibration, {"_freedoms": lambda data: (30.0, 30.0)}),
    "nearness": (evidence, {"_BESIDE": math.inf}),
    "sweep": (evidence, {"_WIDE": math.inf}),
}
_EARLY, _NOISE = 4, 0.01


def results_of(
    study: rego.Study, benchmark: problems.Benchmark, kind: str, looks: Sequence[int]
) -> list[rego.Result]:
    """The results along one run. The last is that of its end, where it verifies."""
    problem, dim = benchmark.problem, len(benchmark.problem.inputs)
    simulate = simulator(benchmark, _NOISE * (kind == "noisy"), study.seed)
    if kind == "imported":
        random, bounds = np.random.default_rng(study.seed), input_bounds(_narrowed(problem, 2 / 3))
        for _ in range(_EARLY * dim):
            inputs = {name: random.uniform(*ends) for name, ends in bounds.items()}
            study.add(inputs, simulate(inputs))
    if kind == "revised":
        study.run(simulate, _EARLY * dim, progress=False)
        study.revise(problem)
    results = [study.result()] if study.trials else []

    def look(_: rego.Trial) -> None:
        if len(study.trials) in [count * dim for count in looks[:-1]]:
            results.append(study.result())

    last = study.run(simulate, looks[-1] * dim, progress=look)
    return [*results, last]


def measure(
    name: str, kind: str, seeds: Sequence[int], looks: Sequence[int]
) -> list[dict[str, Any]]:
    benchmark = problems.get(name)
    problem = _narrowed(benchmark.problem, 1 / 2) if kind == "revised" else benchmark.problem
    if kind == "noisy" and len(name) % 2:
        problem = replace(
            problem, noise={n: _NOISE * benchmark.spreads[n] for n in problem.outputs}
        )
    studies = [rego.Study(problem, seed=seed) for seed in seeds]
    found = run_as_batch(studies, lambda study: results_of(study, benchmark, kind, looks))
    return [
        {
            "problem": name,
            "kind": kind,
            "seed": seed,
            "simulations": result.n_evaluations,
            "called": result.feasible,
            "probability": result.probability,
            "violation": (score := problems.score(benchmark, result.design, True)).violation,
            "holds": score.truly_feasible,
        }
        for seed, results in zip(seeds, found, strict=True)
        for result in results
    ]


def summary(rows: list[dict[str, Any]]) -> str:
    lines = []
    for kind in (*KINDS, "all"):
        own = [row for row in rows if kind in (row["kind"], "all")]
        called = [row for row in own if row["called"]]
        false, expected = (
            sum(not r["holds"] for r in called),
            sum(1 - r["probability"] for r in called),
        )
        lines.append([kind, len(own), len(called), false, f"{expected:.1f}"])
    header = "study, results, called feasible, falsely, expected from the stated probabilities"
    return markdown(header, lines)


def _narrowed(problem: rego.Problem, share: float) -> rego.Problem:
    """With only the first `share` of each plain range of the environment."""
    environment = {
        name: v if v.levels or v.logarithmic else (v.lower, v.lower + share * (v.upper - v.lower))
        for name, v in problem.environment.items()
    }
    return replace(problem, environment=environment)  # type: ignore[arg-type]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--problems", nargs="+", default=["fresh", "rough-held-out"])
    parser.add_argument("--kinds", nargs="+", choices=KINDS, default=KINDS)
    parser.add_argument("--seeds", nargs=2, type=int, default=[200, 207], metavar=("FIRST", "LAST"))
    parser.add_argument("--looks", nargs="+", type=int, default=[3, 4, 5, 6, 8])
    parser.add_argument("--without", choices=ABLATIONS, help="a rule to take out")
    parser.add_argument("--inputs", type=int, default=4, help="leave out larger problems")
    parser.add_argument("--out", type=Path, required=True, help="a folder; a run resumes from it")
    options = parser.parse_args()
    if options.without:
        module, constants = ABLATIONS[options.without]
        vars(module).update(constants)
    options.out.mkdir(parents=True, exist_ok=True)
    (first, last), rows = options.seeds, []
    for name in (name for word in options.problems for name in SUITES.get(word, [word])):
        problem = problems.get(name).problem
        if len(problem.inputs) > options.inputs or not problem.constraints:
            continue
        for kind in (k for k in options.kinds if problem.environment or k != "revised"):
            if not (path := options.out / f"{name}-{kind}-{first}-{last}.json").exists():
                path.write_text(
                    json.dumps(measure(name, kind, range(first, last + 1), options.looks))
                )
            rows += json.loads(path.read_text())
    print(summary(rows))


if __name__ == "__main__":
    main()
