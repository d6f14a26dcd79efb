"""A curve of eight points from one study, against eight separate studies.

    python -m benchmarks.tradeoff --seeds 200-201 --out FOLDER

Every study runs until it meets rtol=0.01. The method "curve" then adds one and a half times as many
simulations as its study took, and "verified" as many as it takes to verify every point. Designs are
judged on the true function. Finished runs are kept in the folder, so the same command resumes.
"""

import argparse
import itertools
import json
import time
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import minimize

import rego_torch as rego
from rego_torch import problems
from rego_torch._problem.levers import lever_named
from rego_torch._problem.requirements import requirements_of
from rego_torch.problems._oracle import Uncertainty

RTOL = 0.01
HELD_OUT = [
    "flywheel:energy",
    "flywheel:thickness",
    "wing:stress",
    "wing:chord",
    "steam-pipe:heat_loss",
    "steam-pipe:wool",
    "bolted-joint:stress",
    "bolted-joint:preload",
]
# Factors on the problem's own value, which is none of the eight.
_LIMITS, _TOLERANCES = np.linspace(0.8, 1.2, 8), np.geomspace(0.25, 4, 8)
_BUDGET, _MORE = 150, 1.5
_METHODS = "separate", "curve", "verified"


def values_of(benchmark: problems.Benchmark, name: str) -> list[float]:
    lever = lever_named(benchmark.problem, name)
    factors = _TOLERANCES if lever.kind == "tolerance" else _LIMITS
    return (lever.value * factors).tolist()


def changed(benchmark: problems.Benchmark, name: str, value: float) -> problems.Benchmark:
    """The benchmark with another limit or tolerance, and its true optimum.

    SciPy solves it over the corners of the uncertainty set, and the oracle then confirms that no
    other place is worse.
    """
    problem = lever_named(benchmark.problem, name).at(value)
    uncertainty, sides = Uncertainty(problem), requirements_of(problem)
    corners = np.array(list(itertools.product((-1.0, 1.0), repeat=uncertainty.region.size)))
    lower, upper = np.array(list(problem.design.values()), dtype=float).T

    def design(z: np.ndarray) -> dict[str, float]:
        return dict(zip(problem.design, (lower + z[:-1] * (upper - lower)).tolist(), strict=True))

    def room(z: np.ndarray) -> np.ndarray:
        outputs = benchmark.function(uncertainty.inputs(design(z), corners))
        rows = [
            s.sign * ((s.limit or 0) - outputs[s.name]) / benchmark.spreads[s.name] for s in sides
        ]
        return np.concatenate([rows[0] + z[-1], *rows[1:]])

    options = {
        "bounds": [(0, 1)] * len(lower) + [(None, None)],
        "constraints": {"type": "ineq", "fun": room},
        "options": {"ftol": 1e-12, "maxiter": 300},
    }
    starts = np.random.default_rng(0).random((8, len(lower) + 1))
    found = [minimize(lambda z: z[-1], start, method="SLSQP", **options).x for start in starts]
    best = min((z for z in found if room(z).min() > -1e-8), key=lambda z: z[-1])
    optimum = float(sides[0].sign * best[-1] * benchmark.spreads[problem.objective])
    benchmark = replace(benchmark, problem=problem, optimum=optimum, design=design(best))
    if not (score := problems.score(benchmark, benchmark.design, True)).solved:
        raise ValueError(f"{benchmark.name} has a worst case that is no corner: {score}")
    return benchmark


def judged(benchmark: problems.Benchmark, result: rego.Result) -> dict[str, Any]:
    score = problems.score(benchmark, result.design, result.feasible)
    is_close = score.loss is not None and score.loss <= RTOL
    return {
        "good": bool(result.feasible and score.truly_feasible and is_close),
        "false": bool(score.falsely_feasible),
        "verified": result.verified,
        "loss": score.loss,
    }


def separate(points: Sequence[problems.Benchmark], seeds: Sequence[int]) -> list[dict[str, Any]]:
    """For each seed, one study a point."""
    runs = [
        rego.optimize_many(p.problem, p.simulate, _BUDGET, seeds=seeds, rtol=RTOL) for p in points
    ]
    return [
        {
            "simulations": sum(result.n_evaluations for result in results),
            "points": list(map(judged, points, results)),
        }
        for results in zip(*runs, strict=True)
    ]


def curve(
    case: str, points: Sequence[problems.Benchmark], seed: int, in_full: bool
) -> dict[str, Any]:
    """One study of the problem as it is, and then its curve."""
    benchmark, name = _parsed(case)
    study, simulate = rego.Study(benchmark.problem, seed=seed), benchmark.simulate
    first = study.run(simulate, _BUDGET, rtol=RTOL).n_evaluations
    more = _BUDGET if in_full else int(_MORE * first)
    results = rego.tradeoff(study, name, values_of(benchmark, name), simulate, more, rtol=RTOL)
    judgements = list(map(judged, points, results))
    return {"simulations": len(study.trials), "first": first, "points": judgements}


def run(case: str, method: str, seeds: Sequence[int], folder: Path) -> None:
    """Write the records that the folder lacks."""
    if not (wanted := [seed for seed in seeds if not _path(folder, case, method, seed).exists()]):
        return
    benchmark, name = _parsed(case)
    points = [changed(benchmark, name, value) for value in values_of(benchmark, name)]
    for group in [wanted] if method == "separate" else [[seed] for seed in wanted]:
        since = time.process_time()
        if method == "separate":
            records = separate(points, group)
        else:
            records = [curve(case, points, group[0], method == "verified")]
        for seed, record in zip(group, records, strict=True):
            record["seconds"] = (time.process_time() - since) / len(group)
            unfinished = folder / f"{method}.part"
            unfinished.write_text(json.dumps(record))
            unfinished.replace(_path(folder, case, method, seed))


def table(method: str, cases: Sequence[str], seeds: Sequence[int], folder: Path) -> str:
    """The finished runs. Each cell has the method's figure, then that of separate studies."""
    lines = [
        f"| {method} | simulations | share | within 1% | verified | falsely feasible |",
        "|---|---|---|---|---|---|",
    ]
    groups: dict[str, list[list[dict[str, Any]]]] = {}
    for case, seed in itertools.product(cases, seeds):
        paths = [_path(folder, case, own, seed) for own in (method, "separate")]
        if all(path.exists() for path in paths):
            groups.setdefault(case, []).append([json.loads(path.read_text()) for path in paths])
    groups["all"] = [pair for pairs in groups.values() for pair in pairs]
    for case, pairs in (item for item in groups.items() if item[1]):
        both = list(zip(*pairs, strict=True))
        ours, theirs = (np.mean([record["simulations"] for record in own]) for own in both)
        good, verified, false = (
            " / ".join(str(sum(p[key] for record in own for p in record["points"])) for own in both)
            for key in ("good", "verified", "false")
        )
        cells = f"{ours:.0f} / {theirs:.0f}", f"{ours / theirs:.2f}", f"{good} of {8 * len(pairs)}"
        lines.append(f"| {' | '.join([case, *cells, verified, false])} |")
    return "\n".join(lines)


def _parsed(case: str) -> tuple[problems.Benchmark, str]:
    problem, name = case.split(":")
    return problems.get(problem), name


def _path(folder: Path, case: str, method: str, seed: int) -> Path:
    return folder / f"{case.replace(':', '-')}-{method}-{seed}.json"


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=(__doc__ or "").partition("\n")[0])
    parser.add_argument("--cases", nargs="+", default=HELD_OUT, metavar="PROBLEM:NAME")
    parser.add_argument("--seeds", default="200-201", metavar="FIRST-LAST")
    parser.add_argument("--methods", nargs="*", default=_METHODS, choices=_METHODS)
    parser.add_argument("--out", type=Path, required=True, metavar="FOLDER")
    options = parser.parse_args(arguments)
    first, _, last = options.seeds.partition("-")
    seeds = range(int(first), int(last or first) + 1)
    options.out.mkdir(parents=True, exist_ok=True)
    for case, method in itertools.product(options.cases, options.methods):
        run(case, method, seeds, options.out)
    for method in _METHODS[1:]:
        print(table(method, options.cases, seeds, options.out), end="\n\n")


if __name__ == "__main__":
    main()
