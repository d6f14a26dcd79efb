"""The polish for many designs at once: sequential quadratic programming on the device.

Each step minimises `t + _PENALTY * v`, where t bounds the objective's cuts and v >= 0 bounds the
limits'. So it always has an answer, and limits that cannot hold are violated as little as they can.
Exact curvature needs far fewer steps, and so fewer operator calls, than a quasi-Newton estimate.
"""

from functools import partial
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from .._batching import anywhere, over_rows
from ._ascent import value_and_gradient
from ._constants import constant
from ._cuts import Cuts, Polish
from ._quadratic import solve_quadratic

_PENALTY = 1e4  # far above any usual multiplier, once outputs are divided by their spreads
_DIFFERENCE = 1e-5  # for second derivatives, which not every model can give
_UNCHECKED = 4  # asking whether all have converged reads to the host, so the first steps do not
_FAR = 1e3  # a cut that lies further below its bound counts as this far
_SHORT = 1e-3  # a longer step that gains nothing may only have lacked the multipliers
_FIRST_SLACK, _FIRST_GAP = 0.05, 0.01  # where each quadratic program starts
_LENGTHS = (0.0, 1.0, 1.0, 2.0, 0.6, 0.3, 0.1, 0.02, 0.002)  # of the steps that are tried
_BENDS = (0.0, 1.0, 0.0, *(length**2 for length in _LENGTHS[3:]))
_SHIFTS = (1e-6, 1e-3, 1e-2, 0.1, 0.3, 1.0, 3.0, 10.0, 30.0, 101.0)  # the last always suffices


def sqp(
    task: Polish, cuts: Cuts, starts: Tensor, box: Tensor, active: Tensor
) -> tuple[Tensor, Tensor]:
    """See `polish`. A design that has converged stays as it is while the others go on."""
    problem = _Problem(task, cuts, box)
    x, active = starts.unsqueeze(-2), active[:, None, None]
    last, has_stalled = None, torch.zeros_like(active)
    for count in range(max(task.steps // 2, 2)):
        if count >= _UNCHECKED and not anywhere(active):
            break
        model = problem.model_at(x)
        last = problem.step(x, model, last)
        change, moved = problem.search(x, model, last)
        x = torch.where(active, moved, x)
        gains = change < -0.1 * task.tolerance
        is_long = last.move.abs().amax(-1, keepdim=True) > _SHORT
        active, has_stalled = active & (gains | (is_long & ~has_stalled)), ~gains
    return x.squeeze(1), active.flatten()


class _Model(NamedTuple):
    """The `n` cuts of each of `b` designs, to second order. The objective's come first."""

    room: Tensor  # b x n x 1, below `highest` or `violation`
    gradients: Tensor  # b x n x dx
    curvatures: Tensor  # b x n x dx x dx
    spare: Tensor  # b x n x 1, how far inside its limit each must be
    highest: Tensor  # b x 1 x 1, of the objective's cuts
    violation: Tensor  # b x 1 x 1


class _Step(NamedTuple):
    """A program's answer. Its `r` rows are the cuts, the upper and lower bounds, and v >= 0."""

    move: Tensor  # b x 1 x dx
    bend: Tensor  # b x 1 x dx, the second-order correction
    multipliers: Tensor  # b x r x 1
    binding: Tensor  # b x r x 1, from 0 for a row with slack to 1


class _Problem:
    """What stays the same from step to step. Designs are `b x 1 x dx` rows."""

    def __init__(self, task: Polish, cuts: Cuts, box: Tensor) -> None:
        (k, count, m), dx, device = cuts.offsets.shape[:3], box.shape[-1], box.device
        self.task, self.cuts, self.scale = task, cuts.for_options(), task.scale[:, None, None, None]
        self.k, self.m, self.n = k, m, k * m
        self.lower, self.upper = box.unsqueeze(-2).unbind(1)
        self.free = (self.upper > self.lower).to(box.dtype)
        identity = torch.eye(dx, dtype=box.dtype, device=device)
        self.nudges, self.damping = pad(_DIFFERENCE * identity, (0, 0, 1, 0)), 0.01 * identity
        self.per_nudge = self.free * self.free.mT / _DIFFERENCE
        # A fixed coordinate has no gradient, and its box is opened so that it has an inside.
        self.opening = 1 - self.free
        self.held = identity * self.opening

        limits = self.n - m
        self.is_limit = constant(((False,),) * m + ((True,),) * limits, device, bool)
        self.margins = constant(((0.0,),) * m + ((task.tolerance,),) * limits, device)
        by_t_and_v = ((-1, 0),) * m + ((0, -1),) * limits + ((0, 0),) * (2 * dx) + ((0, -1),)
        self.elastic = constant(by_t_and_v, device).expand(count, -1, -1)
        self.sides = pad(torch.cat([identity, -identity]), (0, 0, 0, 1)).expand(count, -1, -1)
        self.costs = constant(((0,),) * dx + ((1,), (_PENALTY,)), device).expand(count, -1, -1)
        self.penalty = constant(((0,),) * (self.n + 2 * dx) + ((_PENALTY,),), device)
        self.lengths, self.bends = (constant(own, device)[:, None] for own in (_LENGTHS, _BENDS))

    def scaled(self, x: Tensor) -> Tensor:
        return self.task.outputs(x, self.cuts.at(x)) / self.scale

    def model_at(self, x: Tensor) -> _Model:
        inward = 1 - 2 * (x > 0)
        around = torch.addcmul(x, self.nudges, inward).unsqueeze(-2)
        values, slopes = value_and_gradient(self.scaled, around.expand(self.k, -1, -1, self.m, -1))
        values = values[:, :, 0].transpose(0, 1).reshape(-1, self.n, 1)
        gradients, nudged = slopes.permute(1, 0, 3, 2, 4).flatten(1, 2).tensor_split([1], dim=2)
        curvatures = (nudged - gradients) * (inward.mT * self.per_nudge).unsqueeze(1)
        gradients = gradients.squeeze(2) * self.free
        # A limit that just holds, whatever the design, cannot be asked for any room.
        is_flat = self.is_limit & (values <= 0) & ~gradients.any(-1, keepdim=True)
        spare = self.margins * ~is_flat
        values = values + spare
        highest = values[:, : self.m].amax(1, keepdim=True)
        violation = torch.where(self.is_limit, values, 0.0).amax(1, keepdim=True)
        room = (torch.where(self.is_limit, violation, highest) - values + is_flat).clamp_max(_FAR)
        return _Model(room, gradients, curvatures, spare, highest, violation)

    def step(self, x: Tensor, model: _Model, last: _Step | None) -> _Step:
        """The best step on the model, whose Hessian is weighted by the `last` multipliers."""
        rows, dx = torch.cat([model.gradients, self.sides], dim=1), x.shape[-1]
        hessian = pad(self._hessian(model, rows, last), (0, 2, 0, 2))
        rows = torch.cat([rows, self.elastic], dim=-1)
        reach = torch.cat([self.upper - x + self.opening, x - self.lower + self.opening], dim=-1)
        room = torch.cat([model.room, reach.mT, model.violation], dim=1)
        guess = _FIRST_GAP / (room + _FIRST_SLACK) + self.penalty
        program = hessian, self.costs, rows, room, _FIRST_GAP / guess, guess
        steps = min(7 + (self.task.steps + dx) // 2, 20)
        found, slacks, multipliers = over_rows(partial(solve_quadratic, steps=steps), *program)
        move = found[:, :dx].mT

        # Bend the step to follow the cuts that bind, or their curvature would refuse good steps.
        rise = (model.curvatures * (move * move.mT).unsqueeze(1)).sum((2, 3)).unsqueeze(-1)
        stiff = rows * (multipliers / slacks)
        pull = (stiff[:, : self.n] * rise).sum(1)
        bend = torch.linalg.solve_ex(hessian + stiff.mT @ rows, pull.unsqueeze(-1)).result
        return _Step(move, bend[:, :dx].mT / -2, multipliers, multipliers / (multipliers + slacks))

    def search(self, x: Tensor, model: _Model, step: _Step) -> tuple[Tensor, Tensor]:
        """The best of a few designs along the step, after the change in merit that it brings."""
        path = (self.lengths * step.move + self.bends * step.bend).nan_to_num(0.0, 0.0, 0.0)
        trials = (x + path).clamp(self.lower, self.upper)
        values = self.scaled(trials[None, :, :, None]).permute(1, 2, 0, 3).flatten(2)
        objective, limits = (values + model.spare.mT).tensor_split([self.m], dim=-1)
        # Any price above the sum of the limits' multipliers leads to their optimum.
        price = 2 * step.multipliers[:, self.m : self.n].sum(1, keepdim=True) + 0.1
        excess = pad(limits, (0, 1)).amax(-1, keepdim=True) - model.violation
        merit = objective.amax(-1, keepdim=True) - model.highest
        merit = merit + price.nan_to_num(0.0).clamp_max(_PENALTY) * excess
        change, best = merit.nan_to_num(torch.inf, torch.inf).min(1, keepdim=True)
        return change, trials.gather(1, best.expand_as(x))

    def _hessian(self, model: _Model, rows: Tensor, last: _Step | None) -> Tensor:
        """That of the Lagrangian, made positive definite. Curvature is added mostly across the
        rows that bind, since that does not shorten the step along them."""
        if last is None:
            weights = ((model.room == 0) & ~self.is_limit).to(rows.dtype)
            weights, added = weights / weights.sum(1, keepdim=True), self.damping
        else:
            weights = last.multipliers[:, : self.n]
            mean = (weights * model.gradients)[:, : self.m].sum(1, keepdim=True)
            normals = last.binding * (rows + self.elastic[..., :1] * mean)
            added = normals.mT @ normals + self.damping
        hessian = (weights.unsqueeze(-1) * model.curvatures).sum(1)
        hessian = (hessian + hessian.mT) / 2
        added = added * (torch.linalg.vector_norm(hessian, dim=(1, 2), keepdim=True) + 1e-3)
        shifts = constant(_SHIFTS, rows.device)[:, None, None, None]
        fails = torch.linalg.cholesky_ex(hessian + shifts * added).info != 0
        shift = torch.where(fails[..., None, None], _SHIFTS[-1], shifts).amin(0)
        return hessian + 1.5 * shift * added + self.held
