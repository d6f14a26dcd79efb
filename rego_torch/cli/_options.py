"""Arguments that commands share."""

import json
from argparse import ArgumentParser, BooleanOptionalAction, Namespace
from dataclasses import replace
from pathlib import Path
from typing import Any

from .._tables.text import read_bytes, unicode_encoding
from ._study_file import SETTINGS, StudyFile, read_study_file

_FLAGS: dict[str, tuple[Any, str, str]] = {
    "journal": (str, "FILE", "the file that keeps every trial"),
    "budget": (int, "N", "stop when the study holds this many simulations"),
    "rtol": (float, "SHARE", "stop once the design is verified and this near the best, as 0.01"),
    "atol": (float, "AMOUNT", "the same, in the objective's units"),
    "seed": (int, "N", "the seed of a new study"),
    "strategy": (str, "NAME", "'rego' for the published method"),
    "device": (str, "NAME", "where the models run: cpu or cuda"),
    "workers": (int, "N", "how many simulations run at once"),
    "timeout": (float, "SECONDS", "the time after which a simulation has failed"),
    "confidence": (float, "P", "the probability that the limits must hold with"),
}


def add_study(parser: ArgumentParser, *flags: str, required: bool = False) -> None:
    """The study file, with `--journal` and the named flags to override it."""
    if required:
        parser.add_argument("study", type=Path, help="the study file")
    else:
        default = Path("study.toml")
        text = f"the study file (default: {default})"
        parser.add_argument("study", type=Path, nargs="?", default=default, help=text)
    group = parser.add_argument_group("overrides of the study file")
    for name in (*flags, "journal"):
        kind, placeholder, text = _FLAGS[name]
        group.add_argument(f"--{name}", type=kind, metavar=placeholder, help=text)


def study_file(options: Namespace) -> StudyFile:
    """The study file that `add_study` asked for, with the flags applied."""
    given = {name: getattr(options, name, None) for name in _FLAGS}
    changes = {n: SETTINGS[n](value, f"--{n}") for n, value in given.items() if value is not None}
    return replace(read_study_file(options.study), **changes)


def add_progress(parser: ArgumentParser) -> None:
    text = "show progress and the time left (default: on a terminal)"
    parser.add_argument("--progress", action=BooleanOptionalAction, help=text)


def add_json(parser: ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print JSON, for a program to read")


def add_design(parser: ArgumentParser) -> None:
    text = "a JSON file with a design, or with a result (default: this study's result)"
    parser.add_argument("--design", type=Path, metavar="FILE", help=text)


def given_design(options: Namespace) -> Any:
    """The design that `add_design` asked for, still to be checked against the problem."""
    if options.design is None:
        return None
    text = read_bytes(options.design, 1)
    try:
        data = json.loads(text.decode(unicode_encoding(text) or "cp1252"))
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{options.design} is not JSON ({error}). Write it with --json.") from None
    inner = data.get("design") if isinstance(data, dict) else None
    return inner if isinstance(inner, dict) else data or {}


def add_output(parser: ArgumentParser, default: str) -> None:
    parser.add_argument("file", type=Path, nargs="?", help=f"where to write (default: {default})")
    parser.add_argument("-o", "--output", type=Path, metavar="FILE", help="the same as `file`")


def output_path(options: Namespace, file: StudyFile) -> Path | None:
    """The path that `add_output` asked for, once it is known to be safe to write."""
    if options.file and options.output:
        raise ValueError(f"Both {options.file} and {options.output} are given. Name one file.")
    path: Path | None = options.file or options.output
    return None if path is None else writable(path, file)


def writable(path: Path, file: StudyFile) -> Path:
    """The path, unless writing to it would fail or would destroy a part of the study."""
    if path.suffix in (".toml", ".jsonl") or path.resolve() in (
        file.path.resolve(),
        file.journal.resolve(),
    ):
        raise ValueError(f"{path} is the name of a study file or a journal. Write to another.")
    names = (*file.program.get("templates", {}).values(), *file.program.get("copy", ()))
    sources = (file.path.parent / name for name in names)
    if any(path.resolve().is_relative_to(source.resolve()) for source in sources):
        raise ValueError(f"{path} is among the files of the model. Write to another.")
    if path.is_dir() or not path.parent.is_dir():
        raise ValueError(f"Cannot write to {path}. Name a file in a folder that exists.")
    return path
