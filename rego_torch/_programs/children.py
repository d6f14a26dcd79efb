"""Starting a program so that it can be ended, with all that it starts."""

import contextlib
import errno
import os
import signal
import subprocess
import sys
import time
from typing import Any

import psutil

from .._execution.simulation import our_own
from .._execution.windows_job import WindowsJob, join

_GRACE = 2.0  # seconds in which a program can give back its licence
_CREATE_SUSPENDED = 0x4
_BUSY_TRIES = 20

# Reads "+group" and "-group" lines. Its input closes when rego ends, however that happens.
_WATCHDOG = """
import os, signal, sys
for name in "HUP", "INT", "TERM", "USR1", "USR2":
    signal.signal(getattr(signal, "SIG" + name), signal.SIG_IGN)
groups = set()
for line in sys.stdin:
    (groups.add if line[0] == "+" else groups.discard)(int(line[1:]))
for group in groups:
    try:
        os.killpg(group, signal.SIGKILL)
    except OSError:
        pass
"""


class Children:
    """Running programs, none of which outlives rego, or hears its Ctrl-C.

    Each leads a process group that a watchdog knows of. On Windows each has a job object.
    """

    def __init__(self) -> None:
        self._watchdog = None
        self._jobs: dict[subprocess.Popen[bytes], WindowsJob] = {}
        if sys.platform != "win32":
            with our_own("start a process"):
                self._watchdog = subprocess.Popen(
                    [sys.executable, "-I", "-S", "-c", _WATCHDOG],
                    bufsize=0,
                    stdin=subprocess.PIPE,
                    stdout=subprocess.DEVNULL,
                    stderr=subprocess.DEVNULL,
                    start_new_session=True,
                )

    def start(self, command: list[str] | str, **options: Any) -> subprocess.Popen[bytes]:
        """As `subprocess.Popen`. The caller must `end` the process."""
        if sys.platform != "win32":
            process = _start_when_written(command, start_new_session=True, **options)
            self._send_to_watchdog(f"+{process.pid}\n")
            return process
        # It waits until it is in the job, so that it starts nothing outside.
        job, flags = WindowsJob(), subprocess.CREATE_NEW_PROCESS_GROUP | _CREATE_SUSPENDED
        process = subprocess.Popen(command, creationflags=flags, **options)
        try:
            join(job.name, process.pid)
            psutil.Process(process.pid).resume()
        except BaseException:
            process.kill()
            raise
        self._jobs[process] = job
        return process

    def end(self, process: subprocess.Popen[bytes]) -> None:
        """End a program that still runs, and whatever a finished one has left in its group."""
        if process.poll() is None:
            family = []
            with contextlib.suppress(psutil.Error):  # the tree also has those who left the group
                leader = psutil.Process(process.pid)
                family = [leader, *leader.children(recursive=True)]
            for member in family:
                with contextlib.suppress(psutil.Error):
                    member.terminate()
            for member in psutil.wait_procs(family, _GRACE)[1]:
                with contextlib.suppress(psutil.Error):
                    member.kill()
        if sys.platform == "win32":
            self._jobs.pop(process).close()
        else:
            with contextlib.suppress(OSError):
                os.killpg(process.pid, signal.SIGKILL)
        process.wait()
        self._send_to_watchdog(f"-{process.pid}\n")

    def close(self) -> None:
        if self._watchdog:
            self._watchdog.communicate()

    def _send_to_watchdog(self, line: str) -> None:
        if self._watchdog and self._watchdog.stdin:
            with contextlib.suppress(OSError):
                self._watchdog.stdin.write(line.encode())


def _start_when_written(command: list[str] | str, **options: Any) -> subprocess.Popen[bytes]:
    """A script that was just written is busy while another thread's fork still has it open."""
    for _ in range(_BUSY_TRIES):
        try:
            return subprocess.Popen(command, **options)
        except OSError as error:
            if error.errno != errno.ETXTBSY:
                raise
        time.sleep(0.05)
    return subprocess.Popen(command, **options)
