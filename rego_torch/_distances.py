"""Distances between points, for the models and the space alike."""

import math

import numpy as np
import torch
from torch import Tensor

# CUDA's kernel fails at 2^31 pairs, and a stack may hold 2^10 studies behind each tensor.
_PAIRS = 2**21


def distances(points: Tensor, others: Tensor) -> Tensor:
    """`... x m x n` distances between `... x m x d` and `... x n x d` points. They come from exact
    differences, since the fast formula blurs small ones."""
    batch = np.broadcast_shapes(points.shape[:-2], others.shape[:-2])
    shape = *batch, points.shape[-2], others.shape[-2]
    if math.prod(shape) < _PAIRS:
        return torch.cdist(points, others, compute_mode="donot_use_mm_for_euclid_dist")
    longest = shape.index(max(shape))
    points, others = points.expand(*batch, -1, -1), others.expand(*batch, -1, -1)
    if longest < len(batch):
        halves = list(map(distances, points.chunk(2, longest), others.chunk(2, longest)))
    elif longest == len(batch):
        halves = [distances(half, others) for half in points.chunk(2, -2)]
    else:
        halves = [distances(points, half) for half in others.chunk(2, -2)]
    return torch.cat(halves, dim=longest)
