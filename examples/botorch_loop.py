"""The solvers and acquisition functions in a plain BoTorch loop, with no `Study`.

Minimise the worst (x + e)^2 + y^2 while x + y - e >= 1 for every e in [-0.2, 0.2]. Both are worst
at e = 0.2, so the answer is x = 0.5 and y = 0.7, where the worst objective is 0.98.
"""

import torch
from botorch.acquisition import AcquisitionFunction
from botorch.fit import fit_gpytorch_mll
from botorch.models import SingleTaskGP
from botorch.optim import optimize_acqf
from gpytorch.mlls import ExactMarginalLogLikelihood
from torch import Tensor

import rego_torch as rego
from rego_torch.acquisition import (
    LogExpectedDeterioration,
    LogWorstCaseConstrainedEI,
    LogWorstCaseProbabilityOfFeasibility,
    ModelOutputs,
)
from rego_torch.solvers import Effort, Region, Solution, minimax

problem = rego.Problem(
    design={"x": (0, 1), "y": (0, 1)},
    environment={"e": (-0.2, 0.2)},
    minimize="f",
    constraints={"g": (1, None)},
)
space = rego.Space(problem)

# A call to `posterior` costs milliseconds, so the searches are lighter than their defaults.
EFFORT = Effort(designs=32, scenarios=8, refined=1, rounds=3, starts=1, steps=3, tolerance=1e-5)
SEARCH = {"scenarios": space.uncertainty.scenarios(8, seed=0), "starts": 1, "steps": 3}


def simulate(x: dict[str, float]) -> dict[str, float]:
    return {"f": (x["x"] + x["e"]) ** 2 + x["y"] ** 2, "g": x["x"] + x["y"] - x["e"]}


def fit(simulated: list[dict[str, float]], outputs: list[dict[str, float]]) -> SingleTaskGP:
    """It predicts on the scale of `space.values`, so `space.limits` apply to it as they are."""
    values = space.values(outputs)
    model = SingleTaskGP(space.encode(simulated), values, 1e-5 * values.var(0).expand_as(values))
    fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
    return model


def robust_optimum(model: SingleTaskGP) -> Solution:
    """The min-max of the means. The solver wants each constraint less its limit."""
    offset = torch.cat([space.limits.new_zeros(1), space.limits])
    outputs = ModelOutputs(model, space, offset=offset)
    return minimax(outputs, space.design, space.uncertainty, EFFORT)


def best_point(acquisition: AcquisitionFunction, region: Region) -> Tensor:
    point, _ = optimize_acqf(
        acquisition,
        region.bounds,
        q=1,
        num_restarts=2,
        raw_samples=64,
        options={"maxiter": 10},
        retry_on_optimization_warning=False,
    )
    # The bounds only enclose a region that has balls or listed values.
    return region.project(point[0])


def run(iterations: int = 8, initial: int = 12, seed: int = 0) -> tuple[dict[str, float], float]:
    """The robust design, and its predicted worst objective."""
    torch.manual_seed(seed)
    designs = space.design.sample(initial, seed)
    uncertainties = space.uncertainty.sample(initial, seed + 1)
    simulated = list(map(space.decode, designs, uncertainties))
    outputs = [simulate(inputs) for inputs in simulated]

    for _ in range(iterations):
        model = fit(simulated, outputs)
        incumbent = robust_optimum(model)
        if incumbent.feasible:
            acquisition = LogWorstCaseConstrainedEI(model, space, incumbent.values[0], **SEARCH)
        else:
            acquisition = LogWorstCaseProbabilityOfFeasibility(model, space, **SEARCH)
        design = best_point(acquisition, space.design)
        uncertainty = best_point(LogExpectedDeterioration(model, space, design), space.uncertainty)
        simulated.append(space.decode(design, uncertainty))
        outputs.append(simulate(simulated[-1]))

    answer = robust_optimum(fit(simulated, outputs))
    return space.decode_design(answer.design), float(answer.values[0])


if __name__ == "__main__":
    design, worst = run()
    print(f"found: x = {design['x']:.3f}, y = {design['y']:.3f}, worst f = {worst:.3f}")
    print("exact: x = 0.500, y = 0.700, worst f = 0.980")
