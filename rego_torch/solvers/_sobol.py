"""Points that are spread evenly over the unit cube."""

from typing import Any

import numpy as np
import torch
from scipy.stats import qmc
from torch import Tensor

from ._constants import constant

_BITS = 31
_PRIME = 2**_BITS - 1  # products of two numbers below it fit in an int64


class ShiftedSobol:
    """One fixed Sobol sequence, with bits flipped by a hash of the seed and the coordinate.

    Flipping the same bits of every point keeps them as evenly spread, and draws no random numbers,
    so the seed may be a tensor on the host that differs between the studies of a stack.
    """

    def __init__(self, dim: int) -> None:
        # Arrays, since a tensor must not outlive the transform or the mode that it is made in.
        self._keys = np.random.default_rng(0).integers(1, _PRIME, (3, dim))
        self._digits = np.zeros((0, dim), dtype=np.int64)

    def points(self, count: int, seed: int | Tensor, device: torch.device) -> Tensor:
        """The first `count x dim` points."""
        digits, dim = self._digits, self._keys.shape[1]
        if dim == 0:
            return torch.zeros(count, dim, dtype=torch.float64, device=device)
        if count > len(digits):
            points = qmc.Sobol(dim, bits=_BITS, seed=0).random_base2((count - 1).bit_length())
            self._digits = digits = (points * 2**_BITS).astype(np.int64)
        if isinstance(seed, Tensor):
            shift = _hash(seed % _PRIME, *torch.from_numpy(self._keys))
        else:
            shift = torch.from_numpy(_hash(int(seed) % _PRIME, *self._keys))
        flipped = constant(digits[:count], device, np.int64) ^ shift.to(device, non_blocking=True)
        return flipped.double() / 2**_BITS


def _hash(seed: Any, factors: Any, terms: Any, masks: Any) -> Any:
    mixed = (seed * factors + terms) % _PRIME
    for _ in range(2):
        mixed = mixed * (mixed ^ masks) % _PRIME
    return mixed
