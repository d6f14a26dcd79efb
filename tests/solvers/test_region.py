import itertools

import pytest
import torch
from scipy import stats

from rego_torch.solvers import Region
from tests.support import assert_near, tensor, uniform

MIXED = Region(6, [[0, 2, 3], [4, 5]])


def assert_inside_mixed(points):
    for group in ([0, 2, 3], [1], [4, 5]):
        assert points[..., group].norm(dim=-1).max() <= 1 + 1e-12


@pytest.mark.parametrize("dim", [1, 2, 3, 30])
def test_samples_are_uniform_in_a_ball(dim):
    points = Region(dim, [range(dim)]).sample(4096, seed=1)
    # In a uniform ball, radius^dim is uniform and a coordinate has a symmetric beta law.
    assert stats.kstest(points.norm(dim=-1) ** dim, "uniform").statistic < 0.02
    law = stats.beta((dim + 1) / 2, (dim + 1) / 2, loc=-1, scale=2)
    for column in points.T:
        assert stats.kstest(column, law.cdf).statistic < 0.02


def test_the_groups_of_a_product_are_uniform_and_independent():
    points = MIXED.sample(4096, seed=0)
    assert_inside_mixed(points)
    shares = torch.stack([points[:, g].norm(dim=-1) ** len(g) for g in ([0, 2, 3], [1], [4, 5])])
    assert all(stats.kstest(share, "uniform").statistic < 0.02 for share in shares)
    assert_near(shares.corrcoef(), torch.eye(3), 0.03)


def test_samples_depend_on_the_seed_alone():
    state = torch.get_rng_state()
    assert torch.equal(MIXED.sample(8, 3), MIXED.sample(8, 3))
    assert not torch.equal(MIXED.sample(8, 3), MIXED.sample(8, 4))
    assert torch.equal(state, torch.get_rng_state())


def test_projection_has_its_closed_form():
    point = tensor([3.0, -7.0, 0.0, 4.0, 0.3, -0.4])
    assert_near(MIXED.project(point), [0.6, -1.0, 0.0, 0.8, 0.3, -0.4], 1e-15)
    assert_near(Region(3).project(tensor([2.0, -0.5, -3.0])), [1.0, -0.5, -1.0], 0.0)


def test_no_member_is_nearer_than_the_projection():
    points = uniform(4, 5, 6, low=-2, high=2)
    nearest = MIXED.project(points)
    assert_inside_mixed(nearest)
    others = torch.cdist(points, MIXED.scenarios(2048, 0)[None]).amin(-1)
    assert ((points - nearest).norm(dim=-1) <= others).all()


def test_scenarios_hold_the_centre_and_every_corner_of_a_small_box():
    rows = {tuple(row) for row in Region(3).scenarios(32, 0).tolist()}
    assert rows >= {(0.0, 0.0, 0.0), *itertools.product((-1.0, 1.0), repeat=3)}


def test_scenarios_cover_the_surface_and_the_inside_of_a_ball():
    radii = Region(3, [range(3)]).scenarios(128, 0).norm(dim=-1)
    assert radii.max() <= 1 + 1e-12
    assert (radii > 1 - 1e-12).sum() >= 64
    assert (radii < 0.99).sum() >= 16


def test_corners_are_not_enumerated_in_high_dimensions():
    assert Region(60).scenarios(64, 0).shape == (65, 60)


def test_a_region_without_dimensions_has_one_scenario():
    assert Region(0).scenarios(64, 0).shape == (1, 0)
    assert Region(0).sample(5, 0).shape == (5, 0)


@pytest.mark.parametrize("first", [0, 2**63 - 2000])
def test_neighbouring_seeds_give_independent_uniform_points(first):
    region = Region(4)
    points = torch.cat([region.sample(1, first + seed) for seed in range(2000)])
    assert all(stats.kstest(column, "uniform", (-1, 2)).statistic < 0.04 for column in points.T)
    assert_near(torch.cat([points[1:], points[:-1]], dim=1).T.corrcoef(), torch.eye(8), 0.08)


def test_every_seed_puts_one_point_in_each_slice_of_a_coordinate():
    slices = ((Region(5).sample(64, 12345) + 1) * 32).long().sort(0).values
    assert torch.equal(slices, torch.arange(64)[:, None].expand(-1, 5))
