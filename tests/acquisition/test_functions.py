"""Equations 10 to 19, against brute force through `posterior()`."""

from functools import cache
from itertools import product

import mpmath
import pytest
import torch
from botorch.acquisition import AcquisitionFunction
from botorch.models import ModelListGP, SingleTaskGP
from botorch.optim import optimize_acqf

import rego_torch as rego
from rego_torch.acquisition import (
    LogExpectedDeterioration,
    LogTotalDeterioration,
    LogWorstCaseConstrainedEI,
    LogWorstCaseExpectedImprovement,
    LogWorstCaseProbabilityOfFeasibility,
    ModelOutputs,
)
from rego_torch.solvers._region import sobol_points
from rego_torch.surrogates import Kriging, KrigingFit
from rego_torch.surrogates._kernel import Hyperparameters
from tests.support import assert_near, differences, gradient, tensor, uniform

LIMITS = {"minimize": "f", "constraints": {"g": (None, 0.6)}}
SQUARE = {"x": (0, 1), "y": (0, 1)}
SPACE = rego.Space(rego.Problem({"x": (0, 1)}, environment={"e": (0, 1)}, **LIMITS))
SPACES = {
    "environment": SPACE,
    "ball": rego.Space(rego.Problem(SQUARE, error=rego.Ball(0.15), **LIMITS)),
    "neither": rego.Space(rego.Problem(SQUARE, **LIMITS)),
}
BEST, DESIGN = 0.1, tensor([0.2])
DESIGNS = tensor([-0.9, -0.45, 0.1, 0.55, 0.95]).view(-1, 1, 1)
OF_DESIGN = ["EI", "PF", "EI x PF"]
OF_UNCERTAINTY = ["ED", "total ED"]
MODELS = ["Kriging", "SingleTaskGP", "ModelListGP"]


@cache
def model_of(kind):
    """The objective's worst case moves with the design, and the constraint's is at an end."""
    inputs = sobol_points(14, 2, seed=0)
    x, e = inputs.T
    values = torch.stack([3 * (x - 0.6) ** 2 - 3 * (e - 0.3 - 0.4 * x) ** 2, x - e + 0.1], dim=-1)
    if kind == "SingleTaskGP":
        return SingleTaskGP(inputs, values)
    if kind == "ModelListGP":
        return ModelListGP(*(SingleTaskGP(inputs, column) for column in values.split(1, dim=-1)))
    zeros, scales = tensor([0.0, 0.0]), tensor([[0.4, 0.4], [0.7, 0.9]])
    return Kriging(inputs, values, Hyperparameters(scales, zeros > 0, zeros, zeros, zeros + 1e-12))


def build(name, kind="Kriging", space=SPACE, best=BEST, design=DESIGN, **options):
    function, *arguments = {
        "EI": (LogWorstCaseExpectedImprovement, best),
        "PF": (LogWorstCaseProbabilityOfFeasibility,),
        "EI x PF": (LogWorstCaseConstrainedEI, best),
        "ED": (LogExpectedDeterioration, design),
        "total ED": (LogTotalDeterioration, design),
    }[name]
    return function(model_of(kind), space, *arguments, **options)


@torch.no_grad()
def moments(kind, x, e):
    """`... x k` means and deviations, with the problem's coordinates written out."""
    points = torch.stack(torch.broadcast_tensors(x, e), dim=-1) / 2 + 0.5
    posterior = model_of(kind).posterior(points.unsqueeze(-2))
    return posterior.mean.squeeze(-2), posterior.variance.squeeze(-2).sqrt()


@cache
def worst_moments(kind, designs):
    """`b x k` means and deviations at each output's maximiser, by ever finer grids."""
    x, found = designs.view(-1, 1), []
    for output in range(2):
        centre, rows = torch.zeros_like(x), torch.arange(len(x))
        for width in (1, 5e-2, 2.5e-3, 1.25e-4, 6e-6):
            e = (centre + width * torch.linspace(-1, 1, 41).double()).clamp(-1, 1)
            mean, std = (part[..., output] for part in moments(kind, x, e))
            best = mean.argmax(-1)
            centre = e[rows, best, None]
        found.append(torch.stack([mean[rows, best], std[rows, best]]))
    return torch.stack(found, dim=-1).unbind()


def exactly(function, mean, std):
    """The log of a function of each mean and deviation, in arbitrary precision."""
    with mpmath.workdps(80):
        pairs = zip(mean.flatten().tolist(), std.flatten().tolist(), strict=True)
        logs = [float(mpmath.log(function(mpmath.mpf(m) / s, s))) for m, s in pairs]
    return tensor(logs).view_as(mean)


def log_excess(mean, std):
    return exactly(lambda z, s: s * (z * mpmath.ncdf(z) + mpmath.npdf(z)), mean, std)


def log_positive(mean, std):
    return exactly(lambda z, s: mpmath.ncdf(z), mean, std)


@pytest.mark.parametrize(
    ("kind", "shift"), [*((kind, 0.0) for kind in MODELS), ("Kriging", -30.0), ("Kriging", -1e6)]
)
def test_equations_12_to_14(kind, shift):
    mean, std = worst_moments(kind, DESIGNS)
    improvement = log_excess(BEST + shift - mean[:, 0], std[:, 0])
    feasibility = log_positive(0.6 + shift - mean[:, 1], std[:, 1])
    expected = improvement, feasibility, improvement + feasibility
    for name, value in zip(OF_DESIGN, expected, strict=True):
        function = build(name, kind, best=BEST + shift, limits=tensor([0.6 + shift]))
        assert_near(function(DESIGNS), value, 1e-5, 1e-5)


def test_equation_14_matches_monte_carlo():
    mean, std = worst_moments("SingleTaskGP", DESIGNS)
    normal = torch.randn(400_000, 1, 2, generator=torch.Generator().manual_seed(0))
    f, g = (mean + std * normal).unbind(-1)
    expected = ((0.4 - f).clamp_min(0) * (g <= 0.6)).mean(0)
    assert expected.max() > 0.05
    assert_near(build("EI x PF", "SingleTaskGP", best=0.4)(DESIGNS).exp(), expected, 1e-3)


@pytest.mark.parametrize("kind", MODELS)
@pytest.mark.parametrize("limit", [-1.0, 0.9], ids=["broken", "held"])
def test_equations_15_to_19_and_their_sum(kind, limit):
    worst = worst_moments(kind, DESIGN)[0][0]
    mean, std = moments(kind, DESIGN, DESIGNS.flatten())
    joint = log_excess(mean - worst, std).sum(-1)
    total = log_excess(mean - worst.maximum(tensor([-torch.inf, limit])), std).logsumexp(-1)
    for name, value in zip(OF_UNCERTAINTY, (joint, total), strict=True):
        assert_near(build(name, kind, limits=tensor([limit]))(DESIGNS), value, 1e-6, 1e-6)


@pytest.mark.parametrize("name", OF_DESIGN + OF_UNCERTAINTY)
@pytest.mark.parametrize("kind", MODELS[:2])
def test_gradients_match_finite_differences(name, kind):
    function = build(name, kind)
    assert_near(gradient(function, DESIGNS), differences(function, DESIGNS, 1e-4), 1e-3, 2e-3)


@pytest.mark.parametrize("space", SPACES)
@pytest.mark.parametrize("shift", [0.0, -30.0, -1e6], ids=["near", "tail", "far tail"])
def test_gradients_follow_the_maximiser_in_any_set_and_far_into_the_tail(space, shift):
    space = SPACES[space]
    function = build("EI x PF", space=space, best=BEST + shift, limits=tensor([0.6 + shift]))
    designs = uniform(6, 1, space.design.dim, low=-0.9, high=0.9)
    assert_near(gradient(function, designs), differences(function, designs, 1e-4), 1e-3, 5e-3)


@pytest.mark.parametrize(
    ("name", "kind"),
    [*product(OF_DESIGN + OF_UNCERTAINTY, MODELS[:2]), ("EI x PF", MODELS[2]), ("ED", MODELS[2])],
)
def test_optimize_acqf_finds_the_maximum(name, kind):
    effort = {"starts": 1, "steps": 6} if name in OF_DESIGN else {}
    function = build(name, kind, scenarios=SPACE.uncertainty.scenarios(8, 0), **effort)
    assert isinstance(function, AcquisitionFunction)
    assert function._log
    with torch.random.fork_rng([]):
        torch.manual_seed(0)
        point, value = optimize_acqf(
            function, SPACE.design.bounds, 1, num_restarts=3, raw_samples=32, options={"maxiter": 8}
        )
    assert point.shape == (1, 1)
    assert value > function(torch.linspace(-1, 1, 101).double().view(-1, 1, 1)).max() - 1e-3


@pytest.mark.parametrize("name", OF_DESIGN + OF_UNCERTAINTY)
def test_any_leading_dimensions_are_taken(name):
    function, points = build(name), uniform(6, 1, 1, low=-1)
    expected, slopes = function(points), gradient(function, points)
    assert_near(function(points.view(2, 3, 1, 1)), expected.view(2, 3), 1e-6, 1e-6)
    assert_near(gradient(function, points.view(2, 3, 1, 1)), slopes.view(2, 3, 1, 1), 1e-4, 1e-4)
    assert_near(function(points[0]), expected[:1], 1e-6, 1e-6)


def test_without_constraints_every_design_is_feasible():
    space = rego.Space(rego.Problem({"x": (0, 1)}, environment={"e": (0, 1)}, minimize="f"))
    model = model_of("ModelListGP").models[0]
    assert_near(LogWorstCaseProbabilityOfFeasibility(model, space)(DESIGNS), [0.0] * 5, 0.0)
    found = LogWorstCaseConstrainedEI(model, space, BEST)(DESIGNS)
    assert_near(found, build("EI", "ModelListGP")(DESIGNS), 1e-6, 1e-6)


def test_an_uncertainty_outside_the_ball_counts_as_its_nearest_member():
    function = build("ED", space=SPACES["ball"], design=tensor([0.1, 0.2]))
    assert_near(function(tensor([[0.75, 1.0]])), function(tensor([[0.6, 0.8]])), 1e-9, 1e-9)


@pytest.mark.parametrize("name", ["EI", "ED"])
def test_misuse_is_refused(name):
    with pytest.raises(ValueError, match=r"2 outputs and there are 2 limits"):
        build(name, limits=tensor([0.0, 1.0]))
    with pytest.raises(AssertionError, match="q=1"):
        build(name)(uniform(3, 2, 1))


@pytest.mark.parametrize("kind", MODELS[:2])
def test_model_outputs_add_deviations_and_take_off_offsets(kind):
    kappa, offset = tensor([0.0, 2.0]), tensor([0.5, -1.0])
    x, e = uniform(4, 1, low=-1), uniform(5, 1, seed=1, low=-1)
    mean, std = moments(kind, x, e.T)
    found = ModelOutputs(model_of(kind), SPACE, kappa, offset).grid(x, e)
    assert_near(found.movedim(0, -1), mean + kappa * std - offset, 1e-7)


@pytest.mark.parametrize("space", SPACES)
def test_screening_picks_the_scenario_with_the_highest_posterior_mean(space):
    space, model = SPACES[space], model_of("Kriging")
    designs, scenarios = space.design.sample(6, 0), space.uncertainty.scenarios(16, 0)
    means = model.posterior(space.inputs(designs[:, None], scenarios)).mean
    found = ModelOutputs(model, space).screen(designs, scenarios)
    assert_near(found, scenarios[means.argmax(1).T], 0.0)


def test_a_large_screen_with_errors_comes_near_every_worst_case_from_few_predictions(monkeypatch):
    space = rego.Space(rego.Problem(SQUARE, error=rego.Ball(0.2), minimize="f"))
    inputs = uniform(40, 2, low=0)
    model = KrigingFit()(inputs, (inputs - 0.5).square().sum(-1, keepdim=True))
    designs, scenarios = space.design.sample(1024, 0), space.uncertainty.scenarios(256, 0)
    outputs, sizes, mean = ModelOutputs(model, space), [], model.predictor().mean
    worst = outputs.grid(designs, scenarios).amax(-1)
    monkeypatch.setattr(model.predictor(), "mean", lambda x: sizes.append(x.numel() / 2) or mean(x))
    places = outputs.screen(designs, scenarios)
    assert sum(sizes) < 1024 * 256 / 6
    assert_near(outputs(designs[None], places), worst, 0.02)
