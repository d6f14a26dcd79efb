"""Small tools that several test files share."""

import torch

import rego_torch as rego
from rego_torch._problem.problem import input_bounds
from rego_torch._problem.requirements import requirements_of
from rego_torch.solvers import Outputs


def tensor(data):
    return torch.tensor(data, dtype=torch.float64)


def uniform(*shape, seed=0, low=0.0, high=1.0):
    generator = torch.Generator().manual_seed(seed)
    return low + (high - low) * torch.rand(*shape, generator=generator, dtype=torch.float64)


def assert_near(actual, expected, atol, rtol=0.0):
    """Equal in shape, and in value to within the tolerances."""
    expected = torch.as_tensor(expected, dtype=torch.float64)
    torch.testing.assert_close(actual, expected, atol=atol, rtol=rtol)


def gradient(function, points):
    points = points.clone().requires_grad_()
    return torch.autograd.grad(function(points).sum(), points)[0]


def differences(function, points, step=1e-5):
    """Central differences of `...` values, each in the last dimension of its own point."""
    shifts = step * torch.eye(points.shape[-1], dtype=points.dtype)
    with torch.no_grad():
        columns = [(function(points + s) - function(points - s)) / (2 * step) for s in shifts]
    return torch.stack(columns, dim=-1).reshape(points.shape)


def advance(study, simulate, count):
    """Ask and tell, which unlike `run` does not end with the search for a result."""
    for _ in range(count):
        trial = study.ask()
        study.tell(trial, simulate(trial.inputs))


def analytic(benchmark, device="cpu"):
    """A benchmark's true function, as the solvers take it, and its space."""
    space = rego.Space(benchmark.problem, device)
    bounds = input_bounds(benchmark.problem)

    def output(side):
        def function(designs, uncertainties):
            columns = space.inputs(designs, uncertainties).unbind(-1)
            inputs = {
                name: bounds[name][0] + (bounds[name][1] - bounds[name][0]) * column
                for name, column in zip(space.names, columns, strict=True)
            }
            return side.sign * (benchmark.function(inputs, torch)[side.name] - (side.limit or 0))

        return function

    return Outputs(*map(output, requirements_of(benchmark.problem))), space
