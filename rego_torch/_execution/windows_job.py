"""A job object, which is to Windows what a process group and its watchdog are to POSIX."""

import ctypes
import functools
import uuid
import weakref
from ctypes import wintypes
from typing import Any

_windows: Any = ctypes  # with the names that it has only on Windows
_EXTENDED_LIMITS, _KILL_ON_JOB_CLOSE, _BREAKAWAY_OK = 9, 0x2000, 0x800
_JOB_ASSIGN_PROCESS, _PROCESS_SET_QUOTA, _PROCESS_TERMINATE = 0x1, 0x100, 0x1


class _Limits(ctypes.Structure):
    """JOBOBJECT_EXTENDED_LIMIT_INFORMATION, of which only the flags are set."""

    _fields_ = (
        ("times", ctypes.c_int64 * 2),
        ("flags", wintypes.DWORD),
        ("working_set", ctypes.c_size_t * 2),
        ("processes", wintypes.DWORD),
        ("affinity", ctypes.c_size_t),
        ("classes", wintypes.DWORD * 2),
        ("io", ctypes.c_uint64 * 6),
        ("memory", ctypes.c_size_t * 4),
    )


class WindowsJob:
    """Its processes, and all that they start, are killed when it is closed or this process ends."""

    def __init__(self) -> None:
        self.name = f"rego-{uuid.uuid4().hex}"
        handle = wintypes.HANDLE(_call("CreateJobObjectW", None, self.name))
        self.close = weakref.finalize(self, _call, "CloseHandle", handle)
        # Some solvers ask to start a licence server outside the job, and fail if they may not.
        limits = _Limits(flags=_KILL_ON_JOB_CLOSE | _BREAKAWAY_OK)
        size = ctypes.sizeof(limits)
        _call("SetInformationJobObject", handle, _EXTENDED_LIMITS, ctypes.byref(limits), size)


def join(name: str, pid: int) -> None:
    """Put a process in the job of that name. It raises OSError if the job's owner has ended."""
    job = wintypes.HANDLE(_call("OpenJobObjectW", _JOB_ASSIGN_PROCESS, False, name))
    try:
        rights = _PROCESS_SET_QUOTA | _PROCESS_TERMINATE
        process = wintypes.HANDLE(_call("OpenProcess", rights, False, pid))
        try:
            _call("AssignProcessToJobObject", job, process)
        finally:
            _call("CloseHandle", process)
    finally:
        _call("CloseHandle", job)  # a second handle would keep the job alive


def ignore_ctrl_c() -> None:
    """For this process and those that it starts. A process without a console hears none."""
    _kernel().SetConsoleCtrlHandler(None, True)


@functools.cache
def _kernel() -> Any:
    kernel = _windows.WinDLL("kernel32", use_last_error=True)
    for function in (kernel.CreateJobObjectW, kernel.OpenJobObjectW, kernel.OpenProcess):
        function.restype = wintypes.HANDLE
    return kernel


def _call(function: str, *arguments: Any) -> int:
    if not (result := getattr(_kernel(), function)(*arguments)):
        raise _windows.WinError(_windows.get_last_error())
    return result
