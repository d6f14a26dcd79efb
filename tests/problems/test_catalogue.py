"""Each benchmark's stated answer, against brute force and published values."""

import math
import pickle
import subprocess
import sys

import numpy as np
import pytest
import torch

from benchmarks.harness.suites import SUITES
from rego_torch import problems
from rego_torch.problems._oracle import Uncertainty, maximiser
from tests.problems.reference import ROUGH, Reference

every_benchmark = pytest.mark.parametrize("name", problems.names())


@every_benchmark
def test_the_reference_design_attains_the_optimum(name):
    benchmark = problems.get(name)
    score = problems.score(benchmark, benchmark.design, True)
    assert abs(score.regret) < 1e-5
    assert score.violation < 1e-7
    for variable, (lower, upper) in benchmark.problem.design.items():
        assert lower <= benchmark.design[variable] <= upper


@every_benchmark
def test_a_sample_of_designs_confirms_the_spreads_and_holds_nothing_better(name):
    benchmark = problems.get(name)
    reference = Reference(benchmark, designs=1024, scenarios=256)
    for output, spread in reference.spreads().items():
        # This upper quartile lies on a steep tail, so a smaller sample moves it by 15%.
        tolerance = 0.2 if (name, output) == ("ring", "insertion_loss") else 0.08
        assert spread == pytest.approx(benchmark.spreads[output], rel=tolerance)
    feasible = np.flatnonzero((reference.worst[1:] <= 0).all(axis=0))
    best = reference.designs[feasible[reference.worst[0, feasible].argmin()]]
    score = problems.score(benchmark, reference.design(best), True)
    assert score.regret > -1e-7 or score.falsely_feasible


@pytest.mark.parametrize(
    ("name", "optimum"), [("P3", 59.591876), ("f1", -1.68333), ("absorber", 2.62252)]
)
def test_the_exchange_method_finds_known_optima(name, optimum):
    found, _ = Reference(problems.get(name), designs=256, scenarios=64).optimum(starts=1)
    assert found == pytest.approx(optimum, abs=1e-5)


SMOOTH = SUITES["engineering"] + SUITES["engineering-held-out"] + SUITES["fresh"]


# The worst cases of `hatch` move around a ball, which makes the exchange method slow.
@pytest.mark.parametrize("name", [name for name in SMOOTH if name != "hatch"])
def test_the_exchange_method_finds_each_engineering_optimum_again(name):
    benchmark = problems.get(name)
    found, _ = Reference(benchmark, designs=128, scenarios=32).optimum(starts=1)
    assert found == pytest.approx(benchmark.optimum, rel=1e-6)


@pytest.mark.parametrize("name", ROUGH)
def test_no_scenario_of_a_rough_problem_is_worse_than_the_oracle_says(name):
    benchmark, generator = problems.get(name), np.random.default_rng(0)
    problem, uncertainty = benchmark.problem, Uncertainty(benchmark.problem)
    points = generator.uniform(-1.5, 1.5, (20_000, uncertainty.region.size)).clip(-1, 1)
    for reach in (1e-4, 1e-2, 0.1, 0.3):
        design = {n: v * (1 - reach * generator.random()) for n, v in benchmark.design.items()}
        outputs = benchmark.function(uncertainty.inputs(design, points))
        for output, worst in problems.true_worst_case(problem, benchmark.function, design).items():
            sign = -1 if problem.constraints.get(output, (None, 0))[1] is None else 1
            assert (sign * (outputs[output] - worst)).max() < 1e-9 * benchmark.spreads[output]


@pytest.mark.parametrize(
    "name", ["column", "antenna", "lowpass", "depot", "reactor", "coupler", "mount", "truss"]
)
def test_every_limited_output_is_on_its_limit_at_the_optimum(name):
    benchmark = problems.get(name)
    worst = problems.true_worst_case(benchmark.problem, benchmark.function, benchmark.design)
    for output, limits in benchmark.problem.constraints.items():
        assert min(abs(worst[output] - limit) for limit in limits if limit is not None) < 1e-6


@pytest.mark.parametrize(
    ("name", "output", "sign", "variable"),
    [
        ("thermistor", "self_heating", 1, "temperature"),
        ("hatch", "effort", 1, "angle"),
        ("outfall", "oxygen", -1, "travel"),
    ],
)
def test_an_active_limit_is_worst_inside_a_range(name, output, sign, variable):
    benchmark = problems.get(name)
    problem, uncertainty = benchmark.problem, Uncertainty(benchmark.problem)
    limit, spread = problem.constraints[output][sign > 0], benchmark.spreads[output]

    def worst_excess(held):
        def excess(points):
            inputs = uncertainty.inputs(benchmark.design, points) | held
            return sign * (benchmark.function(inputs)[output] - limit) / spread

        return excess(maximiser(excess, uncertainty.region))

    assert abs(worst_excess({})) < 1e-7
    for end in problem.environment[variable]:
        assert worst_excess({variable: end}) < -benchmark.tolerance


# The ring's mode solver is NumPy only, and test_ring.py checks that it says so.
@pytest.mark.parametrize("name", [name for name in problems.names() if name != "ring"])
def test_tensors_agree_with_single_simulations_and_have_true_gradients(name):
    benchmark = problems.get(name)
    problem, generator = benchmark.problem, np.random.default_rng(0)
    bounds = (problem.design | problem.environment).values()
    columns = [torch.tensor(generator.uniform(*pair, 3), requires_grad=True) for pair in bounds]

    def outputs(*columns):
        values = benchmark.function(dict(zip(problem.inputs, columns, strict=True)), xp=torch)
        return torch.stack([values[output] for output in problem.outputs])

    simulate = pickle.loads(pickle.dumps(benchmark.simulate))
    single = simulate({key: c[0].item() for key, c in zip(problem.inputs, columns, strict=True)})
    exact = outputs(*columns)[:, 0].tolist()
    if benchmark.digits:
        exact = [round(v, benchmark.digits - 1 - math.floor(math.log10(abs(v)))) for v in exact]
    assert exact == pytest.approx([single[output] for output in problem.outputs])
    assert torch.autograd.gradcheck(outputs, columns)


def test_an_unknown_name_lists_the_known_ones():
    with pytest.raises(ValueError, match=r"'P9'.*P1, P2"):
        problems.get("P9")


def test_changing_a_benchmark_does_not_change_the_catalogue():
    problems.get("P1").problem.constraints.clear()
    assert problems.get("P1").problem.constraints


def test_torch_is_not_imported():
    code = "import sys, rego_torch.problems; sys.exit('torch' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
