"""Forms and starts compete for each output, all in one batch. The losers drop out early."""

from typing import Any, NamedTuple

import torch
from torch import Tensor

from ._descent import descend
from ._forms import FORMS, Facts, Options, parameters, used_starts
from ._likelihood import WARP, Likelihood, Models
from ._warp import nonzero, strength_of

_MOST_POINTS = 300  # the cost is cubic, and further points hardly move the hyperparameters
_BATCH_ELEMENTS = 2_000_000  # bounds the memory of one batch of matrices
_FIRST_STEPS, _COLD_STEPS, _WARM_STEPS = 7, 20, 4
_SURVIVORS = 7  # of the first steps, for each output
_KEPT = 3  # forms of each output that the next fit starts from
_GROWTH = 1.1  # start afresh, too, each time the data have grown by this factor
_LEAD = 5.0  # in log likelihood: a model that simulations have tested is worth keeping


class Winners(NamedTuple):
    """The `k` indices into `FORMS`, their `k x p` parameters, and where the next fit starts."""

    forms: Tensor
    theta: Tensor
    state: dict[str, Any]


class Contest:
    """For `g x n x d` inputs, which are linear and then perhaps logarithmic, and `k x n` values in
    [0, 1]. `least_noise` holds `k` variances.

    Its tensors have the dimensions outputs, forms and starts. Start 0 is for an earlier fit.
    """

    def __init__(
        self,
        inputs: Tensor,
        values: Tensor,
        least_noise: Tensor | None,
        options: Options,
        facts: list[Facts],
    ) -> None:
        self._inputs, self._values, self._least_noise = inputs, values, least_noise
        tensor = inputs.new_tensor
        rows = [[parameters(form, options, own) for form in FORMS] for own in facts]
        table = tensor([[[(*p[:4], p[0], *p.starts) for p in ps] for ps in row] for row in rows])
        self._table, self._theta = table[..., :4].movedim(-1, 0), table[..., 4:].mT.clone()
        used = [[[False, *used_starts(form, options, own)] for form in FORMS] for own in facts]
        self._entered = tensor(used) > 0
        self._is_stated = tensor([own.noise > 0 for own in facts]) > 0
        self._flags, self._handicaps = tensor(FORMS), tensor([form.handicap for form in FORMS])

    def run(self, state: Any) -> Winners:
        n, entered = self._values.shape[1], self._entered
        earlier, size, lead = self._recall(state), n, 0.0
        if earlier.any() and "cold_size" not in state:
            lead = _LEAD
        if earlier.any(-1).any(-1).all() and n < _GROWTH * state.get("cold_size", 0):
            costs, size = self._descend(earlier, _WARM_STEPS), state["cold_size"]
        elif (entered | earlier).sum((1, 2)).max() <= _SURVIVORS:
            costs = self._descend(entered | earlier, _COLD_STEPS)
        else:
            costs = self._descend(entered | earlier, _FIRST_STEPS).flatten(1)
            best = costs.argsort(stable=True)[:, :_SURVIVORS]
            ahead = torch.zeros_like(entered).flatten(1).scatter(1, best, True).view_as(entered)
            costs = self._descend((ahead & entered) | earlier, _COLD_STEPS - _FIRST_STEPS)
        costs[..., 0] -= lead
        costs, start = costs.min(-1)
        theta = self._theta.take_along_dim(start[..., None, None], dim=2).squeeze(2)
        forms = costs.argsort(stable=True)[:, :_KEPT]
        theta, ran = (
            theta.take_along_dim(forms[..., None], dim=1),
            costs.gather(1, forms).isfinite(),
        )
        outputs = torch.arange(len(forms), device=forms.device)[:, None].expand_as(forms)
        state = {
            "forms": torch.stack([outputs[ran], forms[ran]]).tolist(),
            "parameters": theta[ran].flatten().tolist(),
            "size": n,
            "cold_size": size,
        }
        return Winners(forms[:, 0], theta[:, 0], state)

    def _recall(self, state: Any) -> Tensor:
        """Fill in start 0 from an earlier fit's state, and mark where that was done."""
        marks, (k, _, _, p) = torch.zeros_like(self._entered), self._theta.shape
        outputs, forms = (state or {}).get("forms", ([], []))
        if max(outputs, default=k) != k - 1 or len(state["parameters"]) != p * len(outputs):
            return marks
        theta = self._theta.new_tensor(state["parameters"]).view(-1, p)
        # A warp keeps its pole, though new values may have widened the range that it is scaled to.
        low, high = self._values[outputs, : state["size"]].aminmax(dim=-1)
        moved = strength_of(low - (high - low) / nonzero(theta[:, WARP]).expm1())
        theta[:, WARP] = torch.where(moved.isnan(), theta[:, WARP], moved)
        self._theta[outputs, forms, 0] = theta
        marks[outputs, forms, 0] = self._entered[outputs, forms, 1]
        return marks

    def _descend(self, marks: Tensor, steps: int) -> Tensor:
        """Improve the marked parameters. Returns all costs, with infinity for the others."""
        rows = subset(self._values.shape[1], marks.device)
        costs = self._theta.new_full(marks.shape, torch.inf)
        for part in marks.nonzero().split(max(1, _BATCH_ELEMENTS // len(rows) ** 2)):
            at = output, form, _ = part.unbind(-1)
            logs, _, matern = self._flags[form].unbind(-1)
            system = torch.stack([1 - logs, logs], dim=-1)[:, : len(self._inputs)]
            models = Models(self._values[:, rows][output], system, matern)
            if self._least_noise is not None:
                noise = self._least_noise[output], self._is_stated[output]
                models = Models(*models[:3], *noise)
            likelihood = Likelihood(self._inputs[:, rows], models)
            cost, theta = descend(likelihood, self._theta[at], self._table[:, output, form], steps)
            costs[at], self._theta[at] = cost.clamp_max(1e300) + self._handicaps[form], theta
        return costs


def subset(n: int, device: torch.device) -> Tensor:
    """The latest rows, which lie where the search is, and an even share of the earlier ones."""
    if n <= _MOST_POINTS:
        return torch.arange(n, device=device)
    half = _MOST_POINTS // 2
    steps = torch.arange(half, device=device)
    return torch.cat([steps * (n - half) // half, steps + n - half])
