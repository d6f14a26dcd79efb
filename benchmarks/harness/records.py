"""One JSON file a run."""

import json
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

Record = dict[str, Any]
Group = tuple[str, int, str]  # problem, budget, strategy with its conditions


def write(path: Path, record: Record) -> None:
    """Store a record whole or not at all."""
    text = json.dumps(record)
    partial = path.with_suffix(f".{os.getpid()}.partial")
    with partial.open("w") as file:
        file.write(text)
        file.flush()
        os.fsync(file.fileno())
    partial.replace(path)


def path_of(folder: Path, name: str) -> Path:
    return folder / f"{name}.json"


def stored_checkpoints(folder: Path, name: str) -> set[int]:
    """The checkpoints at which the folder's record of this run was scored, if it has one."""
    path = path_of(folder, name)
    if not path.exists():
        return set()
    return {checkpoint["simulations"] for checkpoint in read(path)["checkpoints"]}


def load(folders: Sequence[Path]) -> dict[Group, list[Record]]:
    """The records in some folders, grouped and sorted."""
    groups: dict[Group, list[Record]] = {}
    seen: dict[str, Path] = {}
    for folder in folders:
        paths = sorted(folder.glob("*.json"))
        if not paths:
            raise ValueError(f"{folder} holds no records. Give a folder that `run` wrote to.")
        for path in paths:
            if path.name in seen:
                raise ValueError(
                    f"{seen[path.name]} and {path} are the same run, which would count twice. "
                    "Report on the folders one at a time."
                )
            seen[path.name] = path
            record = read(path)
            key = record["problem"], record["budget"], _label(record)
            groups.setdefault(key, []).append(record)
    # By length first, so that f2 comes before f10.
    return dict(sorted(groups.items(), key=lambda item: (len(item[0][0]), item[0])))


def _label(record: Record) -> str:
    words = [record["strategy"]]
    if "workers" in record:
        words.append(f"{record['workers']} workers")
    words += [f"{key} {record[key]}" for key in ("noise", "rtol") if key in record]
    return ", ".join(words)


def read(path: Path) -> Record:
    try:
        record = json.loads(path.read_text())
    except ValueError:
        record = None
    if not isinstance(record, dict) or "checkpoints" not in record:
        raise ValueError(f"{path} is not a benchmark record. Move it out of the folder.")
    return record
