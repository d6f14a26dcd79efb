"""Sending a simulator to a new process, so that it can use `multiprocessing` there.

A function of the user's script travels by value, but a `multiprocessing.Pool` looks it up by name
in `__main__`. So the new process gets a `__main__` that stands for the script.
"""

import io
import multiprocessing
import os
import pickle
import sys
from dataclasses import dataclass
from importlib.machinery import ModuleSpec
from types import FunctionType, ModuleType
from typing import Any, Self

import cloudpickle

from .simulation import Simulator

_replaced: list[ModuleType] = []  # the old `__main__` is still running


@dataclass(frozen=True)
class Script:
    """What `multiprocessing` would know of the user's program, in the run's own process."""

    file: str | None
    module: str | None
    start_method: str | None

    @classmethod
    def current(cls) -> Self:
        main = sys.modules["__main__"]
        module = getattr(getattr(main, "__spec__", None), "name", None)
        method = multiprocessing.get_start_method(allow_none=True)
        return cls(getattr(main, "__file__", None), module, method)


class _Pickler(cloudpickle.Pickler):
    """Notes the script's functions and classes as it meets them."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.names: dict[str, Any] = {}

    def reducer_override(self, obj: Any) -> Any:
        if isinstance(obj, FunctionType | type) and obj.__module__ == "__main__":
            self.names.setdefault(obj.__qualname__, obj)
        return super().reducer_override(obj)


def pack(simulate: Simulator, script: Script) -> bytes:
    first = _Pickler(io.BytesIO())
    first.dump(simulate)
    return cloudpickle.dumps((simulate, first.names, script))


def unpack(packed: bytes) -> Simulator:
    """Call it only in a worker process of ours, whose `__main__` it replaces."""
    simulate, names, script = pickle.loads(packed)
    main = ModuleType("__main__")
    vars(main).update(names)
    if script.file and os.path.exists(script.file):  # a process that is spawned imports it
        main.__file__ = script.file
        main.__spec__ = ModuleSpec(script.module, None) if script.module else None
    _replaced.append(sys.modules["__main__"])
    sys.modules["__main__"] = sys.modules["__mp_main__"] = main
    known = script.start_method in multiprocessing.get_all_start_methods()
    multiprocessing.set_start_method(script.start_method if known else None, force=True)
    return simulate
