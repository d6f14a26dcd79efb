import math

import mpmath
import pytest
import torch
from scipy import integrate, stats

from rego_torch.acquisition import log_expected_excess
from tests.support import tensor

# Both sides of each change of formula, and far into both tails.
Z = [-1e12, -1e6, -1e3, -100.001, -100, -99.999, -40, -8, -1.001, -1, -0.999, 0, 2, 40, 1e9]


@pytest.mark.parametrize(("mean", "std"), [(0.3, 1.0), (-2.0, 0.5), (-1e-9, 1e-9), (4e9, 1e9)])
def test_it_matches_quadrature(mean, std):
    expected, _ = integrate.quad(lambda t: t * stats.norm.pdf(t - mean / std), 0, 20, epsabs=0)
    found = log_expected_excess(tensor(mean), tensor(std))
    assert found.item() == pytest.approx(math.log(std * expected), abs=1e-9)


@pytest.mark.parametrize("z", Z)
def test_value_and_gradient_match_arbitrary_precision(z):
    mean, std = tensor(z / 4).requires_grad_(), tensor(0.25).requires_grad_()
    found = log_expected_excess(mean, std)
    by_mean, by_std = torch.autograd.grad(found, [mean, std])
    with mpmath.workdps(120):
        excess = (z * mpmath.ncdf(z) + mpmath.npdf(z)) / 4
        assert found.item() == pytest.approx(float(mpmath.log(excess)), rel=1e-13)
        assert by_mean.item() == pytest.approx(float(mpmath.ncdf(z) / excess), rel=1e-8)
        assert by_std.item() == pytest.approx(float(mpmath.npdf(z) / excess), rel=1e-8, abs=1e-12)
