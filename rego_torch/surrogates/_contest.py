"""Forms and starts compete for each output, all in one batch. The losers drop out early.

The host keeps the score, in NumPy, and the device descends.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ._forms import FORMS, Facts, Options, parameters, used_starts
from ._likelihood import WARP
from ._warp import strength_of

_MOST_POINTS = 300  # the cost is cubic, and further points hardly move the hyperparameters
_BATCH_ELEMENTS = 2_000_000  # bounds the memory of one study's matrices
_FIRST_STEPS, _COLD_STEPS, _WARM_STEPS = 7, 20, 4
# Of the first steps, for each output. Many points soon tell the forms apart, and half of them do.
_SURVIVORS, _SURVIVORS_OF_MANY = 7, 2
_KEPT = 3  # forms of each output that the next fit starts from
_GROWTH = 1.1  # start afresh, too, each time the data have grown by this factor
_LEAD = 5.0  # in log likelihood: a model that simulations have tested is worth keeping
_FLAGS, _HANDICAPS = np.array(FORMS, dtype=float), np.array([form.handicap for form in FORMS])


class Winners(NamedTuple):
    """The `k` indices into `FORMS`, their `k x p` parameters, and where the next fit starts."""

    forms: np.ndarray
    theta: np.ndarray
    state: dict[str, Any]


class Contest:
    """For `k x n` values in [0, 1], with `k` variances as their `least_noise`.

    `descend` takes a number of steps, the points to use, and a row for each model: its parameters,
    their table, and then the fields of `Models`. It returns costs and improved parameters.

    Its arrays have the dimensions outputs, forms and starts. Start 0 is for an earlier fit.
    """

    def __init__(
        self,
        descend: Callable[[int, np.ndarray, list[np.ndarray]], list[np.ndarray]],
        values: np.ndarray,
        least_noise: np.ndarray,
        options: Options,
        facts: list[Facts],
    ) -> None:
        self._on_device, self._values, self._least_noise = descend, values, least_noise
        self._systems = 1 + facts[0].has_log_inputs
        rows = [[parameters(form, options, own) for form in FORMS] for own in facts]
        table = np.array([[[(*p[:4], p[0], *p.starts) for p in ps] for ps in row] for row in rows])
        self._table, self._theta = np.split(table.swapaxes(-1, -2), [4], axis=2)
        used = [[[False, *used_starts(form, options, own)] for form in FORMS] for own in facts]
        self._entered = np.array(used, dtype=bool)
        self._is_stated = np.array([own.noise > 0 for own in facts])

    def run(self, state: Any) -> Winners:
        (k, n), entered = self._values.shape, self._entered
        earlier, size, lead = self._recall(state), n, 0.0
        if earlier.any() and "cold_size" not in state:
            lead = _LEAD
        if earlier.any((1, 2)).all() and n < _GROWTH * state.get("cold_size", 0):
            costs, size = self._descend(earlier, _WARM_STEPS), state["cold_size"]
        elif (entered | earlier).sum((1, 2)).max() <= _SURVIVORS:
            costs = self._descend(entered | earlier, _COLD_STEPS)
        else:
            is_many = n > _MOST_POINTS
            costs = self._descend(entered | earlier, _FIRST_STEPS, 1 + is_many).reshape(k, -1)
            ranks = costs.argsort(kind="stable").argsort().reshape(entered.shape)
            ahead = ranks < (_SURVIVORS_OF_MANY if is_many else _SURVIVORS)
            costs = self._descend((ahead & entered) | earlier, _COLD_STEPS - _FIRST_STEPS)
        costs[..., 0] -= lead
        forms = costs.min(-1).argsort(kind="stable")[:, :_KEPT]
        outputs = np.arange(k)[:, None].repeat(_KEPT, 1)
        at = outputs, forms, costs[outputs, forms].argmin(-1)
        theta, ran = self._theta[at], np.isfinite(costs[at])
        state = {
            "forms": [outputs[ran].tolist(), forms[ran].tolist()],
            "parameters": theta[ran].flatten().tolist(),
            "size": n,
            "cold_size": size,
        }
        return Winners(forms[:, 0], theta[:, 0], state)

    def _recall(self, state: Any) -> np.ndarray:
        """Fill in start 0 from an earlier fit's state, and mark where that was done."""
        marks, (k, _, _, p) = np.zeros_like(self._entered), self._theta.shape
        outputs, forms = (state or {}).get("forms", ([], []))
        if max(outputs, default=k) != k - 1 or len(state["parameters"]) != p * len(outputs):
            return marks
        theta = np.array(state["parameters"], dtype=float).reshape(-1, p)
        # A warp keeps its pole, though new values may have widened the range that it is scaled to.
        seen, strength = self._values[outputs, : state["size"]], theta[:, WARP]
        rise = np.expm1(np.where(abs(strength) < 1e-9, 1e-9, strength))
        moved = strength_of(seen.min(-1) - np.ptp(seen, axis=-1) / rise)
        theta[:, WARP] = np.where(np.isnan(moved), strength, moved)
        self._theta[outputs, forms, 0] = theta
        marks[outputs, forms, 0] = self._entered[outputs, forms, 1]
        return marks

    def _descend(self, marks: np.ndarray, steps: int, stride: int = 1) -> np.ndarray:
        """Improve the marked parameters. Returns all costs, with infinity for the others."""
        rows, models = subset(self._values.shape[1])[::stride], np.argwhere(marks)
        costs, size = np.full(marks.shape, np.inf), max(1, _BATCH_ELEMENTS // len(rows) ** 2)
        for part in np.split(models, range(size, len(models), size)):
            at = output, form, _ = tuple(part.T)
            logs, _, matern = _FLAGS[form].T
            system = np.stack([1 - logs, logs], axis=-1)[:, : self._systems]
            own = [self._theta[at], self._table[output, form], self._values[:, rows][output]]
            own += [system, matern]
            if self._least_noise.any():
                own += [self._least_noise[output], self._is_stated[output]]
            cost, self._theta[at] = self._on_device(steps, rows, own)
            costs[at] = cost.clip(max=1e300) + _HANDICAPS[form]
        return costs


def subset(n: int) -> np.ndarray:
    """The latest rows, which lie where the search is, and an even share of the earlier ones."""
    if n <= _MOST_POINTS:
        return np.arange(n)
    half = _MOST_POINTS // 2
    steps = np.arange(half)
    return np.concatenate([steps * (n - half) // half, steps + n - half])
