"""What a thread or a process keeps, and so all the studies of a batch would share."""

import logging
import sys
import warnings
from collections.abc import Callable
from functools import partial
from inspect import signature
from typing import Any

import numpy as np
import torch
from torch import Tensor

# Looked up and not imported: the solvers work without them.
_SETTINGS = "gpytorch.settings", "linear_operator.settings", "botorch.settings"


class Generators:
    """Torch's global generators: that of the host, and that of a device."""

    def __init__(self, device: torch.device) -> None:
        self._all = [torch.default_generator]
        if device.type == "cuda":
            torch.cuda.init()
            index = torch.cuda.current_device() if device.index is None else device.index
            self._all.append(torch.cuda.default_generators[index])

    def state(self) -> list[Tensor]:
        return [generator.get_state() for generator in self._all]

    def restore(self, state: list[Tensor]) -> None:
        for generator, own in zip(self._all, state, strict=True):
            generator.set_state(own)


class Settings:
    """Notices that code has changed a setting, as a plug-in does in a `with` block. No other study
    may take a turn until that block ends, or it would work under the setting, and later restore it.
    """

    def __init__(self, device: torch.device) -> None:
        self._getters: list[Callable[[], Any]] = [
            torch.is_inference_mode_enabled,
            torch.is_anomaly_enabled,
            torch.are_deterministic_algorithms_enabled,
            torch.get_default_dtype,
            torch.get_default_device,
            torch.get_num_threads,
            partial(logging.root.isEnabledFor, logging.CRITICAL),
            partial(logging.root.isEnabledFor, logging.WARNING),
            # `catch_warnings` and `redirect_stdout` put other objects in their places.
            lambda: (id(warnings.filters), id(sys.stdout), id(sys.stderr)),
        ]
        if np.__version__.startswith("1."):  # from 2.0, each study has its own `errstate`
            self._getters.append(np.geterr)
        for kind in {"cpu", device.type} & {"cpu", "cuda"}:
            self._getters += [partial(torch.is_autocast_enabled, kind)]
            self._getters += [partial(torch.get_autocast_dtype, kind)]
        modules = [sys.modules[name] for name in _SETTINGS if name in sys.modules]
        kinds = {kind for m in modules for kind in vars(m).values() if isinstance(kind, type)}
        self._getters += [getter for kind in kinds for getter in _getters_of(kind)]
        self.accept()

    def accept(self) -> None:
        """Take the settings as they now are for the usual ones."""
        self._usual = [getter() for getter in self._getters]

    def are_usual(self) -> bool:
        return self._usual == [getter() for getter in self._getters]


def _getters_of(kind: Any) -> list[Callable[[], Any]]:
    """A setting of GPyTorch's kind is a switch, a value, or a value for each dtype."""
    getters = [getattr(kind, name) for name in ("on", "value") if hasattr(kind, name)]
    if hasattr(kind, "value") and "dtype" in signature(kind.value).parameters:
        return [partial(kind.value, dtype) for dtype in (torch.float32, torch.float64)]
    return getters
