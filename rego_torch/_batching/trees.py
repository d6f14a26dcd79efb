"""Arguments taken apart into a structure and its leaves, and put together again.

Calls can share a batch if their structures are equal. A structure holds the classes, the plain
numbers and strings, and the shapes. The leaves are what may differ: tensors, arrays and seeds.
An object gives its attributes, or what its method `_batch_state` returns. One whose class sets
`_batch_state = None` is never taken apart, so calls must hold the very same one.
"""

from collections import OrderedDict
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import is_dataclass
from functools import partial
from types import MethodType
from typing import Any, NamedTuple, NoReturn

import numpy as np
import torch
from torch import Tensor

_PLAIN = frozenset({type(None), bool, int, float, str, slice, torch.dtype, torch.device})
_PACKAGE = __name__.partition(".")[0]


class Seed(int):
    """A seed that may differ between studies. In a batch it is a tensor."""

    def __add__(self, other: int) -> "Seed":
        return Seed(int(self) + other)


class Each(tuple):
    """What the host knows of each of a study's rows. A stack gets that of all its studies, end to
    end, as `over_rows` gives their tensors."""


class Padded(NamedTuple):
    """Rows whose number may differ between studies. A batch fills up with copies of the last."""

    rows: np.ndarray


class _Withheld:
    _batch_state = None

    def _refuse(self, *_: object) -> NoReturn:
        raise TypeError("it uses a value that each study keeps to itself")

    __bool__ = __getitem__ = __eq__ = __index__ = __iter__ = get = _refuse
    __hash__ = object.__hash__


WITHHELD: Any = _Withheld()  # in a `_batch_state`, stands for what cannot be stacked


class Unstackable(Exception):
    """The arguments hold something that no batch can."""


class _Identity:
    """An object that is equal only to itself, whatever its own class says."""

    def __init__(self, value: object) -> None:
        self.value = value

    def __hash__(self) -> int:
        return id(self.value)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Identity) and other.value is self.value


class Tree:
    """A value taken apart. Objects in `known` are only referred to, by their place in that list.

    Attributes:
        structure: Equal for values that can be stacked.
        leaves: What may differ between such values.
        objects: Every tensor and object that was met, so that one met twice stays one.
    """

    def __init__(self, value: Any, known: Sequence[Any] = ()) -> None:
        self.leaves: list[Any] = []
        self.objects = list(known)
        self._places = {id(item): place for place, item in enumerate(known)}
        self.structure = self._take_apart(value)

    def _take_apart(self, value: Any) -> Hashable:
        kind: Any = type(value)
        if kind in _PLAIN:
            return "plain", kind, value
        way = _WAYS.get(kind) or _way_of(kind)
        if way == "sequence":
            return way, kind, tuple([self._take_apart(item) for item in value])
        if way == "mapping":
            return way, kind, self._entries(value)
        if way == "opaque":
            return way, kind, _Identity(value)
        if way == "leaf":
            self.leaves.append(value)
            return way, kind, _shape(value)
        if way == "partial":
            return way, kind, self._take_apart((value.func, value.args, value.keywords))
        if way == "method":
            return way, kind, self._take_apart((value.__func__, value.__self__))
        if (place := self._places.get(id(value))) is not None:
            return "again", None, place
        self._places[id(value)] = len(self.objects)
        self.objects.append(value)
        if way == "object":
            state = getattr(kind, "_batch_state", vars)(value)
            return way, kind, self._entries(state)
        if kind is torch.nn.Parameter or value.requires_grad:
            raise Unstackable("it holds a model with parameters of its own")
        self.leaves.append(value)
        return way, value.dtype, value.shape

    def _entries(self, mapping: dict) -> Hashable:
        return tuple([(key, self._take_apart(item)) for key, item in mapping.items()])


def put_together(structure: Any, leaves: Iterator[Any], objects: list[Any]) -> Any:
    """The value with this structure and these leaves. `objects` grows as `Tree.objects` did."""
    way, kind, parts = structure
    if way == "plain":
        return parts
    if way == "opaque":
        return parts.value
    if way == "again":
        return objects[parts]
    if way == "leaf":
        return next(leaves)
    if way == "tensor":
        objects.append(next(leaves))
        return objects[-1]
    if way == "sequence":
        items = [put_together(part, leaves, objects) for part in parts]
        return kind(*items) if hasattr(kind, "_fields") else kind(items)
    if way == "mapping":
        return kind([(key, put_together(part, leaves, objects)) for key, part in parts])
    if way == "object":
        objects.append(value := object.__new__(kind))
        vars(value).update([(key, put_together(part, leaves, objects)) for key, part in parts])
        return value
    function, *rest = put_together(parts, leaves, objects)
    return MethodType(function, *rest) if way == "method" else kind(function, *rest[0], **rest[1])


def stacked(leaves: Sequence[Any]) -> Any:
    """One leaf of each study as a single one. What came from the host is a tensor there."""
    first = leaves[0]
    if isinstance(first, Tensor):
        return torch.stack(list(leaves))
    if isinstance(first, Each):
        return Each(item for leaf in leaves for item in leaf)
    if isinstance(first, Padded):
        rows = np.arange(max(len(leaf.rows) for leaf in leaves))
        leaves = [leaf.rows.take(rows, axis=0, mode="clip") for leaf in leaves]
    return torch.from_numpy(np.array(leaves))


def _shape(leaf: Any) -> Hashable:
    if isinstance(leaf, Padded):
        return leaf.rows.shape[1:]
    return len(leaf) if isinstance(leaf, Each) else getattr(leaf, "shape", None)


_WAYS: Mapping[type, str] = {
    **dict.fromkeys([Seed, Each, Padded, np.ndarray], "leaf"),
    **dict.fromkeys([tuple, list, set, torch.Size], "sequence"),
    **dict.fromkeys([dict, OrderedDict], "mapping"),
    Tensor: "tensor",
    partial: "partial",
    MethodType: "method",
}


def _way_of(kind: Any) -> str:
    if issubclass(kind, Tensor):
        return "tensor"
    if hasattr(kind, "_fields"):
        return "sequence"
    if hasattr(kind, "_batch_state"):
        return "object" if kind._batch_state else "opaque"  # noqa: SLF001
    if issubclass(kind, str | int | type) or not kind.__dictoffset__:
        return "opaque"
    is_ours = any(base.__module__.startswith(_PACKAGE) for base in kind.__mro__)
    is_open = is_ours or is_dataclass(kind) or issubclass(kind, torch.nn.Module)
    return "object" if is_open else "opaque"
