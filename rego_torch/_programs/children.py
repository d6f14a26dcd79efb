"""Ending a program, and all that it started."""

import contextlib
import os
import signal
import subprocess
import sys

import psutil

_GRACE = 2.0  # seconds in which a program can give back its licence

# Reads "+group" and "-group" lines. Its input closes when rego ends, however that happens.
_WATCHDOG = """
import os, signal, sys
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
    """Running programs, each the leader of a process group. On POSIX, none outlives rego."""

    def __init__(self) -> None:
        self._watchdog = None
        if os.name == "posix":
            self._watchdog = subprocess.Popen(
                [sys.executable, "-I", "-S", "-c", _WATCHDOG],
                bufsize=0,
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                start_new_session=True,
            )

    def add(self, process: subprocess.Popen[bytes]) -> None:
        self._send_to_watchdog(f"+{process.pid}\n")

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
        if os.name == "posix":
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
