"""The smooth problem over a finite set of worst cases, which the exchange method repeats."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import torch
from scipy.optimize import minimize
from torch import Tensor

from ._ascent import value_and_gradient
from ._outputs import Outputs
from ._region import Region

_PENALTY = 100.0  # above any usual multiplier, once outputs are divided by their spreads


@dataclass(frozen=True)
class Cuts:
    """Worst cases that move with the design x: `project(offsets + x @ slopes)`.

    Any member of the set bounds the worst case from below. Moving it as the true maximiser
    moves adds the curvature that a fixed one lacks, which saves most rounds of exchange.
    """

    offsets: Tensor  # k x ... x m x du
    slopes: Tensor  # k x ... x m x dx x du
    region: Region

    def at(self, designs: Tensor) -> Tensor:
        """The `k x ... x m x du` worst cases, for designs that broadcast to `k x ... x m x dx`."""
        return self.region.project(self.offsets + (designs.unsqueeze(-1) * self.slopes).sum(-2))

    def joined(self, other: "Cuts") -> "Cuts":
        offsets = torch.cat([self.offsets, other.offsets], dim=-2)
        return Cuts(offsets, torch.cat([self.slopes, other.slopes], dim=-3), self.region)

    def of(self, index: int | None) -> "Cuts":
        return Cuts(self.offsets[:, index], self.slopes[:, index], self.region)


def polish(
    outputs: Outputs,
    cuts: Cuts,
    start: Tensor,
    box: Tensor,
    scale: Tensor,
    *,
    tolerance: float,
    steps: int,
) -> Tensor:
    """Minimise the highest cut of output 0 inside `box` (`2 x dx`), with the others' at most
    `-tolerance` once divided by `scale`. If they cannot be, minimise the highest of those.

    SLSQP takes its steps on the host: for one point that is much faster than a batched method.
    """
    k, m = cuts.offsets.shape[:2]

    def scaled(x: Tensor) -> Tensor:
        return outputs(x, cuts.at(x)) / scale[:, None]

    @lru_cache(maxsize=4)
    def evaluate(point: bytes) -> tuple[np.ndarray, np.ndarray]:
        x = torch.tensor(np.frombuffer(point), device=start.device)
        values, gradient = value_and_gradient(scaled, x.expand(k, m, -1))
        return values.flatten().cpu().numpy(), gradient.flatten(0, 1).cpu().numpy()

    def lower(first: int, last: int) -> np.ndarray:
        """Minimise a bound t on rows `first` to `last`, and hold the later rows feasible."""
        bounded = (np.arange(first, k * m) < last).astype(float)

        def slack(z: np.ndarray) -> np.ndarray:
            return z[-1] * bounded - spare[first:] - evaluate(z[:-1].tobytes())[0][first:]

        def jacobian(z: np.ndarray) -> np.ndarray:
            return np.column_stack([-evaluate(z[:-1].tobytes())[1][first:], bounded])

        z = np.append(origin, evaluate(origin.tobytes())[0][first:last].max() + tolerance)
        unit = np.eye(len(z))[-1]
        found = minimize(
            lambda z: z[-1],
            z,
            jac=lambda z: unit,
            method="SLSQP",
            # Once the limits hold with a little to spare, the objective takes over.
            bounds=[*bounds.T, (-1e-3 if first else None, None)],
            constraints={"type": "ineq", "fun": slack, "jac": jacobian},
            options={"maxiter": steps, "ftol": 1e-2 * tolerance},
        ).x[:-1]
        return found.clip(*bounds) if np.isfinite(found).all() else origin

    def violation(x: np.ndarray) -> float:
        return evaluate(x.tobytes())[0][m:].max(initial=0.0)

    origin, bounds = start.cpu().numpy(), box.cpu().numpy()
    # A limit that just holds, whatever the design, cannot be asked for any room.
    values, gradient = evaluate(origin.tobytes())
    is_flat = (np.arange(k * m) >= m) & (values <= 0) & ~gradient.any(-1)
    spare = np.where(is_flat, np.minimum(-values, tolerance), tolerance)
    point = lower(0, m)
    if violation(point) > 1e-4:
        point = min(point, lower(m, k * m), key=violation)
    return torch.tensor(point, device=start.device)


def rank(values: Tensor, slack: float) -> tuple[Tensor, Tensor]:
    """Costs that put feasible designs first, by objective, and the rest by violation."""
    violation = torch.cat([torch.zeros_like(values[:1]), values[1:]]).amax(0)
    feasible = violation <= slack
    merit = values[0] + _PENALTY * violation
    costs = torch.where(feasible, merit, merit.nan_to_num(0.0).max() + 1 + violation)
    return costs.nan_to_num(torch.inf), feasible
