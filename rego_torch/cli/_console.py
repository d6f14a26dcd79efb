"""Data goes to standard output, and messages to standard error."""

import json
import math
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import fields, is_dataclass
from typing import Any

from tqdm import tqdm

from .._records.result import Result

FAILED, MISUSED, INTERRUPTED, PIPE_CLOSED = 1, 2, 130, 141  # exit codes
_PATIENCE = 2.0  # seconds


def say(message: str) -> None:
    """A message, above any progress bar."""
    tqdm.write(message, file=sys.stderr)


@contextmanager
def waiting(what: str) -> Iterator[None]:
    """On a terminal, show `what` is being done and for how long, once that takes a while."""
    done = threading.Event()
    with tqdm(
        desc=what, bar_format="{desc}: {elapsed}", delay=_PATIENCE, leave=False, disable=None
    ) as line:

        def tick() -> None:
            while not done.wait(_PATIENCE / 4):
                line.update()

        (thread := threading.Thread(target=tick, daemon=True)).start()
        try:
            yield
        finally:
            done.set()
            thread.join()


def print_json(data: Any, indent: int | None = None) -> None:
    """Strict JSON, with null for NaN and infinity, and the public fields of a dataclass."""
    print(json.dumps(_plain(data), indent=indent, allow_nan=False), flush=True)


def print_result(result: object, as_json: bool) -> None:
    if as_json:
        print_json(result, indent=2)
    else:
        print(result)


def with_units(data: dict[str, Any], units: dict[str, str]) -> dict[str, Any]:
    """JSON keeps its numbers bare, so their labels go beside them."""
    return data | {"units": units} if units else data


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"


def _plain(value: Any) -> Any:
    if is_dataclass(value):
        public = {f.name: getattr(value, f.name) for f in fields(value) if f.name[0] != "_"}
        if isinstance(value, Result):  # what its table shows besides
            public["improvement"] = value.improvement
            public |= {key: vars(value).get(f"_{key}") for key in ("units", "rounding")}
        value = public
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
