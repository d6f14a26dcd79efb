"""Keeps a second writer from a journal, and never outlasts the process that took it.

There are two guards, as cluster file systems often cannot lock: the system's lock, and a note in
the lock file that names the holder. Only the holder's own host can tell whether it still lives, so
a note from elsewhere blocks nothing. The journal detects the writers that get past both.
"""

import contextlib
import errno
import json
import logging
import os
import socket
import sys
import time
import weakref
from io import FileIO
from pathlib import Path

import psutil

if sys.platform == "win32":
    import msvcrt
else:
    import fcntl

_log = logging.getLogger(__name__)
_SETTLING = 0.25  # seconds for a new holder to write its note, or for a dead one's lock to go
_LOCKED_BYTE = 2**20  # Windows lets nobody else read what is locked, so it lies past the note
_FILES: "weakref.WeakSet[FileIO]" = weakref.WeakSet()


class InUse(Exception):
    """A live process holds the lock."""


class Lock:
    """Held until it is released or dropped, or its process ends. Forked children do not hold it."""

    def __init__(self, path: Path) -> None:
        with contextlib.ExitStack() as on_failure:
            file = on_failure.enter_context(_open(path))
            free, lives = _lock(file, path), _holder_lives(file)
            if not free and lives is False:
                time.sleep(_SETTLING)
                free, lives = _lock(file, path), _holder_lives(file)
            if not free and lives is False and _remove(file, path):
                file = on_failure.enter_context(_open(path))
                free, lives = _lock(file, path), _holder_lives(file)
            if not free or lives:
                raise InUse
            holder = {"pid": os.getpid(), "started": _started(os.getpid())}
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


def _lock(file: FileIO, path: Path) -> bool:
    """False if another has the lock. A file system that cannot lock does not stop the run."""
    try:
        if sys.platform == "win32":
            file.seek(_LOCKED_BYTE)
            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            fcntl.flock(file.fileno(), fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        if error.errno in (errno.EAGAIN, errno.EACCES):
            return False
        _log.warning("Cannot lock %s (%s), so only the note in it keeps others out", path, error)
    return True


def _remove(file: FileIO, path: Path) -> bool:
    """Compiled code can fork unseen by Python, and its orphan then keeps the old file locked."""
    if sys.platform == "win32" or not os.path.samestat(os.fstat(file.fileno()), path.stat()):
        return False  # nothing forks there, or another run has just replaced it
    _log.info("Replacing %s, which an orphan of an ended run has locked", path)
    path.unlink(missing_ok=True)
    file.close()
    return True


def _place(file: FileIO) -> str:
    """The host, boot, container and file of a note. Elsewhere its pid means nothing."""
    boot = container = ""
    with contextlib.suppress(OSError):
        container = os.readlink("/proc/self/ns/pid")
        boot = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
    return f"{socket.gethostname()} {boot} {container} {os.fstat(file.fileno()).st_ino}"


def _started(pid: int) -> float:
    """What tells apart the processes that have had one pid. On Linux it is the ticks since boot,
    because psutil's time of day moves whenever the clock is set."""
    with contextlib.suppress(OSError):
        if sys.platform == "linux":
            return int(Path(f"/proc/{pid}/stat").read_bytes().rpartition(b")")[2].split()[19])
    return psutil.Process(pid).create_time()


def _holder_lives(file: FileIO) -> bool | None:
    """Whether the process that the note names is running, or None if that cannot be told.

    Only the lack of a process proves a death. Another start leaves it to the system's lock.
    """
    try:
        file.seek(0)
        note = json.loads(file.read())
        if note["place"] != _place(file):
            return None
        if psutil.Process(note["pid"]).status() == psutil.STATUS_ZOMBIE:
            return False
        return _started(note["pid"]) == note["started"] or None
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
        if sys.platform == "win32":
            file.seek(_LOCKED_BYTE)
            msvcrt.locking(file.fileno(), msvcrt.LK_UNLCK, 1)  # after closing, it may linger
        else:
            fcntl.flock(file.fileno(), fcntl.LOCK_UN)  # closing is not enough while a child has it


def _close_in_child() -> None:
    """Close a fork's copies of the lock files, as an `flock` lasts until every copy is closed."""
    for file in list(_FILES):
        with contextlib.suppress(OSError):
            file.close()


if sys.platform != "win32":
    os.register_at_fork(after_in_child=_close_in_child)
