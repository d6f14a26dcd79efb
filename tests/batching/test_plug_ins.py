"""A method developer's parts, in a batch of studies."""

import logging

import pytest
import torch
from botorch.sampling import SobolQMCNormalSampler

import rego_torch as rego
from rego_torch._batching import in_step, is_stacked
from rego_torch._batching.calls import batched
from rego_torch._study.many import run_as_batch
from rego_torch.acquisition import UncertaintyAcquisition, WorstCaseAcquisition
from rego_torch.strategies import Rego
from rego_torch.surrogates import KrigingFit
from tests.support import assert_near, uniform

PROBLEM = rego.Problem(
    {"x": (1, 2)}, error=rego.Ball(0.1), minimize="f", constraints={"g": (None, 0.7)}
)


class Bound(WorstCaseAcquisition):
    def forward(self, X):
        mean, std = self.worst_case(X)
        return (2 * std - mean)[..., 0] - 100 * (mean[..., 1:] - self.limits).relu().sum(-1)


class Spread(UncertaintyAcquisition):
    def __init__(self, *args, **options):
        super().__init__(*args, **options)
        self.sampler = SobolQMCNormalSampler(torch.Size([8]), seed=1)

    def forward(self, X):
        posterior = self.model.posterior(self.space.inputs(self.design, X))
        return self.sampler(posterior).amax(0).sum((-2, -1))


def first_proposals(strategy, seeds):
    studies = [rego.Study(PROBLEM, seed=seed, strategy=strategy) for seed in seeds]
    for study in studies:
        for x in uniform(4, seed=study.seed, low=1, high=2).tolist():
            study.add({"x": x}, {"f": x**2, "g": 1 / x})
    return [trial.inputs["x"] for trial in run_as_batch(studies, rego.Study.ask)]


def test_acquisition_functions_in_botorchs_idiom_run_stacked(caplog):
    seen = []

    def make(kind):
        def factory(step, *design):
            seen.append(is_stacked())
            return kind(step.model, step.space, *design, limits=step.limits)

        return factory

    strategy = Rego(
        n_initial=4, design_acquisition=make(Bound), uncertainty_acquisition=make(Spread)
    )
    with caplog.at_level(logging.WARNING):
        together = first_proposals(strategy, [0, 1])
    assert set(seen) == {True} and not caplog.records
    assert together[1] == pytest.approx(first_proposals(strategy, [1])[0], abs=1e-4)


@pytest.mark.parametrize(
    "shift", [lambda step: float(step.limits[0]), lambda step: torch.rand(())], ids=["read", "draw"]
)
def test_one_that_cannot_be_stacked_runs_study_by_study(shift, caplog):
    def factory(step):
        limits = step.limits + 0.1 * shift(step)
        return Bound(step.model, step.space, limits=limits, starts=1, steps=2)

    strategy = Rego(n_initial=4, design_acquisition=factory)
    with caplog.at_level(logging.WARNING):
        together = first_proposals(strategy, [0, 1])
    assert "`_search_designs` runs study by study" in caplog.text
    assert together[1] == pytest.approx(first_proposals(strategy, [1])[0], abs=1e-4)


@pytest.mark.parametrize("outputs", [1, 2])
@pytest.mark.parametrize(
    ("q", "dtype"), [(1, torch.float64), (3, torch.float64), (3, torch.float32)]
)
def test_a_stacked_posterior_is_gpytorchs(outputs, q, dtype, caplog):
    def summary(model, points):
        posterior = model.posterior(points)
        draws = SobolQMCNormalSampler(torch.Size([4]), seed=0)(posterior)
        return posterior.mean, posterior.variance.sqrt(), draws

    points, models = uniform(5, q, 2, seed=9, low=0), []
    for seed in range(2):
        inputs = uniform(7, 2, seed=seed, low=0)
        models.append(KrigingFit()(inputs, (7 * inputs.cumsum(-1)).sin()[:, :outputs]))
    points = points.to(dtype)
    stacked = in_step([lambda m=model: batched(summary)(m, points) for model in models])
    for model, found in zip(models, stacked, strict=True):
        for ours, theirs in zip(found, summary(model, points), strict=True):
            assert_near(ours, theirs, 1e-3)
            assert ours.dtype == theirs.dtype
    assert "study by study" not in caplog.text
