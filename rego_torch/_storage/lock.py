"""Keeps a second writer from a journal, and never outlasts the process that took it.

There are two guards, as cluster file systems often have no working `flock`: that lock, and a note
in the lock file that names the holder. Only the holder's own host can tell whether it still lives,
so a note from elsewhere blocks nothing. The journal detects the writers that get past both.
"""

import contextlib
import errno
import json
import logging
import os
import socket
import sys
import weakref
from io import FileIO
from pathlib import Path

import psutil

if sys.platform != "win32":
    import fcntl

_log = logging.getLogger(__name__)
_CLOCK_SLACK = 5  # seconds: a process's start time moves when the clock is corrected
_FILES: "weakref.WeakSet[FileIO]" = weakref.WeakSet()


class InUse(Exception):
    """A live process holds the lock."""


class Lock:
    """Held until it is released or dropped, or its process ends. Forked children do not hold it."""

    def __init__(self, path: Path) -> None:
        with contextlib.ExitStack() as on_failure:
            file = on_failure.enter_context(_open(path))
            free, lives = _flock(file, path), _holder_lives(file)
            if not free and lives is False:
                # Compiled code forked, unseen by Python, and the orphan has the old file locked.
                _log.info("Replacing %s, which an orphan of an ended run has locked", path)
                path.unlink(missing_ok=True)
                file.close()
                file = on_failure.enter_context(_open(path))
                free, lives = _flock(file, path), _holder_lives(file)
            if not free or lives:
                raise InUse
            holder = {"pid": os.getpid(), "started": psutil.Process().create_time()}
            note = json.dumps({"place": _place(file), **holder}).encode()
            with contextlib.suppress(OSError):  # a full disk, or another user's file
                file.seek(0)
                file.write(note)
                file.truncate()
            on_failure.pop_all()
        self._file = file
        self._release = weakref.finalize(self, _release, file, note)

    @property
    def held(self) -> bool:
        return not self._file.closed

    def release(self) -> None:
        self._release()


def _open(path: Path) -> FileIO:
    try:
        file = FileIO(os.open(path, os.O_RDWR | os.O_CREAT, 0o666), "r+")
    except PermissionError:
        if not path.exists():
            raise
        file = FileIO(path)  # another user's file can still be locked
    _FILES.add(file)
    return file


def _flock(file: FileIO, path: Path) -> bool:
    """False if another has the lock. A file system that cannot lock does not stop the run."""
    try:
        if sys.platform != "win32":
            fcntl.flock(file.fileno(), fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        if error.errno in (errno.EAGAIN, errno.EACCES):
            return False
        _log.warning("Cannot lock %s (%s), so only the note in it keeps others out", path, error)
    return True


def _place(file: FileIO) -> str:
    """The host, container and file for which a note is valid. Elsewhere its pid means nothing."""
    container = ""
    with contextlib.suppress(OSError):
        container = os.readlink("/proc/self/ns/pid")
    return f"{socket.gethostname()} {container} {os.fstat(file.fileno()).st_ino}"


def _holder_lives(file: FileIO) -> bool | None:
    """Whether the process that the note names is running, or None if that cannot be told."""
    try:
        note = json.loads(file.read())
        if note["place"] != _place(file):
            return None
        process = psutil.Process(note["pid"])
        same = abs(process.create_time() - note["started"]) < _CLOCK_SLACK  # pids are reused
        return same and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
    except (psutil.Error, OSError, ValueError, KeyError, TypeError):
        return None


def _release(file: FileIO, note: bytes) -> None:
    """Unlock the file, but keep it: otherwise two writers could each lock a file of that name."""
    if file.closed:
        return
    with contextlib.suppress(OSError), file:
        with contextlib.suppress(OSError):
            file.seek(0)
            if file.read() == note:
                file.truncate(0)
        if sys.platform != "win32":
            fcntl.flock(file.fileno(), fcntl.LOCK_UN)  # closing is not enough while a child has it


def _close_in_child() -> None:
    """Close a fork's copies of the lock files, as an `flock` lasts until every copy is closed."""
    for file in list(_FILES):
        with contextlib.suppress(OSError):
            file.close()


if sys.platform != "win32":
    os.register_at_fork(after_in_child=_close_in_child)
