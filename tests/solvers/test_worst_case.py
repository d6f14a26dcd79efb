import pytest
import torch

from rego_torch import problems
from rego_torch.solvers import Outputs, Region, worst_case
from rego_torch.solvers._worst_case import sensitivity
from tests.support import analytic, assert_near, tensor, uniform

NAMES = [f"f{i}" for i in range(1, 14)] + [f"P{i}" for i in range(1, 6)]
BALL = Region(2, [[0, 1]])


def linear(x, u):
    return (x * u).sum(-1)


def dome(x, u):
    return -((u - 2 * x) ** 2).sum(-1)


@pytest.mark.parametrize("name", NAMES)
def test_worst_cases_agree_with_the_oracle(name):
    benchmark = problems.get(name)
    outputs, space = analytic(benchmark)
    designs = space.design.sample(3, seed=7)
    # The maximum of f9 is on a kink, where each step gains only a fixed share of the rest.
    effort = {"steps": 80} if name == "f9" else {}
    found = worst_case(outputs, designs, space.uncertainty, **effort).values
    for design, values in zip(designs, found.T.tolist(), strict=True):
        true = problems.true_worst_case(
            benchmark.problem, benchmark.function, space.decode_design(design)
        )
        for output, value in zip(benchmark.problem.outputs, values, strict=True):
            assert value == pytest.approx(true[output], abs=1e-6 * benchmark.spreads[output])


@pytest.mark.parametrize("batch", [(), (1,), (4,), (2, 1, 3), (0,)])
@pytest.mark.parametrize("starts", [1, 3])
def test_each_output_has_its_own_worst_case_for_any_leading_dimensions(batch, starts):
    x = uniform(*batch, 2, low=-1)
    found = worst_case(Outputs(linear, dome), x, BALL, starts=starts)
    length = x.norm(dim=-1, keepdim=True)
    values = torch.stack([length, -((2 * length - 1).clamp_min(0) ** 2)]).squeeze(-1)
    assert_near(found.values, values, 1e-10)
    assert_near(found.uncertainties, torch.stack([x / length, x / length.clamp_min(0.5)]), 1e-5)
    assert found.local.shape == (2, *batch, starts, 2)


def test_the_worst_case_jumps_between_local_maxima():
    def humps(x, u):
        left, right = ((-40 * (u[..., 0] - centre) ** 2).exp() for centre in (-0.6, 0.6))
        return (1 - x[..., 0]) * left + (1 + x[..., 0]) * right

    found = worst_case(Outputs(humps), tensor([[-1e-5], [1e-5]]), Region(1))
    assert_near(found.uncertainties, [[[-0.6], [0.6]]], 1e-6)


def test_copies_of_one_scenario_do_not_crowd_out_another_basin():
    outputs = Outputs(lambda x, u: torch.maximum(u, 2 - 400 * (u + 0.56) ** 2)[..., 0])
    scenarios = torch.cat([torch.linspace(-1, 0.875, 16), torch.ones(9)]).double()[:, None]
    found = worst_case(outputs, tensor([0.0]), Region(1), scenarios, starts=2)
    assert_near(found.values, [2.0], 1e-8)


def test_the_worst_of_2_to_the_30_corners_is_found():
    x = uniform(4, 30, low=-1)
    assert_near(worst_case(Outputs(linear), x, Region(30)).values[0], x.abs().sum(-1), 1e-12)


def test_a_guess_finds_a_needle_that_the_scenarios_miss():
    outputs = Outputs(lambda x, u: (-1e8 * (u - x).square().sum(-1)).exp())
    x = tensor([0.3, -0.7])
    assert worst_case(outputs, x, Region(2)).values < 1e-6
    assert_near(worst_case(outputs, x, Region(2), guesses=x[None, None] + 5e-5).values, [1], 1e-6)


def test_without_uncertainty_the_worst_case_is_the_value():
    x = uniform(5, 2)
    found = worst_case(Outputs(lambda x, u: x.sum(-1)), x, Region(0))
    assert_near(found.values, x.sum(-1)[None], 0.0)
    assert found.uncertainties.shape == (1, 5, 0)


@pytest.mark.parametrize("scale", [1e-9, 1.0, 1e9])
def test_sensitivity_inside_is_that_of_the_stationary_point(scale):
    hessian = tensor([[2.0, 0.5], [0.5, 1.0]])
    coupling = tensor([[0.3, 0.1], [-0.2, 0.2], [0.0, 0.1]])
    outputs = Outputs(lambda x, u: scale * ((x @ coupling - u @ hessian / 2) * u).sum(-1))
    x, slopes = uniform(2, 4, 3, low=-1), coupling @ hessian.inverse()
    found = sensitivity(outputs, x, (x @ slopes)[None], Region(2))
    assert_near(found, slopes.expand(1, 2, 4, 3, 2), 1e-5)


def test_sensitivity_on_a_sphere_is_that_of_the_unit_vector():
    x = tensor([0.3, -0.4])
    expected = torch.autograd.functional.jacobian(lambda x: x / x.norm(), x)
    assert_near(sensitivity(Outputs(linear), x, (x / x.norm())[None], BALL)[0], expected.T, 1e-4)


@pytest.mark.parametrize(
    ("design", "diagonal"), [([0.9, 0.1], [0, 2]), ([0.9, -0.8], [0, 0]), ([0.2, 0.1], [2, 2])]
)
def test_sensitivity_is_zero_in_coordinates_at_a_bound(design, diagonal):
    x = tensor(design)
    found = sensitivity(Outputs(dome), x, (2 * x).clamp(-1, 1)[None], Region(2))
    assert_near(found[0], tensor(diagonal).diag(), 1e-5)


def test_sensitivity_is_zero_in_coordinates_that_the_output_ignores():
    outputs = Outputs(lambda x, u: dome(x, u[..., :1]), lambda x, u: x[..., 0])
    found = sensitivity(outputs, tensor([0.1]), tensor([[0.2, 0.5], [0.0, 0.3]]), Region(2))
    assert_near(found, [[[2.0, 0.0]], [[0.0, 0.0]]], 1e-5)
