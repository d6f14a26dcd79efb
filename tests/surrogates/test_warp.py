import math

import torch

from rego_torch.surrogates import KrigingFit
from rego_torch.surrogates._warp import Warp
from tests.support import assert_near, tensor, uniform

STRENGTHS = tensor([-12.0, -3.0, -1e-10, 0.0, 1e-7, 0.5, 12.0])
WARP = Warp(torch.full_like(STRENGTHS, -1.0), torch.full_like(STRENGTHS, 3.0), STRENGTHS)
FAR = torch.logspace(2, 6, 9, dtype=torch.float64)
VALUES = torch.cat([-FAR.flip(0), torch.linspace(-40, 40, 8001).double(), FAR])[:, None]


def test_the_inverse_undoes_the_warp_far_beyond_the_data():
    assert_near(WARP.inverse(WARP(VALUES)), VALUES.expand(-1, 7), 1e-8, 1e-8)


def test_the_warp_and_its_inverse_rise_everywhere():
    assert (WARP(VALUES).diff(dim=0) > 0).all()
    assert (WARP.inverse(VALUES).diff(dim=0) > 0).all()


def test_the_ends_of_the_range_stay_put():
    ends = tensor([[-1.0], [2.0]]).expand(-1, 7)
    assert_near(WARP(ends), ends, 1e-9)


def test_no_strength_is_no_warp():
    assert_near(WARP(VALUES)[:, 3], VALUES[:, 0], 1e-6, 1e-7)


def test_the_right_strength_is_a_logarithm():
    warp = Warp(tensor([1.0]), tensor([99.0]), tensor([math.log(100)]))
    assert_near(warp(tensor([[1.0], [10.0], [100.0]])), [[1.0], [50.5], [100.0]], 1e-12)


def test_the_fit_straightens_an_exponential_either_way_up():
    inputs = uniform(30, 2)
    exponent = 3 * torch.sin(4 * inputs[:, 0]) + 2 * inputs[:, 1]
    values = torch.stack([exponent.exp(), -exponent.exp(), exponent], dim=-1)
    values = (values - values.mean(0)) / values.std(0)
    warped = KrigingFit(warp=True)(inputs, values).warp(values)
    correlations = torch.cat([exponent[None], warped.T]).corrcoef()[0, 1:]
    assert_near(correlations, [1.0, -1.0, 1.0], 1e-3)
