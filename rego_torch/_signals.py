"""Ctrl-C and SIGTERM, held back while a finished simulation is being recorded."""

import signal
import threading
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Self

_USUAL = {signal.SIGINT: signal.default_int_handler, signal.SIGTERM: signal.SIG_DFL}


class Signals:
    """Inside `with`, either signal raises KeyboardInterrupt, but only where it is `allowed`.
    A handler that the user has set is left alone."""

    def __init__(self) -> None:
        self.received: int | None = None
        self._allowed = False
        self._taken: list[signal.Signals] = []

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            self._taken = [s for s, usual in _USUAL.items() if signal.getsignal(s) is usual]
        for number in self._taken:
            signal.signal(number, self._handle)
        return self

    def __exit__(self, *_: object) -> None:
        for number in self._taken:
            signal.signal(number, _USUAL[number])  # type: ignore[arg-type]

    def check(self) -> None:
        if self.received:
            raise KeyboardInterrupt

    @contextmanager
    def allowed(self) -> Iterator[None]:
        self._allowed = True
        try:
            self.check()
            yield
        finally:
            self._allowed = False

    def _handle(self, number: int, _: Any) -> None:
        self.received = number
        if self._allowed:
            raise KeyboardInterrupt


def raised_by_a_handler(error: BaseException) -> bool:
    """Whether it comes from the user's signal handler, and not from the code that was running."""
    handlers = {getattr(signal.getsignal(s), "__code__", None) for s in signal.valid_signals()}
    return any(frame.f_code in handlers for frame, _ in traceback.walk_tb(error.__traceback__))
