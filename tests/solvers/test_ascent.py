import pytest
import torch

from rego_torch.solvers import Region, maximize
from rego_torch.solvers._ascent import ascend
from tests.support import assert_near, tensor, uniform


@pytest.mark.parametrize("batch", [(), (5,), (2, 1, 3)])
@pytest.mark.parametrize("scale", [1e-9, 1.0, 1e9])
def test_every_point_climbs_to_its_own_peak(batch, scale):
    peaks, weights = uniform(*batch, 3, low=-1.5, high=1.5), tensor([1.0, 4.0, 20.0])

    def function(points):
        return -scale * (weights * (points - peaks) ** 2).sum(-1)

    values, points = ascend(function, uniform(*batch, 3, seed=1, low=-1), Region(3), 80)
    assert_near(points, peaks.clamp(-1, 1), 1e-6)
    assert_near(values, function(points), 0.0)


def test_a_linear_function_peaks_on_the_sphere_and_at_the_end_of_the_interval():
    slope, region = tensor([3.0, -4.0, -0.2]), Region(3, [[0, 1]])
    values, points = ascend(lambda p: p @ slope, region.sample(16, 0), region, 40)
    assert_near(points, tensor([0.6, -0.8, -1.0]).expand(16, 3), 1e-6)
    assert_near(values, [5.2] * 16, 1e-10)


def test_a_wrong_gradient_never_lowers_a_value():
    def misleading(points):
        value = torch.sin(5 * points).sum(-1)
        return 2 * value.detach() - value

    starts = uniform(50, 2, low=-1)
    assert (ascend(misleading, starts, Region(2), 10)[0] >= misleading(starts)).all()


@pytest.mark.parametrize("function", [lambda p: 0 * p.sum(-1), lambda p: p.new_zeros(len(p))])
def test_points_stay_put_on_a_constant(function):
    starts = uniform(4, 2)
    assert_near(ascend(function, starts, Region(2), 5)[1], starts, 0.0)


def test_steps_into_nan_are_refused():
    def function(points):
        return points[..., 0] + (0.5 - points[..., 0]).sqrt()

    _, points = ascend(function, tensor([[-0.9], [0.45]]), Region(1), 30)
    assert_near(points, [[0.25], [0.25]], 1e-6)


def test_a_start_at_minus_infinity_still_climbs():
    def function(points):
        x = points[..., 0]
        return torch.where(x < -0.8, x - torch.inf, -((x - 0.3) ** 2))

    assert_near(ascend(function, tensor([[-0.9]]), Region(1), 20)[1], [[0.3]], 1e-6)


def test_maximize_prefers_a_narrow_high_peak_to_the_broad_one_that_screens_best():
    def function(points):
        x = points[..., 0]
        return torch.maximum(1 - (x + 0.5) ** 2, 1.5 - 400 * (x - 0.64) ** 2)

    value, point = maximize(function, torch.linspace(-1, 1, 21).double()[:, None], Region(1))
    assert_near(value, 1.5, 1e-8)
    assert_near(point, [0.64], 1e-5)


def test_maximize_passes_over_candidates_whose_value_is_nan():
    def function(points):
        return points[..., 0].log() - 2 * points[..., 0]

    _, point = maximize(function, tensor([[-0.5], [0.9], [-0.9]]), Region(1), steps=30)
    assert_near(point, [0.5], 1e-6)
