"""The journal's lines. docs/journal.md describes them."""

import json
import math
import zlib
from collections.abc import Collection
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

from .._problem.problem import Problem
from .._problem.schema import describe, rebuild
from .._problem.values import checked_inputs, checked_outputs
from .._records.trial import Incumbent, Trial, completed, discarded, finished

FORMAT, VERSION = "rego-torch journal", 3
_OPENING = f'{{"format": "{FORMAT}"'.encode()
_NOTES = ("strategy", "options", "state")
_NOT_FINITE = "$float"  # JSON has no NaN or infinity


class JournalError(ValueError):
    """A journal cannot be used. Its records are left as they were."""


@dataclass
class Contents:
    """What a journal's records add up to.

    Attributes:
        problem: The latest one.
        recorded: The trials as they were written, with only what the simulator returned.
        trials: The same as the latest problem sees them, with its formulas.
        start: The starting design, if one was given.
        strategy: The name of the strategy that proposed last, if it has one.
        options: That strategy's options, as plain data.
        state: What it carried away from its last proposal, as plain data.
        files: A checksum for each file of the simulator, by name.
        changed_at: How many trials there were at the last discard or revision. What a strategy
            had concluded before then may not hold.
        revised_at: How many there were at the last revision.
        converged_at: How many there were when a run last converged.
        version: The format version of the last record.
        size: The length of the whole records, in bytes.
    """

    problem: Problem | None = None
    seed: int = 0
    recorded: list[Trial] = field(default_factory=list)
    trials: list[Trial] = field(default_factory=list)
    start: dict[str, Any] | None = None
    strategy: str | None = None
    options: dict[str, Any] = field(default_factory=dict)
    state: dict[str, Any] | None = None
    files: dict[str, str] | None = None
    changed_at: int = 0
    revised_at: int = 0
    converged_at: int = 0
    version: int = VERSION
    size: int = 0

    def put(self, trial: Trial) -> None:
        """Add a new trial, or replace the one with its id."""
        at = slice(trial.id, trial.id + 1)
        self.recorded[at] = [trial]
        self.trials[at] = [completed(self.problem, trial) if self.problem else trial]

    def copy(self) -> "Contents":
        return replace(self, recorded=list(self.recorded), trials=list(self.trials))


def as_simulated(contents: Contents, needed: Collection[str]) -> list[Trial]:
    """The trials with what the simulator returned, and only those formulas that are `needed`."""
    trials = []
    for trial, seen in zip(contents.recorded, contents.trials, strict=True):
        formulas = {name: v for name, v in (seen.outputs or {}).items() if name in needed}
        trials.append(replace(trial, outputs=formulas | trial.outputs) if trial.outputs else seen)
    return trials


def header_line(problem: Problem, seed: int) -> bytes:
    return _line({"format": FORMAT, "version": VERSION, "seed": seed, "problem": describe(problem)})


def trial_line(trial: Trial, notes: dict[str, Any]) -> bytes:
    """A trial's line. `notes` are the fields that `apply_notes` reads."""
    return _line({key: value for key, value in asdict(trial).items() if value is not None} | notes)


def as_stored(value: Any) -> Any:
    """Plain data as it will be read back. Anything else raises TypeError."""
    return _decode(json.loads(json.dumps(_encode(value))))


def apply_notes(contents: Contents, notes: dict[str, Any]) -> None:
    """Bring the contents up to date with what a trial's line says of the strategy."""
    if notes.get("strategy", contents.strategy) != contents.strategy or "options" in notes:
        contents.strategy, contents.options = notes["strategy"], dict(notes.get("options", {}))
        contents.state = None
    contents.state = notes.get("state", contents.state)


def event_line(kind: str, value: Any) -> bytes:
    return _line({"event": kind, "value": value})


def apply_event(contents: Contents, kind: str, value: Any) -> None:
    """Bring the contents up to date with a record that is not a trial."""
    if kind == "version":
        contents.version = int(value)
    elif kind == "files":
        contents.files = dict(value)
    elif kind == "converged":
        apply_notes(contents, value)
        contents.converged_at = len(contents.trials)
    elif kind == "discard":
        for number in value["ids"]:
            if not 0 <= number < len(contents.trials):
                raise ValueError(f"there is no trial {number} to discard")
            contents.put(discarded(contents.recorded[number], value["reason"]))
    elif kind == "reopen":
        for number in value["ids"]:
            if not 0 <= number < len(contents.trials):
                raise ValueError(f"there is no trial {number} to reopen")
            trial = contents.recorded[number]
            contents.put(replace(trial, status="pending", outputs=None, reason=None))
    elif kind == "problem":
        old, contents.problem = contents.problem, rebuild(value)
        if old and vars(old) | {"units": contents.problem.units} == vars(contents.problem):
            return  # new labels change no conclusion
        contents.revised_at = len(contents.trials)
        for trial in list(contents.recorded):
            contents.put(trial)
    elif kind == "start":
        contents.start = dict(value) or None
    else:
        raise ValueError(f"there is no event {kind!r}")
    if kind in ("discard", "reopen", "problem"):
        contents.changed_at, contents.state = len(contents.trials), None


def parse(data: bytes, path: Path) -> Contents:
    """Read every record. A torn last line is ignored, unless only its end of line is lost."""
    contents = Contents()
    lines = data.split(b"\n")
    for number, line in enumerate(lines, start=1):
        last = number == len(lines)
        try:
            if line.strip():
                _apply(contents, _record(line, path, contents.problem is None))
        except JournalError:
            raise
        except (ValueError, KeyError, TypeError, RecursionError) as error:
            begun = contents.problem is not None or _OPENING.startswith(line[: len(_OPENING)])
            if not begun:
                raise JournalError(f"{path} is not a journal. Give another path.") from None
            if last and _is_torn(line):
                break
            raise JournalError(
                f"Line {number} of the journal {path} is damaged ({error}). Restore the file from "
                "a copy, or keep the lines before that one in a new file."
            ) from None
        contents.size += len(line) + (not last)
    return contents


def _is_torn(line: bytes) -> bool:
    """A write that was cut short leaves no whole record, unless a power cut padded it with 0s."""
    try:
        record, _ = json.JSONDecoder().raw_decode(line.decode("utf-8-sig", "replace"))
    except (ValueError, RecursionError):
        return True
    return line.endswith(b"\0") or not (isinstance(record, dict) and "crc" in record)


def _apply(contents: Contents, record: dict[str, Any]) -> None:
    if contents.problem is None:
        contents.seed, contents.problem = int(record["seed"]), rebuild(record["problem"])
        contents.version = record["version"]
        return
    if "event" in record:
        apply_event(contents, record["event"], record["value"])
        return
    apply_notes(contents, {key: record.pop(key) for key in _NOTES if key in record})
    if "incumbent" in record:
        record["incumbent"] = Incumbent(**record["incumbent"])
    trial, trials = Trial(**record), contents.trials
    checked_inputs(contents.problem, trial.inputs, any_name=True)
    if trial.status == "done":
        checked_outputs(contents.problem, trial.outputs)
    elif trial.status == "failed":
        trial = finished(trial, trial.outputs, str(trial.reason))
    is_told = 0 <= trial.id < len(trials) and trials[trial.id].status == "pending"
    if not (is_told or trial.id == len(trials)):
        raise ValueError(f"trial {trial.id} is out of order")
    contents.put(trial)


def _line(record: dict[str, Any]) -> bytes:
    record = _encode(record)
    return json.dumps({**record, "crc": _checksum(record)}, allow_nan=False).encode() + b"\n"


def _record(line: bytes, path: Path, is_header: bool) -> dict[str, Any]:
    record = json.loads(line.decode("utf-8-sig"))
    if not isinstance(record, dict) or (is_header and record["format"] != FORMAT):
        raise ValueError("it is not a record")
    raises_version = record.get("event") == "version"
    version = record["version"] if is_header else record["value"] if raises_version else VERSION
    if version > VERSION:
        raise JournalError(
            f"The journal {path} has format version {version}, and this release reads up to "
            f"{VERSION}. Upgrade rego-torch."
        )
    if record.pop("crc", None) != _checksum(record):
        raise ValueError("its checksum does not match")
    return _decode(record)


def _checksum(record: dict[str, Any]) -> int:
    return zlib.crc32(json.dumps(record, sort_keys=True).encode())


def _encode(value: Any) -> Any:
    if isinstance(value, float) and not math.isfinite(value):
        return {_NOT_FINITE: repr(float(value))}
    if isinstance(value, dict):
        # A user's own key that starts with "$" gets another, so it is never taken for the mark.
        return {"$" * str(k).startswith("$") + str(k): _encode(item) for k, item in value.items()}
    return [_encode(item) for item in value] if isinstance(value, list | tuple) else value


def _decode(value: Any) -> Any:
    if isinstance(value, dict):
        if _NOT_FINITE in value:
            return float(value[_NOT_FINITE])
        return {key.removeprefix("$"): _decode(item) for key, item in value.items()}
    return [_decode(item) for item in value] if isinstance(value, list) else value
