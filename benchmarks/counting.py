"""What decides a GPU's speed, counted on any device: operator calls, and reads to the host."""

import sys
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from types import FrameType
from typing import Any, Self
from unittest.mock import patch

import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode

import rego_torch
from rego_torch._batching import is_stacked, scheduler

_PACKAGE = f"{Path(rego_torch.__file__).parent}/"
_MACHINERY = f"{_PACKAGE}_batching/"

# On CUDA these wait for the device: for a value, for the shape of their result, or for an error.
_WAITING = frozenset(
    """_local_scalar_dense equal allclose is_nonzero nonzero masked_select bincount _unique _unique2
    unique_dim unique_consecutive _linalg_check_errors _linalg_eigh linalg_eig _linalg_svd
    linalg_lstsq linalg_pinv linalg_matrix_exp""".split()  # noqa: SIM905
)
_INDEXING = frozenset({"index", "index_put", "index_put_", "_index_put_impl_"})
# These reach no operator on the CPU.
_TRANSFERS = frozenset({"tolist", "numpy", "cpu", "__array__"})


class Counts:
    """Counts inside `with`. An operator on a whole stack counts once, and so does a view.

    A transfer of a tensor that lives on the host anyway counts too, since on the CPU the two
    cannot be told apart. So `reads` is an upper bound.

    Attributes:
        calls, reads: By source line if `by_site`, and otherwise under "". Calls in a stack are
            under the name of its function.
        stacks, widths: By batched function, its stacks and the sum of their widths.
    """

    def __init__(self, by_site: bool = False) -> None:
        self.calls: Counter[str] = Counter()
        self.reads: Counter[str] = Counter()
        self.stacks: Counter[str] = Counter()
        self.widths: Counter[str] = Counter()
        self._by_site, self._function = by_site, ""
        self._is_paused = False
        self._modes = ExitStack()

    def __enter__(self) -> Self:
        call_as_one = scheduler.call_as_one

        def counted(function: Any, trees: Any, *rest: Any) -> Any:
            self._function = name = function.__qualname__
            try:
                found = call_as_one(function, trees, *rest)
            finally:
                self._function = ""
            self.stacks[name] += 1
            self.widths[name] += len(trees)
            return found

        self._modes.enter_context(patch.object(scheduler, "call_as_one", counted))
        self._modes.enter_context(_Transfers(self))
        self._modes.enter_context(_Operators(self))
        return self

    def __exit__(self, *_: object) -> None:
        self._modes.close()

    @contextmanager
    def paused(self) -> Iterator[None]:
        """Leave out what a simulator does."""
        self._is_paused = True
        try:
            yield
        finally:
            self._is_paused = False

    def note_call(self) -> None:
        if self._is_paused:
            return
        if self._function:
            self.calls[self._function if is_stacked() else f"stacking for {self._function}"] += 1
        else:
            self.calls[self._site()] += 1

    def note_read(self, how: str) -> None:
        if not self._is_paused:
            self.reads[f"{self._site()} {how}"] += 1

    def _site(self) -> str:
        """The innermost line of the package that led here, or else that of its batching."""
        frame: FrameType | None = sys._getframe() if self._by_site else None  # noqa: SLF001
        site = ""
        while frame is not None:
            file = frame.f_code.co_filename
            if file.startswith(_PACKAGE):
                here = f"{file.removeprefix(_PACKAGE)}:{frame.f_lineno} {frame.f_code.co_name}"
                if not file.startswith(_MACHINERY):
                    return here
                site = site or here
            frame = frame.f_back
        return site


class _Operators(TorchDispatchMode):
    def __init__(self, counts: Counts) -> None:
        super().__init__()
        self._counts = counts

    def __torch_dispatch__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        name = func.overloadpacket.__name__
        self._counts.note_call()
        if name == "equal" and args[0].dtype == torch.uint8:
            pass  # the states of generators, which are always on the host
        elif name in _WAITING or (name in _INDEXING and any(map(_is_mask, args[1]))):
            self._counts.note_read(name)
        with torch._C.DisableTorchFunction():  # noqa: SLF001
            return func(*args, **(kwargs or {}))


class _Transfers(TorchFunctionMode):
    def __init__(self, counts: Counts) -> None:
        super().__init__()
        self._counts = counts
        self._on_host: Tensor | None = None  # so that `.cpu().numpy()` is one read

    def __torch_function__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        result = func(*args, **(kwargs or {}))
        if (name := getattr(func, "__name__", "")) in _TRANSFERS:
            if args[0] is not self._on_host:
                self._counts.note_read(name)
            self._on_host = result if name == "cpu" else None
        return result


def _is_mask(index: Tensor | None) -> bool:
    return index is not None and index.dtype == torch.bool
