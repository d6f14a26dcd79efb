"""Numbers from the host as tensors."""

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor


def constant(data: ArrayLike, device: torch.device, dtype: type = float) -> Tensor:
    """A new tensor of these numbers. The host does not wait for the device to take them."""
    return torch.from_numpy(np.array(data, dtype=dtype)).to(device, non_blocking=True)
