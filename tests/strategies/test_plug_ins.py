"""Each part can be replaced alone, and the contract checks tell good parts from bad."""

import itertools
from dataclasses import dataclass

import pytest
import torch
from botorch.fit import fit_gpytorch_mll
from botorch.models import SingleTaskGP
from gpytorch.mlls import ExactMarginalLogLikelihood

import rego_torch as rego
from rego_torch import testing
from rego_torch.acquisition import UncertaintyAcquisition, WorstCaseAcquisition
from rego_torch.strategies import (
    Adaptive,
    ConfidenceBound,
    ModelBased,
    Proposal,
    Rego,
    SpaceFilling,
    Thompson,
)
from rego_torch.surrogates import KrigingFit
from tests.long_runs import Blind
from tests.support import assert_near, uniform

# The limit needs x >= 0.6, where the worst objective is (0.6 + 0.1)^2.
PROBLEM = rego.Problem(
    {"x": (0, 1)}, environment={"e": (-0.1, 0.1)}, minimize="f", constraints={"g": (0.5, None)}
)
CALLS = itertools.count()


def simulate(x):
    return {"f": (x["x"] + x["e"]) ** 2, "g": x["x"] - x["e"]}


def single_task(inputs, values):
    model = SingleTaskGP(inputs, values, torch.full_like(values, 1e-5))
    fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
    return model


def untrained(inputs, values):
    return SingleTaskGP(inputs, values).eval()


def design_acquisition(change=lambda values, X: values):
    class Optimistic(WorstCaseAcquisition):
        def forward(self, X):
            mean, std = self.worst_case(X)
            return change(2 * std[..., 0] - mean[..., 0], X)

    return lambda step: Optimistic(step.model, step.space, limits=step.limits, starts=1, steps=3)


@pytest.mark.parametrize("strategy", [Rego(), Adaptive()])
def test_the_built_in_parts_keep_the_contracts(strategy):
    testing.check_design_acquisition(strategy.design_acquisition)
    testing.check_uncertainty_acquisition(strategy.uncertainty_acquisition)
    testing.check_surrogate(strategy.surrogate)


# After 9 first samples, the check searches once before its result and twice after it.
@pytest.mark.parametrize(
    "strategy",
    [Adaptive(), SpaceFilling(), *(own(n_initial=9) for own in (Rego, ConfidenceBound, Thompson))],
)
def test_the_built_in_strategies_keep_the_contract(strategy):
    testing.check_strategy(strategy)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda v, X: v[..., None], "shape"),
        (lambda v, X: v.float(), "dtype"),
        (lambda v, X: v.to("meta"), "device"),
        (lambda v, X: v / 0, "not finite"),
        (lambda v, X: v - v.mean(), "batch"),
        (lambda v, X: v + next(CALLS), "seed"),
        (lambda v, X: v.detach(), "no gradient"),
        (lambda v, X: v + (0 * X.sum((-2, -1))).sqrt(), "gradient .* not finite"),
    ],
)
def test_the_checks_name_each_kind_of_fault(change, message):
    with pytest.raises(AssertionError, match=message):
        testing.check_design_acquisition(design_acquisition(change))


def test_a_strategy_with_hidden_state_is_caught():
    count = itertools.count()

    class Drifting(Blind):
        def propose(self, data):
            proposal = super().propose(data)
            return Proposal(proposal.design * 0.99 ** next(count), proposal.uncertainty)

    with pytest.raises(AssertionError, match="same seed"):
        testing.check_strategy(Drifting())


def test_replaced_acquisitions_decide_where_to_simulate():
    class Highest(UncertaintyAcquisition):
        def forward(self, X):
            return self.moments(X)[0][..., 0]

    strategy = Rego(
        n_initial=6,
        design_acquisition=design_acquisition(lambda v, X: -((X[..., 0, 0] - 0.5) ** 2)),
        uncertainty_acquisition=lambda step, x: Highest(step.model, step.space, x),
    )
    study = rego.Study(PROBLEM, seed=0, strategy=strategy)
    for trial in (study.ask() for _ in range(6)):
        study.tell(trial, simulate(trial.inputs))
    assert study.ask().inputs == pytest.approx({"x": 0.75, "e": 0.1}, abs=1e-3)


def test_a_botorch_model_gets_journals_failures_and_pending_trials(tmp_path):
    testing.check_surrogate(untrained)
    strategy = Adaptive(surrogate=single_task, n_initial=10)
    with rego.Study(PROBLEM, seed=0, strategy=strategy, journal=tmp_path / "j") as study:
        for trial in (study.ask() for _ in range(10)):
            study.tell(trial, simulate(trial.inputs))
        first, second = study.ask(), study.ask()
        assert first.inputs != second.inputs
        study.tell(first, simulate(first.inputs))
        study.fail(second)
    result = rego.Study.load(tmp_path / "j", strategy=strategy).result()
    assert result.n_failed == 1 and result.feasible
    assert 0.6 < result.design["x"] < 0.7


def test_a_surrogate_that_cannot_take_a_stated_noise_is_refused_before_any_simulation():
    noisy = rego.Problem({"x": (0, 1)}, minimize="f", noise={"f": 0.1})
    with pytest.raises(ValueError, match="keyword argument `noise`"):
        rego.Study(noisy, strategy=Adaptive(surrogate=single_task))


def test_the_strategy_check_reaches_the_search():
    class Unfinished(Rego):
        def choose(self, step):
            raise NotImplementedError

    with pytest.raises(NotImplementedError):
        testing.check_strategy(Unfinished())


def test_thompson_sampling_takes_a_botorch_model():
    study = rego.Study(PROBLEM, seed=0, strategy=Thompson(surrogate=single_task, n_initial=10))
    for trial in (study.ask() for _ in range(10)):
        study.tell(trial, simulate(trial.inputs))
    assert study.ask().design["x"] == pytest.approx(0.6, abs=0.03)


def test_a_strategy_needs_only_choose():
    @dataclass(frozen=True)
    class Greedy(ModelBased):
        def choose(self, step):
            return Proposal(step.incumbent.design, step.incumbent.uncertainties[-1])

    assert rego.optimize(PROBLEM, simulate, 10, seed=0, strategy=Greedy()).design == pytest.approx(
        {"x": 0.6}, abs=1e-3
    )


@pytest.mark.parametrize("name", ["confidence-bound", "thompson", "space-filling"])
def test_the_methods_to_compare_with_solve_a_small_problem(name):
    result = rego.optimize(
        PROBLEM, simulate, 20 if name == "space-filling" else 12, seed=0, strategy=name
    )
    assert result.feasible and 0.6 <= result.design["x"] < 0.601


def test_sample_paths_have_the_posterior_mean_and_deviation():
    inputs, points = uniform(12, 2), uniform(1, 5, 2, seed=1)
    values = torch.stack([(5 * inputs[:, 0]).sin(), (inputs - 0.5).abs().sum(-1)], dim=1)
    values[:, 0] += (4 * inputs[:, 1]).cos()
    model = KrigingFit(matern=True, trend=True, prior=True)(inputs, values)
    draws = torch.stack([model.sample_path(seed)(points) for seed in range(600)])
    mean, std = model.predictor().moments(points)
    assert ((draws.mean(0) - mean).abs() < 0.2 * std).all()
    assert_near(draws.std(0), std, 0, 0.25)
    assert_near(model.sample_path(0)(inputs[None]).T, values, 1e-4)


def test_ego_returns_its_best_feasible_sample_of_the_nominal_problem():
    study = rego.Study(PROBLEM.nominal(), seed=0, strategy="ego")
    result = study.run(simulate, 14)
    assert {trial.inputs["e"] for trial in study.trials} == {0}
    best = min(t.outputs["f"] for t in study.trials if t.outputs["g"] >= 0.5)
    assert result.feasible and result.worst_case["f"].value == best == pytest.approx(0.25, abs=1e-3)
    with pytest.raises(ValueError, match=r"problem.nominal\(\)"):
        rego.Study(PROBLEM, strategy="ego").ask()
