"""The journal's file: one writer, and every record on disk before the run goes on."""

import contextlib
import os
import weakref
from collections.abc import Callable
from pathlib import Path

from filelock import FileLock, Timeout

from ._checks import brief
from ._journal_format import Contents, JournalError, parse

PathLike = str | os.PathLike[str]

_WRITERS: "weakref.WeakValueDictionary[Path, Journal]" = weakref.WeakValueDictionary()


def read(path: PathLike) -> Contents:
    """What a journal holds now. This takes no lock, so it works during a run."""
    path = _checked(path)
    try:
        contents = parse(path.read_bytes(), path)
    except OSError as error:
        raise JournalError(f"Cannot read the journal {path}: {error.strerror}.") from error
    if contents.problem is None:
        raise JournalError(f"The journal {path} is empty. Run its study first.")
    return contents


class Journal:
    """The right to append to a journal, held until `close` or the end of the process.

    A later `Journal` of the same process takes over from an idle one, so that a notebook's cell
    can be run again. `check` raises JournalError if the contents are not the ones expected.
    """

    def __init__(self, path: PathLike, check: Callable[[Contents, Path], None]) -> None:
        self.path = _checked(path)
        self.busy = False
        # The system drops this lock when its process dies, so none is ever left behind.
        self._lock = FileLock(f"{self.path}.lock", thread_local=False)
        try:
            if (earlier := _WRITERS.get(self.path)) and not earlier.busy:
                if self.path.exists():  # a study that is refused takes nothing over
                    check(parse(self.path.read_bytes(), self.path), self.path)
                earlier.close()
            self.path.parent.mkdir(parents=True, exist_ok=True)
            self._lock.acquire(timeout=0)
            self.path.touch()
            data = self.path.read_bytes()
            self.contents = parse(data, self.path)
            check(self.contents, self.path)
        except Timeout:
            raise JournalError(
                f"The journal {self.path} is in use by another run. Wait for it, or read it with "
                "Study.load."
            ) from None
        except OSError as error:
            self.close()
            raise JournalError(f"Cannot open the journal {self.path}: {error.strerror}.") from error
        except JournalError:
            self.close()
            raise
        self._size = self.contents.size
        self._length: int | None = len(data)  # with any torn line; unknown after a failed write
        self._open_line = self._size > 0 and data[self._size - 1 : self._size] != b"\n"
        _WRITERS[self.path] = self

    def append(self, lines: bytes) -> None:
        """Write whole lines and sync them, or else leave the records as they were."""
        if not self._lock.is_locked:
            raise JournalError(
                f"This study no longer holds the journal {self.path}: it was closed, or another "
                "writer took over. Open the study again."
            )
        unrecorded = f"Not recorded: {lines[:20000].decode() or 'nothing'}"
        lines = b"\n" * self._open_line + lines
        try:
            with self.path.open("r+b") as file:
                # Some shared file systems lock within one node only, and a lock can be deleted.
                length = file.seek(0, os.SEEK_END)
                if length < self._size or self._length not in (None, length):
                    raise JournalError(
                        f"Another program has changed the journal {self.path}. Stop it, and "
                        f"resume. {unrecorded}"
                    )
                self._length = None
                file.truncate(self._size)  # cuts off a torn line
                file.seek(self._size)
                file.write(lines)
                file.flush()
                os.fsync(file.fileno())
            if self._size == 0:
                _sync_folder(self.path.parent)
        except OSError as error:
            with contextlib.suppress(OSError):
                if self._length is None:
                    os.truncate(self.path, self._size)
                    self._length = self._size
            raise OSError(
                error.errno,
                f"Cannot write to the journal {self.path}: {error.strerror}. Its earlier records "
                f"are intact, so make room and resume. {unrecorded}",
            ) from error
        self._size = self._length = self._size + len(lines)
        self._open_line = False

    def close(self) -> None:
        self._lock.release(force=True)


def _checked(path: PathLike) -> Path:
    if not isinstance(path, str | os.PathLike) or not str(path):
        raise JournalError(f"`journal` is {brief(path)}. Give the path of a file.")
    resolved = Path(path).expanduser().resolve()
    if resolved.is_dir():
        raise JournalError(f"The journal {resolved} is a folder. Give the path of a file.")
    return resolved


def _sync_folder(folder: Path) -> None:
    """A new file survives a power cut only once its name does. Not every system can ask."""
    with contextlib.suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
