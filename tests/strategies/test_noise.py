"""Noisy outputs: stated, detected, and not imagined."""

import math

import numpy as np
import pytest
import torch

import rego_torch as rego
from rego_torch.surrogates import KrigingFit
from tests.support import assert_near, differences, tensor, uniform
from tests.surrogates.data import both_kernels

FIT = KrigingFit(matern=True, trend=True, warp=True, prior=True, noise=True)
X = uniform(60, 2)
SMOOTH = (4 * X[:, 0]).sin() + X[:, 1] ** 3
NOISE = torch.randn(60, generator=torch.Generator().manual_seed(0), dtype=torch.float64)


def noise_of(model):
    return (model.predictor().variance * model.predictor().hyperparameters.nugget).sqrt()


def test_noise_is_found_where_it_is_and_only_there():
    model = FIT(X, torch.stack([SMOOTH, SMOOTH + 0.02 * NOISE], dim=1))
    clean, noisy = noise_of(model)
    assert clean < 1e-3 and 0.012 < noisy < 0.03
    errors = model.warp.inverse(model.predictor().mean(X[None]).T).T - SMOOTH
    assert errors[1].std() < 0.6 * 0.02  # nearer the truth than the data are


@pytest.mark.parametrize("fit", [FIT, KrigingFit()])
def test_a_stated_noise_is_kept_even_if_it_is_too_high(fit):
    values = (SMOOTH + 0.02 * NOISE)[:, None].expand(-1, 2)
    model = fit(X, values, noise=tensor([0.02, 0.1]))
    assert_near(noise_of(model), [0.02, 0.1], 1e-5)
    means = model.predictor().mean(X[None])
    assert (means[1] - SMOOTH).std() < 0.04


def test_a_stated_noise_of_zero_leaves_only_the_nugget():
    values = (SMOOTH + 0.02 * NOISE)[:, None].expand(-1, 2)
    p = FIT(X, values, noise=tensor([0.0, torch.nan])).predictor().hyperparameters
    stated, unknown = p.nugget / (1 + p.linear + p.quadratic)
    assert stated < 1e-11 and unknown > 1e-8


def test_the_likelihood_with_a_stated_noise_has_the_right_gradient():
    values = ((SMOOTH - SMOOTH.min()) / 3)[None].expand(2, -1)
    likelihood = both_kernels(X, values, tensor([1e-3, 0.0]))
    theta = tensor([-1.0, -0.5, -1.0, -2.0, -4.0, 0.3]).expand(2, 2, -1).clone()
    expected = differences(lambda theta: likelihood(theta)[0], theta)
    assert_near(likelihood(theta)[1], expected, 1e-4, 1e-5)


@pytest.mark.parametrize("stated", [None, {"f": 0.02, "g": 0.02}])
def test_the_worst_case_is_that_of_the_underlying_function(stated):
    # The limit needs x >= 0.3. Were the worst noise counted, it would need about 0.35.
    problem = rego.Problem(
        {"x": (0, 1)},
        environment={"e": (0, 0.3)},
        minimize="f",
        constraints={"g": (None, 0)},
        noise=stated,
    )
    random = np.random.default_rng(0)

    def simulate(x):
        f, g = random.normal(0, 0.02, 2)
        return {"f": x["x"] + f, "g": x["e"] - x["x"] + g}

    result = rego.optimize(problem, simulate, 30, seed=0)
    assert result.feasible
    assert 0.3 < result.design["x"] < 0.345
    assert 1e-3 < result.worst_case["g"].std < 0.02


def test_a_tiny_stated_noise_does_not_make_the_model_sure():
    def deviation(noise):
        study = rego.Study(rego.Problem({"x": (0, 1)}, minimize="f", noise=noise), seed=0)
        for x in np.linspace(0, 1, 6):
            study.add({"x": x}, {"f": np.sin(9 * x)})
        return rego.Predictions(study).predict({"x": 0.1})["f"].std

    assert deviation({"f": 1e-9}) == pytest.approx(deviation(None), rel=0.01)


def test_ego_does_not_take_a_noisy_sample_for_the_truth():
    problem = rego.Problem(
        {"x": (0, 1)}, minimize="x", constraints={"g": (0.5, None)}, noise={"g": 0.05}
    )
    study = rego.Study(problem, seed=0, strategy="ego")
    for x in np.linspace(0, 1, 21):
        study.add({"x": x}, {"x": x, "g": x + 0.07 * (abs(x - 0.45) < 1e-9)})
    assert study.result().design["x"] > 0.5


def test_a_fine_ripple_is_taken_for_noise_and_the_result_says_so():
    problem = rego.Problem(
        {"t": (1, 5)},
        environment={"load": (8, 12)},
        error=rego.Box({"t": 0.1}),
        minimize="mass",
        constraints={"stress": (None, 4)},
    )

    def simulate(x):
        ripple = 0.03 * math.sin(997 * x["t"] + 311 * x["load"])
        return {"mass": x["t"], "stress": x["load"] / x["t"] + ripple}

    result = rego.optimize(problem, simulate, 30, seed=2)
    assert result.feasible and 3.1 < result.design["t"] < 3.15
    assert any("take stress to be noisy" in warning for warning in result.warnings)


def test_a_simulated_peak_is_not_smoothed_away_as_noise():
    problem = rego.Problem(
        {"x": (0, 1)}, environment={"e": (0, 1)}, maximize="f", constraints={"g": (None, 1)}
    )
    study = rego.Study(problem, seed=0)
    spread = [(i * 0.618 % 1, (i + 0.5) / 36) for i in range(36)]
    for x, e in [*spread, (0.1, 0.5), (0.9, 0.497), (0.3, 0.505), (0.8, 0.52)]:
        study.add({"x": x, "e": e}, {"f": x, "g": x + 0.4 / (1 + ((e - 0.5) / 0.01) ** 2)})
    result = study.result()
    assert 0.2 < result.design["x"] <= 0.6
    assert result.limits["g"].margin > 0.3  # the models have smoothed the peak of 0.4 away
