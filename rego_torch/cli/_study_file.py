"""The study file: a problem, and how to run it."""

import re
import shlex
import tomllib
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from .. import Problem
from .._problem.checks import as_count, as_name, brief
from .._problem.numbers import number_in
from .._problem.settings import as_atol, as_confidence, as_rtol, as_timeout, as_workers
from .._programs.command import steps_of
from .._programs.keys import PROGRAM_KEYS
from .._programs.recipe import Recipe
from .._tables.text import read_bytes, unicode_encoding
from ._numbers import with_numbers
from ._problem_keys import PROBLEM_KEYS, build_problem, build_start, refuse_unknown

_MAX_MEGABYTES = 1
_LISTS = ("command", "templates", "copy", "fail_on", "watch")
_NAMING = ("design", "environment", "constraints", "formulas", "outputs")
_UNDECODED = "\N{REPLACEMENT CHARACTER}"


@dataclass(frozen=True, kw_only=True)
class StudyFile:
    """What a study file says, checked. `program` holds those of `PROGRAM_KEYS` that it has."""

    path: Path
    problem: Problem
    journal: Path
    start: dict[str, Any] | None = None
    title: str | None = None
    program: dict[str, Any] = field(default_factory=dict)
    budget: int | None = None
    rtol: float | None = None
    atol: float | None = None
    seed: int | None = None
    strategy: str | None = None
    device: str | None = None
    workers: int = 1
    timeout: float | None = None
    confidence: float | None = None

    @property
    def scratch(self) -> Path:
        """The folder that holds each trial's own."""
        return self.journal.with_name(f"{self.journal.stem}.trials")

    @property
    def suffixes(self) -> bool:
        """Whether 4.7k is a number."""
        return self.program.get("suffixes", False)

    @property
    def command_line(self) -> str | None:
        """The command as a shell would take it, for a reader."""
        command = self.program.get("command")
        return " && ".join(map(shlex.join, steps_of(command))) if command else None

    @cached_property
    def recipe(self) -> Recipe:
        """Made on first use, since a journal can be read without the model's files."""
        return Recipe(self.problem, self.path.parent, **self.program)

    @cached_property
    def checksums(self) -> dict[str, str]:
        """Those of the recipe, as they were at first."""
        return self.recipe.checksums()


def read_study_file(path: Path) -> StudyFile:
    if not path.exists():
        raise ValueError(f"There is no study file {path}. Check the path, or run `rego init`.")
    data = read_bytes(path, _MAX_MEGABYTES)
    try:
        keys = _parse(data)
        refuse_unknown(keys, [*PROBLEM_KEYS, *PROGRAM_KEYS, *SETTINGS], "the file")
        _refuse_misplaced(keys)
        program = {k: check(keys[k], f"`{k}`") for k, check in PROGRAM_KEYS.items() if k in keys}
        keys = with_numbers(keys, program.get("suffixes", False))
        settings = {key: SETTINGS[key](keys[key], f"`{key}`") for key in SETTINGS if key in keys}
        settings["journal"] = path.parent / settings.get("journal", f"{path.stem}.jsonl")
        problem = build_problem(keys)
        start = build_start(keys, problem, settings["journal"])
        return StudyFile(path=path, problem=problem, start=start, program=program, **settings)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def _parse(data: bytes) -> dict[str, Any]:
    text = re.sub(r"\r\n?", "\n", data.decode(unicode_encoding(data) or "utf-8", "replace"))
    lines = text.split("\n")
    try:
        keys = tomllib.loads(text)
    except RecursionError:
        raise ValueError("Its brackets are nested too deeply.") from None
    except tomllib.TOMLDecodeError as error:
        place = re.search(r"at line (\d+)", str(error))
        line = lines[int(place[1]) - 1].strip() if place else ""
        quoted = f"\n  {line[:200]}\n{_cure(line)}".rstrip()
        raise ValueError(f"This is not valid TOML. {error}.{quoted}") from None
    if _UNDECODED in repr(keys):  # a code page does no harm in comments
        number = next((n for n, t in enumerate(lines, 1) if _UNDECODED in t.split("#")[0]), "?")
        raise ValueError(f"Line {number} is not in UTF-8. Save the file as UTF-8.")
    return keys


def _cure(line: str) -> str:
    code = line.partition("#")[0]
    if _UNDECODED in code:
        return "Save the file as UTF-8."
    if "\\" in code:
        return "Put a pattern or a path with backslashes in single quotes."
    if not code.isascii():
        return 'Use plain quotes and spaces, and quote a name with accents: "höhe" = [0, 1].'
    words = re.findall(r"""(?<![\w."'])[\d.]+[\w.+-]+""", code)
    if any(number_in(word, True) is not None and number_in(word) is None for word in words):
        return 'Put a number such as "4.7k" in quotes, and write suffixes = "spice".'
    if re.search(r"(?<![\w.])\.\d|\d\.(?!\d)|=\s*-?\d+,\d", code):
        return "Write a number with a point, and a digit on each side of it: 0.5."
    if "%" in code:
        return 'Put a percentage in quotes: "5%".'
    return ""


def _refuse_misplaced(keys: dict[str, Any]) -> None:
    """A setting that is added at the end of a file falls into its last table."""
    tables = {section: table for section, table in keys.items() if isinstance(table, dict)}
    names = [keys.get("minimize"), keys.get("maximize")]  # a user's own may equal a setting's
    for section in (*_NAMING, "steps", "units", "start", "templates"):
        for key, value in tables.get(section, {}).items():
            is_list = isinstance(value, list | dict)
            is_words = isinstance(value, list) and any(isinstance(v, str | list) for v in value)
            is_setting = not is_list or (is_words and key in _LISTS and key not in keys)
            if key in _ABOVE_TABLES and is_setting and key not in names:
                raise ValueError(f"`{key}` is under [{section}]. Move it above the first table.")
            names.append(key)


def _title(value: Any, what: str) -> str:
    if not isinstance(value, str) or not value.strip():
        raise ValueError(f'{what} is {brief(value)}. Give text in quotes, such as "Pump bracket".')
    return " ".join(value.split())


SETTINGS: dict[str, Callable[[Any, str], Any]] = {
    "title": _title,
    "budget": lambda value, what: as_count(value, what, least=1),
    "rtol": as_rtol,
    "atol": as_atol,
    "seed": as_count,
    "strategy": as_name,
    "device": as_name,
    "workers": as_workers,
    "timeout": as_timeout,
    "confidence": as_confidence,
    "journal": lambda value, what: Path(as_name(value, what)).expanduser(),
}
_ABOVE_TABLES = (*SETTINGS, *PROGRAM_KEYS, "minimize", "maximize")
