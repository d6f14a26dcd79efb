"""A program's output stream, kept in bounded memory and disk space."""

import contextlib
import json
import re
import threading
from pathlib import Path
from typing import IO, Any

from .listing import Listing

KEPT_BYTES = 10**6  # of a stream's start, and of its end; also the longest line of outputs
_CHUNK = 2**16
_MOST_OPENINGS = 200  # lines at which an object over several lines is sought


class Capture:
    """Reads a pipe in a thread, copies it to a file and a listing, and looks for JSON."""

    def __init__(self, pipe: IO[bytes], path: Path, listing: Listing) -> None:
        self.last_object: dict[str, Any] | None = None
        self._tail = bytearray()
        self._line = b""
        self._size = 0
        self._path, self._listing = path, listing
        self._thread = threading.Thread(target=self._read, args=(pipe,), daemon=True)
        self._append(b"")
        self._thread.start()

    def finish(self, patience: float) -> None:
        """Wait for the end of the stream, which a detached process can hold back for ever."""
        self._thread.join(patience)
        self._scan(b"\n")
        self._listing.finish()
        if self.last_object is None:
            self.last_object = _spread_object(self.ending(KEPT_BYTES))
        if (unwritten := self._size - KEPT_BYTES) > 0:
            lost = unwritten - KEPT_BYTES
            gap = f"\n[{lost} bytes left out]\n".encode() if lost > 0 else b""
            self._append(gap + self._tail[-min(unwritten, KEPT_BYTES) :])

    def ending(self, size: int) -> str:
        """The last `size` bytes of the stream, as text."""
        return self._tail[-size:].decode(errors="replace").strip()

    def _read(self, pipe: IO[bytes]) -> None:
        with pipe:
            while chunk := pipe.read(_CHUNK):
                if self._size < KEPT_BYTES:
                    self._append(chunk[: KEPT_BYTES - self._size])
                self._size += len(chunk)
                self._tail += chunk
                del self._tail[:-KEPT_BYTES]
                self._scan(chunk)
                self._listing.feed(chunk)

    def _append(self, data: bytes) -> None:
        # A log that cannot be written must not cost the simulation.
        with contextlib.suppress(OSError), self._path.open("ab") as file:
            file.write(data)

    def _scan(self, chunk: bytes) -> None:
        whole, _, rest = (self._line + chunk.replace(b"\r", b"\n")).rpartition(b"\n")
        self._line = rest if len(rest) <= KEPT_BYTES else b"too long"
        for line in reversed(whole.split(b"\n") if b"{" in whole else []):
            text = line.decode("utf-8-sig", "replace").strip()
            if text.startswith("{"):
                with contextlib.suppress(ValueError, RecursionError):
                    self.last_object = json.loads(text)
                    return


def _spread_object(text: str) -> dict[str, Any] | None:
    """The last JSON object that starts a line and goes on over several."""
    starts = [match.start() for match in re.finditer(r"^\{", text, re.MULTILINE)]
    for start in reversed(starts[-_MOST_OPENINGS:]):
        with contextlib.suppress(ValueError, RecursionError):
            found, end = json.JSONDecoder().raw_decode(text, start)
            if "\n" in text[start:end]:
                return found
    return None
