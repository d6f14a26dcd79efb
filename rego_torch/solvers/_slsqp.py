"""The polish for one study on a CPU, where SciPy's SLSQP is faster than a batched method."""

from functools import lru_cache

import numpy as np
import torch
from scipy.optimize import minimize
from torch import Tensor

from ._ascent import value_and_gradient
from ._cuts import Cuts, Polish, room_to_ask

_WORST = 1e30  # stands for a missing value, so that the line search steps back from it


def slsqp(
    task: Polish, cuts: Cuts, starts: Tensor, box: Tensor, active: Tensor
) -> tuple[Tensor, Tensor]:
    """See `polish`. It takes the designs one by one."""
    designs, boxes = starts.cpu().numpy().copy(), box.cpu().numpy()
    for i in np.flatnonzero(active.cpu().numpy()).tolist():
        designs[i] = _polish_one(task, cuts.of(i), designs[i], boxes[i])
    return torch.from_numpy(designs), torch.zeros_like(active)


def _polish_one(task: Polish, cuts: Cuts, origin: np.ndarray, bounds: np.ndarray) -> np.ndarray:
    k, m = cuts.offsets.shape[:2]
    tolerance, steps, scale = task.tolerance, task.steps + len(origin), task.scale[:, None]

    def scaled(x: Tensor) -> Tensor:
        return task.outputs(x, cuts.at(x)) / scale

    @lru_cache(maxsize=4)
    def evaluate(point: bytes) -> tuple[np.ndarray, np.ndarray]:
        x = torch.from_numpy(np.frombuffer(point).copy())
        values, gradient = value_and_gradient(scaled, x.expand(k, m, -1))
        values = np.nan_to_num(values.numpy(), nan=_WORST, posinf=_WORST, neginf=-_WORST)
        return values.reshape(k * m), gradient.numpy().reshape(k * m, -1)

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

    values, gradients = (torch.from_numpy(part[m:]) for part in evaluate(origin.tobytes()))
    spare = np.zeros(k * m)
    if k > 1:
        moves = torch.from_numpy(bounds - origin)
        spare[m:] = room_to_ask(values, gradients, moves, tolerance).numpy()
    point = lower(0, m)
    if violation(point) > 1e-4:
        point = min(point, lower(m, k * m), key=violation)
    return point
