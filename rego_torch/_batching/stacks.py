"""The requests of several studies, served as one."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from .calls import Read, Situation, is_stacked, situated
from .trees import Each, Padded, Tree, put_together, stacked

Tensors = tuple[Tensor, ...]


@torch.no_grad()
def call_as_one(function: Callable[..., Any], trees: Sequence[Tree]) -> list[Any]:
    """What `function` returns for each study. `trees` are their arguments, of one structure.

    If it draws random numbers, all the studies get the same ones.
    """
    first = trees[0]
    merged = [stacked(same) for same in zip(*(tree.leaves for tree in trees), strict=True)]
    returned: list[Tree] = []

    def on_stack(*tensors: Tensor) -> list[Tensor]:
        objects: list[Any] = []
        leaves = zip(first.leaves, _with_tensors(merged, tensors), strict=True)
        given = (Padded(new) if isinstance(old, Padded) else new for old, new in leaves)
        args, kwargs = put_together(first.structure, given, objects)
        returned.append(Tree(function(*args, **kwargs), objects))
        return [leaf for leaf in returned[0].leaves if isinstance(leaf, Tensor)] or [tensors[0]]

    with situated(Situation(has_company=True, is_stacked=True)):
        tensors = (leaf for leaf in merged if isinstance(leaf, Tensor))
        found = torch.vmap(on_stack, randomness="same")(*tensors)
    # What is the same for all comes back as views of one memory, which a study might write to.
    rows = zip(*((t if t.stride(0) else t.clone()).unbind() for t in found), strict=True)
    (result,) = returned
    answers = []
    for i, (tree, own) in enumerate(zip(trees, rows, strict=True)):
        leaves = (_share(leaf, i, len(trees)) for leaf in _with_tensors(result.leaves, own))
        answers.append(put_together(result.structure, leaves, list(tree.objects)))
    return answers


def over_rows(function: Callable[..., Tensors], *tensors: Tensor) -> Tensors:
    """Call `function` on tensors whose first dimension has the rows of all the studies at hand, so
    that it can work on some rows alone, or spare the calls that `vmap` adds to each product of
    matrices. It costs as much as a hundred small operations, and no gradient passes through it."""
    return _OverRows.apply(function, *tensors) if is_stacked() else function(*tensors)


class _OverRows(torch.autograd.Function):
    @staticmethod
    def forward(function: Callable[..., Tensors], *tensors: Tensor) -> Tensors:
        raise TypeError("none of its tensors is stacked")

    @staticmethod
    def setup_context(context: Any, inputs: Any, output: Tensors) -> None:
        context.mark_non_differentiable(*output)

    @staticmethod
    def vmap(info: Any, dims: Any, function: Callable[..., Tensors], *tensors: Tensor) -> Any:
        size = info.batch_size
        stacks = (
            t.expand(size, *t.shape) if dim is None else t.movedim(dim, 0) if dim else t
            for t, dim in zip(tensors, dims[1:], strict=True)
        )
        found = function(*(stack.flatten(0, 1) for stack in stacks))
        return tuple(rows.unflatten(0, (size, -1)) for rows in found), (0,) * len(found)


def anywhere(mask: Tensor) -> bool:
    """Whether `mask` is true anywhere, in this study or in any other that is stacked with it.

    Use it only to skip work that would change nothing, or a study would depend on its neighbours.
    """
    return bool(_Anywhere.apply(mask) if is_stacked() else mask.any())


class _Anywhere(torch.autograd.Function):
    @staticmethod
    def forward(mask: Tensor) -> Tensor:
        return mask.any()

    @staticmethod
    def setup_context(context: Any, inputs: Any, output: Tensor) -> None:
        context.mark_non_differentiable(output)

    @staticmethod
    def vmap(info: Any, dims: Any, mask: Tensor) -> tuple[Tensor, None]:
        return mask.any(), None


@torch.no_grad()
def read_as_one(requests: Sequence[Read]) -> list[list[Any]]:
    """The values of each request's tensors. Whole numbers are exact up to 2^53."""
    alike: dict[Any, list[tuple[int, int]]] = {}
    for i, request in enumerate(requests):
        for j, tensor in enumerate(request.tensors):
            alike.setdefault((tensor.shape, tensor.dtype), []).append((i, j))
    stacks = [torch.stack([requests[i].tensors[j] for i, j in at]) for at in alike.values()]
    flat = torch.cat([stack.flatten().double() for stack in stacks]).cpu().numpy()
    values: list[list[Any]] = [[None] * len(request.tensors) for request in requests]
    for stack, places in zip(stacks, alike.values(), strict=True):
        own, flat = np.split(flat, [stack.numel()])
        kind = float if stack.is_floating_point() else bool if stack.dtype == torch.bool else int
        for (i, j), value in zip(places, own.astype(kind).reshape(stack.shape), strict=True):
            values[i][j] = np.asarray(value)
    return values


def _with_tensors(leaves: Sequence[Any], tensors: Sequence[Tensor]) -> list[Any]:
    """The leaves, with these tensors in place of their own."""
    others = iter(tensors)
    return [next(others) if isinstance(leaf, Tensor) else leaf for leaf in leaves]


def _share(leaf: Any, study: int, count: int) -> Any:
    if not isinstance(leaf, Each):
        return leaf
    size = len(leaf) // count
    return Each(leaf[study * size : (study + 1) * size])
