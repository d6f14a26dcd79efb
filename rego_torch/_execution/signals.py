"""The signals that stop a run, held back while a finished simulation is being recorded."""

import os
import signal
import sys
import threading
import time
import traceback
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import Any, Self

# Schedulers also send these. They still end the process, once the records are in order.
_FATAL = [s for s in signal.Signals if s.name in ("SIGHUP", "SIGUSR1", "SIGUSR2", "SIGXCPU")]
_DEFAULTS: dict[signal.Signals, Any] = {
    signal.SIGINT: signal.default_int_handler,
    **dict.fromkeys([signal.SIGTERM, *_FATAL], signal.SIG_DFL),
}
_fork = threading.local()  # while a thread forks, `mask` holds the signals it had blocked before
# The studies of a batch take turns in one thread, and each has a context of its own.
_ALLOWED: ContextVar[tuple["Signals", ...]] = ContextVar("allowed", default=())


class Signals:
    """Turns those signals into KeyboardInterrupt, at moments when that loses nothing.

    Inside `with`, a signal is noted in `received`, and raised only in an `allowed` block or by
    `check`. A handler that the user or the simulator sets is left alone, and no fork inherits ours.

    Attributes:
        heard_at: When the first one came, by `time.monotonic`.
        is_ctrl_c: Whether a person sent it. Any other may have reached a solver first.
    """

    def __init__(self) -> None:
        self.received: int | None = None
        self.heard_at: float | None = None
        self.is_ctrl_c = False
        self._taken: list[signal.Signals] = []

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            self._taken = [s for s, usual in _DEFAULTS.items() if signal.getsignal(s) is usual]
            self._taken = [s for s in self._taken if not (s in _FATAL and _is_caught(s))]
        for number in self._taken:
            signal.signal(number, self._handle)
        return self

    def __exit__(self, *_: object) -> None:
        _restore_handlers(self._taken)
        if self.received in _FATAL:
            signal.raise_signal(self.received)

    def hear(self, number: int | None = None) -> None:
        """Note a signal. Its number is not known if the user's own handler took it."""
        if self.heard_at is None:
            self.is_ctrl_c = number in (signal.SIGINT, None) and _has_a_keyboard()
            self.heard_at = time.monotonic()

    def check(self) -> None:
        if self.received:
            raise KeyboardInterrupt

    @contextmanager
    def allowed(self) -> Iterator[None]:
        before = _ALLOWED.get()
        try:
            _ALLOWED.set((*before, self))
            self.check()
            yield
        finally:
            _ALLOWED.set(before)

    def _handle(self, number: int, _: Any) -> None:
        self.hear(number)
        self.received = number
        # Python drops what a fork's hook raises.
        if self in _ALLOWED.get() and not hasattr(_fork, "mask"):
            raise KeyboardInterrupt


def raised_by_a_handler(error: BaseException) -> bool:
    """Whether it comes from the user's signal handler, and not from the code that was running."""
    handlers = {getattr(signal.getsignal(s), "__code__", None) for s in signal.valid_signals()}
    return any(frame.f_code in handlers for frame, _ in traceback.walk_tb(error.__traceback__))


def _has_a_keyboard() -> bool:
    """Whether this is a notebook, or in a terminal's foreground. Windows has no other SIGINT."""
    if sys.platform == "win32" or "ipykernel" in sys.modules:
        return True
    with suppress(OSError), open("/dev/tty", "rb", buffering=0) as terminal:
        return os.tcgetpgrp(terminal.fileno()) == os.getpgrp()
    return False


def _is_caught(number: int) -> bool:
    """Python does not know of a handler that compiled code has set, as `faulthandler` does."""
    with suppress(OSError, IndexError):
        mask = Path("/proc/self/status").read_bytes().partition(b"SigCgt:")[2].split()[0]
        return bool(int(mask, 16) >> (number - 1) & 1)
    return False


def _is_ours(number: signal.Signals) -> bool:
    return isinstance(getattr(signal.getsignal(number), "__self__", None), Signals)


def _restore_handlers(numbers: Iterable[signal.Signals]) -> None:
    for number in filter(_is_ours, numbers):
        signal.signal(number, _DEFAULTS[number])


def _before_fork() -> None:
    """A signal that reached the child before its handlers were put back would be swallowed, and
    a `multiprocessing.Pool` would wait for that child for ever. So hold signals until then."""
    if sys.platform != "win32" and (ours := list(filter(_is_ours, _DEFAULTS))):
        _fork.mask = signal.pthread_sigmask(signal.SIG_BLOCK, [])
        signal.pthread_sigmask(signal.SIG_BLOCK, ours)


def _after_fork() -> None:
    if sys.platform != "win32" and hasattr(_fork, "mask"):
        try:
            signal.pthread_sigmask(signal.SIG_SETMASK, _fork.mask)
        finally:
            del _fork.mask


def _in_child() -> None:
    _restore_handlers(_DEFAULTS)
    _after_fork()


if sys.platform != "win32":
    os.register_at_fork(before=_before_fork, after_in_parent=_after_fork, after_in_child=_in_child)
